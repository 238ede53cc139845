"""Write the folder `cfcd4d2`. Only that commit's library may do so, since it is evidence of it.

With that commit checked out in ../released, run from the project's root:

    PYTHONPATH=../released/lib python -m tests.released.write
"""

import copy
import datetime as dt
import json
import lzma
import math
import pickle
import subprocess
from dataclasses import replace
from pathlib import Path

import formulaic
import matplotlib
import numpy as np
import pandas as pd

import bayestreat as bt
from bayestreat.simulate import draw_curves
from tests.released.callers import Holder, MyHeckman, MyPrior, centre  # noqa: F401  (in a formula)
from tests.released.records import FOLDER, digest
from tests.support.answers import ARGUMENTS, ask, fit_warnings, questions
from tests.support.catalogue import LABELS

COMMIT = "cfcd4d2"
REPEATS = 30  # runs behind each Monte Carlo standard deviation
SHORT = {"draws": 30, "chains": 2, "seed": 1}
GIBBS = SHORT | {"method": "gibbs", "burn": 100}


def people():
    """Two rows for each of 80 people. ``pay`` is zero for all the untreated."""
    rng = np.random.default_rng(0)
    x, z, v = rng.integers(-20, 21, 80) / 8, rng.integers(2, size=80), rng.normal(size=80)
    frame = pd.DataFrame({"id": range(80), "x": x, "z": z, "g": rng.choice(list("abc"), 80)})
    frame["d"] = (0.3 * x + 1.6 * z - 0.8 + v > 0).astype(int)
    frame["y"] = 0.4 * x + frame["d"] + 0.4 * v + 0.5 * rng.normal(size=80)
    for name, labels in LABELS.items():
        frame[name] = pd.Series(labels)[rng.integers(2, size=80)].array
    frame = frame.merge(pd.DataFrame({"t": [1, 2]}), how="cross")
    frame["y"] = np.round(8 * (frame["y"] + rng.normal(size=160))) / 8
    frame["pay"] = frame["d"] * (frame["y"] + 5)
    frame["w"] = rng.integers(4, size=160)
    return frame


def binary_fits(rows):
    cut, knots = np.float32(0.5), (-1.0, 1.0)  # noqa: F841  (the formulas name them)
    labelled = "d ~ " + " + ".join(f"C({name})" for name in LABELS)
    walk = GIBBS | {"method": "random_walk", "step": 0.4}
    return {
        "probit": bt.probit("d ~ center(x) + I(x > cut) + g + C(z, contr.sum)", rows, **SHORT),
        "probit-labels": bt.probit(labelled, rows, **SHORT),
        "probit-function": bt.probit("d ~ centre(x) + z", rows, **SHORT),
        "probit-separated-used": bt.probit("d ~ x + I(pay > 0)", rows, **GIBBS),
        "logit-used": bt.logit("d ~ bs(x, knots=knots) + z", rows, **SHORT),
        "logit-walk": bt.logit("d ~ x + z", rows, prior=bt.NormalPrior(0, [2, 1, 2]), **walk),
    }


def roy_fits(rows):
    roy = "y ~ x", "d ~ x + z", rows
    coded = rows.assign(y=rows["y"].mask(rows["id"] < 2), x=rows["x"].mask(rows["id"] == 9, 999999))
    annotated = bt.heckman("y ~ x + g", "d ~ x + z", rows)
    annotated.by_group = annotated.effects(by="g")
    return {
        "joint": bt.roy_joint("y ~ x + g", "d ~ x + z", rows, **SHORT),
        "joint-used": bt.roy_joint(*roy, **SHORT),
        "joint-gibbs": bt.roy_joint(*roy, **GIBBS),
        "joint-restricted-used": bt.roy_joint(*roy, restrict_instruments=True, **GIBBS),
        "joint-subclass": bt.roy_joint(*roy, prior=MyPrior(df=5), **SHORT),
        "marginal": bt.roy_marginal(*roy, nu=math.inf, confounded=False, **SHORT),
        "marginal-gibbs-used": bt.roy_marginal(*roy, nu=8, **GIBBS),
        "heckman": annotated,
        "heckman-rank-used": bt.heckman("y ~ x", "d ~ x.rank() + z", rows),
        "heckman-coded": bt.heckman("y ~ g", "d ~ z + I(x > 0)", coded),
    }


def panel_fits(long):
    ids = {"unit": "id", "time": "t"}
    formulas = "y ~ x", "d ~ x + z"
    dated = long.drop(index=[3, 8]).assign(
        t=lambda rows: pd.Series(LABELS["zoned"])[rows["t"] - 1].array,
        id=lambda rows: [f"pupil {i}" for i in rows["id"]],
    )
    few = long[long["id"] < 50]
    return {
        "panel": bt.roy_panel("y ~ x + g", "d ~ x + z", dated, **ids, **SHORT),
        "panel-normal-used": bt.roy_panel(*formulas, long, **ids, nu=math.inf, random="0", **SHORT),
        "panel-gibbs": bt.roy_panel(*formulas, few, **ids, restricted=True, **GIBBS),
    }


def curve_fits(long):
    gp = "y", "d", "z", long
    mte = "y ~ x + g", "d ~ x + z", long
    timed = long.assign(
        wait=[pd.Timedelta(days=1) if g == "a" else "none" for g in long["g"]],
        seen=[dt.datetime(2020, 1, 1, 9) if x > 0 else "never" for x in long["x"]],
    )
    return {
        "gp-used": bt.gp_mte(*gp, **SHORT),
        "gp-empirical": bt.gp_mte(*gp, hyper="empirical", covariates="g", counts="w", **SHORT),
        "gp-fixed": bt.gp_mte(*gp, hyper=bt.Hyper(1.0, 0.5), propensity_error=True, **SHORT),
        "gp-polynomial": bt.gp_mte(*gp, kernel="polynomial", cluster="id", **SHORT),
        "gp-known": bt.gp_mte("pay", "d", "z", long, kernel="heckit", **SHORT),
        "mte": bt.mte(*mte, **SHORT),
        "mte-survey-used": bt.mte(*mte, weights="w", cluster="id", kernel="linear", **SHORT),
        "mte-known": bt.mte("pay ~ 1", "d ~ z", long, kernel="heckit", **SHORT),
        "mte-times": bt.mte("y ~ C(seen) + C(wait)", "d ~ z", timed, **SHORT),
        "mte-labels": bt.mte("y ~ x", "d ~ g + z", long, prior=bt.Hyper(1.0, 0.5), **SHORT),
    }


def workspace(fits):
    """Fits deep inside other things, beside every public kind of object."""
    fit = fits["mte-known"]
    fit.label = "baseline"
    return {
        "nested": [(Holder(fit),), {fit}],
        "cells": pd.DataFrame({"name": ["a", "b"], "fit": [fit, fits["heckman"]]}),
        "by hyper": {fits["gp-fixed"].hyper: fit},
        "priors": [fits[name].prior for name in ("probit", "joint", "marginal", "panel", "mte")],
        "parts": [fit.log_evidence(), fit.settings, fit.rows, *fits["probit"].warnings],
        "table": fit.effects(),
        "calls": [bt.probit, bt.NormalPrior, fit.effects],
        "curves": draw_curves(fits["gp-used"].prior, seed=1),
        "formula": formulaic.model_matrix("center(x)", pd.DataFrame({"x": [1.0, 3.0]})).model_spec,
    }


def customised(heckman):
    fit = copy.copy(heckman)
    fit.__class__ = MyHeckman
    fit.title = "mine"
    fit._tag = "private"
    fit.itself = fit
    return fit


def asked(fit):
    """An `mte` fit's export is left out, since its pointwise groups are no longer offered."""
    more = ["effects by g"] * any("g[" in name for name in getattr(fit, "draws", ()))
    if hasattr(fit, "predict"):
        more = ["predict new rows"]
    if hasattr(fit, "bounds"):
        return [name for name in questions(fit) if name != "to_arviz"] + ["effects by g"]
    return questions(fit) + more


def draws_afresh(name, question):
    """Whether the answer takes new draws from a sampler, whose stream may change."""
    if question == "sensitivity":
        return not name.startswith(("gp", "mte"))
    if question == "log_evidence":
        return name in ("joint-gibbs", "panel-gibbs")
    drawn_later = name in ("joint", "joint-subclass")
    return drawn_later and question in ("imputed_draws", "imputed_effects")


def record(reopen, name, question):
    """One answer of a newly opened fit; or its mean and spread over seeds, if it may vary."""
    table, warned = ask(reopen(), question)
    if isinstance(table, str) or not draws_afresh(name, question):
        return digest(table) | {"warnings": warned}
    runs = []
    for seed in range(REPEATS):
        fit = reopen()
        fit.settings = replace(fit.settings, seed=seed)
        runs.append(digest(ask(fit, question)[0])["values"])
    spread = np.std(runs, axis=0, ddof=1)
    return digest(table) | {"values": np.mean(runs, axis=0).tolist(), "sd": spread.tolist()}


def write_pickle(name, thing, protocol=pickle.DEFAULT_PROTOCOL):
    content = pickle.dumps(thing, protocol)
    (FOLDER / COMMIT / f"{name}.pickle.xz").write_bytes(lzma.compress(content))
    return content


def write_fit(name, fit):
    """Its answers, by file name. A fit named "used" is stored with its caches full."""
    if name.endswith("-used"):
        for question in set(questions(fit)) - {"to_arviz"}:  # which may bring tblib into pickles
            ask(fit, question)
    content = write_pickle(name, fit)
    openers = {f"{name}.pickle.xz": lambda: pickle.loads(content)}
    if name not in ("joint-subclass", "repickled"):
        path = FOLDER / COMMIT / f"{name}.zip"
        fit.save(path)
        openers[path.name] = lambda: bt.load_fit(path)
    return {
        file: {question: record(reopen, name, question) for question in asked(fit)}
        for file, reopen in openers.items()
    }


def main():
    root = Path(bt.__file__).parents[2]
    command = ["git", "-C", root, "describe", "--always", "--dirty", "--abbrev=7"]
    if subprocess.run(command, capture_output=True, text=True).stdout.strip() != COMMIT:
        raise SystemExit(f"Put the library of commit {COMMIT} on PYTHONPATH.")
    matplotlib.use("Agg")
    del ARGUMENTS["to_arviz"]  # that commit exported the pointwise groups unasked
    (FOLDER / COMMIT).mkdir(exist_ok=True)
    long = people()
    rows = long[long["t"] == 1]
    with fit_warnings():  # chains this short warn, and the fits keep that
        fits = binary_fits(rows) | roy_fits(rows) | panel_fits(long) | curve_fits(long)
    earlier = FOLDER / "09b5b1a" / "joint-used.pickle.xz"
    fits["repickled"] = pickle.loads(lzma.decompress(earlier.read_bytes()))
    answers = {}
    for name, fit in fits.items():
        answers |= write_fit(name, fit)
    (FOLDER / COMMIT / "answers.json.xz").write_bytes(lzma.compress(json.dumps(answers).encode()))
    write_pickle("loaded", bt.load_fit(FOLDER / COMMIT / "probit-function.zip"))
    write_pickle("subclass", customised(fits["heckman"]))
    for protocol in (2, 5):
        write_pickle(f"workspace-{protocol}", workspace(fits), protocol)


if __name__ == "__main__":
    main()
