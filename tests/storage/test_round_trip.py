"""A loaded fit gives exactly what the original gave."""

import json
import math
import pickle
import pkgutil
import subprocess
import sys
import zipfile
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.mcmc import chains, engine
from bayestreat.models.gp import hyperparameters
from bayestreat.storage import values
from tests.support.answers import ask, fit_warnings, questions
from tests.support.catalogue import LABELS, MODELS, brief, fit, people

SHORT = {"draws": 20, "chains": 2}
GIBBS = SHORT | {"method": "gibbs", "burn": 10}
KINDS = {
    "probit": ("probit", SHORT | {"x": "center(x) + g"}),
    "probit, Gibbs": ("probit", GIBBS | {"prior": bt.NormalPrior(0, [2, 1, 2])}),
    "logit": ("logit", SHORT | {"x": "bs(x, df=4)"}),
    "logit, random walk": ("logit", GIBBS | {"method": "random_walk", "step": 0.05}),
    "joint": ("roy_joint", SHORT | {"x": "x + g"}),
    "joint, Gibbs": ("roy_joint", GIBBS),
    "joint, restricted": ("roy_joint", GIBBS | {"restrict_instruments": True}),
    "marginal": ("roy_marginal", SHORT),
    "marginal, normal": ("roy_marginal", SHORT | {"nu": math.inf, "confounded": False}),
    "marginal, Gibbs": ("roy_marginal", GIBBS),
    "marginal, restricted": ("roy_marginal", GIBBS | {"restrict_instruments": True}),
    "panel": ("roy_panel", SHORT | {"restricted": False}),
    "panel, normal": ("roy_panel", SHORT | {"nu": math.inf, "random": "0"}),
    "panel, Gibbs": ("roy_panel", GIBBS),
    "gp": ("gp_mte", SHORT),
    "gp, with covariates": ("gp_mte", SHORT | {"covariates": "g"}),
    "gp, Opper": ("gp_mte", SHORT | {"prior": bt.HyperPrior(), "cluster": "id"}),
    "gp, empirical": ("gp_mte", SHORT | {"hyper": "empirical", "covariates": "g"}),
    "gp, fixed": ("gp_mte", SHORT | {"hyper": bt.Hyper(1.0), "propensity_error": True}),
    "gp, polynomial": ("gp_mte", SHORT | {"kernel": "polynomial", "cluster": "id"}),
    "gp, Heckit": ("gp_mte", SHORT | {"kernel": "heckit"}),
    "mte": ("mte", SHORT | {"x": "x + g"}),
    "mte, clustered": ("mte", SHORT | {"cluster": "id", "weights": "t", "kernel": "heckit"}),
    "heckman": ("heckman", {"x": "x + g"}),
}


def fitted(kind):
    model, options = KINDS[kind]
    data = people(120)
    with fit_warnings():
        return fit(model, data.assign(g=np.array(list("abc"))[data["id"] % 3]), **options)


def reloaded(original, folder):
    original.save(folder / "fit.zip")
    return bt.load_fit(folder / "fit.zip")


def assert_same_answers(copy, original, asked):
    for question in asked:
        (found, warned), (expected, warned_before) = ask(copy, question), ask(original, question)
        assert warned == warned_before, question
        if isinstance(expected, str):
            assert found == expected, question
        else:
            pd.testing.assert_frame_equal(found, expected, check_exact=True, obj=question)


def forbid_sampling(patch):
    def refuse(*args, **options):
        raise AssertionError("sampled again")

    samplers = engine.sample, chains.run_sweeps, hyperparameters.full_bayes
    found = pkgutil.walk_packages(bt.__path__, "bayestreat.")
    for module in [import_module(module.name) for module in found]:  # all, before any is patched
        for name, item in list(vars(module).items()):
            if any(item is sampler for sampler in samplers):
                patch.setattr(module, name, refuse)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_table_plot_and_method_is_the_same(kind, tmp_path, monkeypatch):
    original = fitted(kind)
    refits = [name for name in ("log_evidence", "sensitivity") if hasattr(original, name)]
    with monkeypatch.context() as patch:
        forbid_sampling(patch)
        copy = reloaded(original, tmp_path)
        assert type(copy) is type(original)
        assert questions(copy) == questions(original)
        assert_same_answers(copy, original, [q for q in questions(original) if q not in refits])
        if refits:
            with pytest.raises(AssertionError, match="sampled again"):
                copy.sensitivity()
    assert_same_answers(copy, original, refits)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_pickle_gives_the_same_answers_too(kind):
    original = fitted(kind)
    asked = [name for name in questions(original) if not name.startswith(("plot", "sensitivity"))]
    assert_same_answers(pickle.loads(pickle.dumps(original)), original, asked)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["probit, Gibbs", "joint", "joint, Gibbs", "panel, Gibbs", "gp"])
def test_evidence_once_found_is_kept(kind, tmp_path, monkeypatch):
    original = fitted(kind)
    evidence = original.log_evidence()
    forbid_sampling(monkeypatch)
    assert reloaded(original, tmp_path).log_evidence() == evidence


def test_imputations_once_drawn_are_kept(tmp_path, monkeypatch):
    original = fitted("joint")
    table = original.imputed_effects()
    monkeypatch.setattr(type(original._posterior), "impute", None)
    pd.testing.assert_frame_equal(reloaded(original, tmp_path).imputed_effects(), table)


@pytest.mark.slow
def test_a_new_process_loads_every_model(tmp_path):
    fits = {model: brief(model, people()) for model in MODELS}
    for model, original in fits.items():
        original.save(str(tmp_path / model))
    script = "import sys, bayestreat as bt\nfor name in sys.argv[1:]: print(bt.load_fit(name))"
    command = [sys.executable, "-W", "error", "-c", script, *(tmp_path / model for model in fits)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout == "".join(f"{original!r}\n" for original in fits.values()), done.stderr


@pytest.mark.parametrize("model", MODELS)
def test_a_loaded_or_unpickled_fit_can_be_saved_and_pickled(model, tmp_path):
    original = brief(model, people())
    copy = pickle.loads(pickle.dumps(reloaded(original, tmp_path)))
    copy = reloaded(copy, tmp_path)
    assert_same_answers(copy, original, ["__repr__", "summary", "warnings"])
    assert all(type(warning) is bt.FitWarning for warning in copy.warnings)


def test_new_rows_are_coded_as_the_fitted_ones_were(tmp_path):
    original, rows = fitted("probit"), pd.DataFrame({"x": [30, 31], "g": ["c", "c"], "z": [0, 1]})
    found = reloaded(original, tmp_path).predict(rows)
    pd.testing.assert_frame_equal(found, original.predict(rows), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("labels", LABELS)
def test_periods_and_categories_keep_their_labels(labels, tmp_path):
    data, two = people(120), pd.Series(LABELS[labels])
    data = data.assign(t=two[data["t"] - 1].array, g=two[data["id"] % 2].array)
    original = brief("roy_panel", data, x="x + C(g)")
    copy = reloaded(original, tmp_path)
    assert_same_answers(copy, original, ["effects", "summary", "mte", "classical"])
    assert_same_answers(copy._problem.panel.w, original._problem.panel.w, ["frame"])
    assert copy._effect_draws().keys() == original.effect_draws.keys()


plain_values = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(),
    st.floats(width=32).map(np.float32),
    st.datetimes().map(lambda moment: moment.replace(fold=0)),  # which needs a zone to matter
    st.sampled_from([label for labels in LABELS.values() for label in labels]),
    st.builds(pd.Timestamp, st.just("2020-07-01"), tz=st.sampled_from(["UTC", "-03:30", None])),
)


@settings(max_examples=200)
@given(st.recursive(plain_values, lambda inner: st.lists(inner) | st.tuples(inner, inner)))
def test_plain_values_come_back_with_their_types(value):
    arrays = {}

    def store(array):
        arrays[name := str(len(arrays))] = array
        return name

    text = json.dumps(values.encode(value, store), allow_nan=False)
    assert repr(values.decode(json.loads(text), arrays.get)) == repr(value)


def test_a_time_zone_without_a_name_keeps_its_offset(tmp_path):
    days = pd.to_datetime(["2020-01-01 09:00", "2020-02-01 09:00"])
    data = people(120)
    data["t"] = days.tz_localize("dateutil/Europe/Oslo")[data["t"] - 1]
    original = brief("roy_panel", data)
    assert_same_answers(reloaded(original, tmp_path), original, ["__repr__", "summary"])


def test_a_column_may_be_named_as_the_format_names_its_own(tmp_path):
    data = people().rename(columns={"x": "$array", "z": "_attributes"})
    original = brief("probit", data, x="`$array`", z="_attributes")
    assert_same_answers(reloaded(original, tmp_path), original, ["__repr__", "draws", "predict"])


def test_the_file_holds_a_manifest_and_each_array_once(tmp_path):
    fitted("heckman").save(tmp_path / "fit.zip")
    with zipfile.ZipFile(tmp_path / "fit.zip") as archive:
        names = [name for name in archive.namelist() if name != "manifest.json"]
        assert len(names) == len(archive.namelist()) - 1 == len(set(map(archive.read, names)))
        for name in names:
            assert not np.load(archive.open(name), allow_pickle=False).dtype.hasobject
