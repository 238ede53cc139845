"""Write this folder's files. Only commit 09b5b1a may do so, since they are evidence of it.

With that commit checked out in ../released, run from the project's root:

    PYTHONPATH=../released/lib python -m tests.released.write
"""

import json
import lzma
import math
import pickle
import subprocess
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd

import bayestreat as bt
from tests.released import census
from tests.released.records import FOLDER, digest, unpickled
from tests.support.answers import ask, fit_warnings, questions

COMMIT = "09b5b1a"
REPEATS = 30  # runs behind each Monte Carlo standard deviation


def people():
    rng = np.random.default_rng(0)
    x, z, v = rng.integers(-20, 21, 80) / 8, rng.integers(2, size=80), rng.normal(size=80)
    frame = pd.DataFrame({"id": range(80), "x": x, "z": z, "g": rng.choice(list("abc"), 80)})
    frame["d"] = (0.3 * x + 1.6 * z - 0.8 + v > 0).astype(int)
    frame["y"] = 0.4 * x + frame["d"] + 0.4 * v + 0.5 * rng.normal(size=80)
    frame = frame.merge(pd.DataFrame({"t": [1, 2]}), how="cross")
    return frame.assign(y=np.round(8 * (frame["y"] + rng.normal(size=160))) / 8)


def fits():
    """Every model by every route. Those named "used" are pickled with their caches full."""
    long = people()
    rows, short = long[long["t"] == 1], {"draws": 30, "chains": 2, "seed": 1}
    gibbs = short | {"method": "gibbs", "burn": 100}
    walk = gibbs | {"method": "random_walk"}
    roy, rich = ("y ~ x", "d ~ x + z", rows), "d ~ center(x) + I(x**2) + g + C(z, contr.sum)"
    panel, ids = ("y ~ x", "d ~ x + z", long), {"unit": "id", "time": "t"}
    few = (*panel[:2], long[long["id"] < 50])
    gp = ("y", "d", "z", long)
    return {
        "probit": bt.probit(rich, rows, **short),
        "probit-gibbs-used": bt.probit("d ~ x + z", rows, prior=bt.NormalPrior(0, 2), **gibbs),
        "logit-used": bt.logit("d ~ bs(x, df=3) + z", rows, **short),
        "logit-walk": bt.logit("d ~ x + z", rows, step=0.4, **walk),
        "joint": bt.roy_joint("y ~ x + g", "d ~ x + z", rows, **short),
        "joint-used": bt.roy_joint(*roy, **short),
        "joint-gibbs": bt.roy_joint(*roy, **gibbs),
        "joint-restricted-used": bt.roy_joint(*roy, restrict_instruments=True, **gibbs),
        "marginal-used": bt.roy_marginal(*roy, nu=8, **short),
        "marginal-normal": bt.roy_marginal(*roy, nu=math.inf, confounded=False, **short),
        "marginal-gibbs-used": bt.roy_marginal(*roy, nu=8, **gibbs),
        "marginal-restricted": bt.roy_marginal(*roy, restrict_instruments=True, **gibbs),
        "panel": bt.roy_panel(*panel, **ids, **short),
        "panel-normal-used": bt.roy_panel(*panel, **ids, nu=math.inf, random="0", **short),
        "panel-gibbs": bt.roy_panel(*few, **ids, restricted=True, **gibbs),
        "panel-gibbs-used": bt.roy_panel(*few, **ids, restricted=True, **gibbs),
        "gp-used": bt.gp_mte(*gp, **short),
        "gp-empirical": bt.gp_mte(*gp, hyper="empirical", covariates="g", **short),
        "gp-fixed": bt.gp_mte(*gp, hyper=bt.Hyper(1.0, 0.5), propensity_error=True, **short),
        "gp-linear": bt.gp_mte(*gp, kernel="linear", cluster="id", **short),
        "gp-polynomial-used": bt.gp_mte(*gp, kernel="polynomial", hyper="empirical", **short),
        "gp-heckit": bt.gp_mte(*gp, kernel="heckit", hyper=bt.Hyper(1.0), **short),
        "heckman": bt.heckman("y ~ x + g", "d ~ x + z", rows),
        "heckman-used": bt.heckman(*roy),
    }


def priors(fitted):
    found = {name: fitted[name].prior for name in ("joint", "marginal-used", "panel", "gp-used")}
    found["normal"] = bt.NormalPrior([0, 1], [2, 3])
    return {f"prior-{name.removesuffix('-used')}": prior for name, prior in found.items()}


def draws_afresh(name, question):
    """Whether the answer takes new draws from a sampler, whose stream may change."""
    if question == "sensitivity":
        return not name.startswith(("gp", "logit-walk"))
    if question == "log_evidence":
        return name in ("joint-gibbs", "panel-gibbs")
    return name == "joint" and question in ("imputed_draws", "imputed_effects")


def reseeded(name, seed):
    fit = unpickled(name)
    fit.settings = replace(fit.settings, seed=seed)
    if refit := getattr(fit, "_again", None) or getattr(fit, "_with_prior", None):
        arguments = [fit.settings if hasattr(a, "chain_rngs") else a for a in refit.args]
        fit._again = fit._with_prior = type(refit)(refit.func, *arguments)
    return fit


def record(name, question):
    """One answer of a newly opened pickle; or its mean and spread over seeds, if it may vary."""
    table, warned = ask(unpickled(name), question)
    if not draws_afresh(name, question):
        return digest(table) | {"warnings": warned}
    runs = [digest(ask(reseeded(name, seed), question)[0])["values"] for seed in range(REPEATS)]
    spread = np.std(runs, axis=0, ddof=1)
    return digest(table) | {"values": np.mean(runs, axis=0).tolist(), "sd": spread.tolist()}


def checked_out():
    root = Path(bt.__file__).parents[2]
    command = ["git", "-C", root, "describe", "--always", "--dirty", "--abbrev=7"]
    if subprocess.run(command, capture_output=True, text=True).stdout.strip() != COMMIT:
        raise SystemExit(f"Put the library of commit {COMMIT} on PYTHONPATH.")
    return root


def main():
    matplotlib.use("Agg")
    names = census.names(checked_out())
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in sorted(names.items())]
    (FOLDER / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with fit_warnings():  # chains this short warn, and the fits keep that
        fitted = fits()
    (FOLDER / "pickles").mkdir(exist_ok=True)
    asked = {name: questions(fit) for name, fit in fitted.items()}
    asked |= {name: ["__repr__", "replace", "sample", "scaled"] for name in priors(fitted)}
    for name, thing in (fitted | priors(fitted)).items():
        for question in asked[name] if name.endswith("-used") else []:
            if question != "to_arviz":  # it may import tblib, which the pickles would then need
                ask(thing, question)
        (FOLDER / "pickles" / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(thing)))
    answers = {name: {q: record(name, q) for q in asked[name]} for name in asked}
    (FOLDER / "answers.json.xz").write_bytes(lzma.compress(json.dumps(answers).encode()))
    fitted["logit-walk"].to_arviz().to_netcdf(FOLDER / "logit-walk.nc")


if __name__ == "__main__":
    main()
