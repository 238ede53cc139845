"""The Roy models refuse data that reject them, and say what to do instead."""

import math
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayestreat as bt
from bayestreat.inputs.panels import read_panel
from bayestreat.inputs.selection import read_selection
from bayestreat.models import classical, misfit
from bayestreat.models.panel import checks as panel_checks
from bayestreat.models.roy import checks
from benchmarks import panel_periods
from benchmarks.calibration.designs import roy as designs
from benchmarks.calibration.designs.roy import Design
from tests.support.answers import fit_warnings

FORMULAS = "y ~ x", "d ~ x + z"
PANEL = partial(bt.roy_panel, unit="unit", time="t", restricted=True)
MODELS = {"roy_joint": bt.roy_joint, "roy_marginal": bt.roy_marginal, "roy_panel": PANEL}
RARE = 0.001  # the chance that a sound check fails a test here

every_model = pytest.mark.parametrize("model", MODELS)


def draw(design, seed=1):
    return design.simulate(np.random.default_rng(seed))


def sound(model, n=400):
    if model == "roy_panel":
        return draw(Design(n, designs.panel_normal, nu=10))
    return draw(Design(n, nu=15 if model == "roy_marginal" else math.inf))


def verdict(data, nu, independent=False):
    if "t" in data:
        panel = read_panel(*FORMULAS, data, "unit", "t")
        return panel_checks.verdict(panel, nu, True, independent)
    return checks.verdict(read_selection(*FORMULAS, data), nu)


SPOILED = {
    "more skewed": lambda y: np.exp(y / 2),
    "'y' is binary": lambda y: 1.0 * (y > 0),
    "'y' has a mass at 0": lambda y: y.clip(lower=0),
    "'y' has a mass at 1.5": lambda y: y.mask(y.between(1, 2), 1.5),
}


@every_model
@pytest.mark.parametrize("evidence", SPOILED)
def test_a_misfit_is_refused_with_its_evidence(model, evidence):
    data = sound(model).assign(y=lambda rows: SPOILED[evidence](rows["y"]))
    with pytest.raises(bt.InputError, match=f"{evidence}.*bt.mte.*accept='misfit'"):
        MODELS[model](*FORMULAS, data)


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("evidence", ["more skewed", "'y' has a mass at 0"])
def test_a_waiver_is_recorded_and_survives_saving_and_refitting(model, evidence, tmp_path):
    data = sound(model).assign(y=lambda rows: SPOILED[evidence](rows["y"]))
    with fit_warnings():
        fit = MODELS[model](*FORMULAS, data, accept="misfit", draws=100, seed=1)
        fit.save(tmp_path / "fit.zip")
        loaded = bt.load_fit(tmp_path / "fit.zip")
        refits = loaded.sensitivity([2])
    assert re.search(f"Accepted, with accept='misfit': .*{evidence}", " ".join(fit.notes))
    assert repr(loaded) == repr(fit)
    assert np.isfinite(refits).all(axis=None)


@every_model
def test_a_model_without_an_instrument_is_refused_unless_accepted(model):
    call = partial(MODELS[model], "y ~ x + z", "d ~ x + z", sound(model), draws=100, seed=1)
    with pytest.raises(bt.InputError, match=r"No instrument.*\+ instrument'.*'no_instrument'"):
        call(accept="misfit")
    with fit_warnings() as warned:
        fit = call(accept="no_instrument")
    assert "accept='no_instrument'" in " ".join(fit.notes)
    assert not any("No instrument" in message for message in warned)
    assert "LATE" not in repr(fit)
    assert "first_stage_f" not in fit.diagnostics


def test_a_model_without_confounding_is_not_said_to_read_misfit_as_selection():
    data = sound("roy_joint").assign(y=lambda rows: np.exp(rows["y"]))
    with pytest.raises(bt.InputError, match="rest on that shape") as refusal:
        bt.roy_joint(*FORMULAS, data, confounded=False)
    assert "as selection" not in str(refusal.value)


@pytest.mark.parametrize("model", ["roy_joint", "roy_panel"])
def test_the_suggested_call_runs_as_it_stands(model):
    data = sound(model).assign(y=lambda rows: np.exp(rows["y"]))
    data["d"] = data["d"].map({0: "home", 1: "away"})
    if model == "roy_panel":
        data["y"] = data["y"].where(data["t"] > 0)  # a baseline without outcomes
    with pytest.raises(bt.InputError) as refusal:
        MODELS[model](*FORMULAS, data, treated="away")
    code = re.search(r"shape, use (.*?[)}])\. [A-Z]", str(refusal.value))[1]
    with fit_warnings():
        found = eval(code, {"bt": bt, "df": data})
    if model == "roy_panel":
        assert list(found) == [1, 2, 3]
        found = found[1]
    assert found.classical().loc["OLS", "estimate"] > 0  # so "away" is still the treatment


def test_heckman_answers_and_warns_where_the_likelihoods_refuse():
    data = sound("roy_joint")
    with pytest.warns(bt.FitWarning, match="'y' is binary"):
        bt.heckman(*FORMULAS, data.eval("y = 1 * (y > 0)"))
    with pytest.warns(bt.FitWarning, match="No instrument"):
        assert bt.heckman("y ~ x", "d ~ x", data).diagnostics == {}


@given(st.integers(0, 999), st.integers(300, 3000), st.floats(1, 20))
def test_a_mass_is_told_from_rounding(seed, n, spread):
    rounded = np.random.default_rng(seed).normal(100, spread, n).round()
    assert classical.outcome_shape(rounded, "y") == []
    piled = np.append(rounded, np.full(2 * n, 100))
    assert "mass at 100" in classical.outcome_shape(piled, "y")[0]


@pytest.mark.parametrize(
    ("design", "nu", "test"),
    [
        (Design(errors=designs.gamma), math.inf, "skewness"),
        (Design(nu=4), math.inf, "tails"),
        (Design(errors=designs.heteroskedastic), math.inf, "spread"),
        (Design(instrument=designs.distance, index=designs.logarithmic), math.inf, "choice"),
        (Design(1500, designs.panel_serial, nu=10), 10, "periods"),
    ],
)
def test_each_fault_is_found_by_its_own_test(design, nu, test):
    assert test in verdict(draw(design), nu).rejections


def test_selection_on_the_intercept_is_a_fault_only_in_the_papers_model():
    data = draw(Design(1500, designs.panel_independent, nu=10, own_effect=0.9))
    assert "instrument" in verdict(data, 10, independent=True).rejections
    assert verdict(data, 10).rejections == {}


def test_a_lasting_gain_is_a_fault_only_in_the_papers_model():
    data = draw(Design(1500, designs.panel_independent, designs.rising, own_effect=0.8))
    for nu in (10, math.inf):
        assert "intercepts" in verdict(data, nu, independent=True).rejections
    assert verdict(data, math.inf).rejections == {}


def test_dropout_that_follows_earlier_outcomes_is_no_fault():
    design = Design(6000, designs.panel_independent, own_effect=-0.6, dropout=designs.low_leave)
    assert verdict(draw(design), math.inf).rejections == {}


def test_a_curve_that_the_outcome_equation_lacks_is_found():
    assert "mean" in verdict(draw(Design()).eval("y = y + 0.3 * x**2"), math.inf).rejections


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "count"),
    [
        (Design(100, instrument=designs.coin), 80),
        (Design(1000, index=designs.weak, nu=5), 60),
        (Design(200, designs.panel_normal, nu=10), 30),
    ],
)
def test_sound_samples_are_seldom_rejected(design, count):
    found = [verdict(draw(design, seed), design.nu) for seed in range(count)]
    assert sum(bool(one.rejections) for one in found) <= stats.binom.isf(RARE, count, 0.02)
    small = (pd.DataFrame([one.p_values for one in found]) < 0.1).sum()
    assert small.max() <= stats.binom.isf(RARE / len(small), count, 0.1)


@settings(max_examples=5)
@given(st.integers(0, 99), st.floats(-4, 4), st.floats(-50, 50), st.sampled_from([8, math.inf]))
def test_the_tests_do_not_depend_on_units(seed, log_unit, shift, nu):
    data = draw(Design(300), seed)
    other = data.assign(y=10**log_unit * (data["y"] + shift), z=7 * data["z"] + shift)
    assert verdict(other, nu).p_values == pytest.approx(verdict(data, nu).p_values, abs=0.01)


def test_normal_errors_pass_for_student_t_until_the_difference_matters():
    moderate, huge = (draw(Design(n)) for n in (5000, 80_000))
    assert verdict(moderate, 10).has_light_tails
    assert misfit.judge(partial(verdict, moderate), 15).rejections == {}
    with pytest.raises(bt.InputError, match=r"tails.*try nu=math\.inf"):
        bt.roy_marginal(*FORMULAS, huge)


@pytest.mark.slow
def test_a_long_panel_passes_until_it_is_skewed():
    samples = [panel_periods.simulate(periods=20, seed=seed, confounding=0.6) for seed in range(10)]
    samples = [data.rename(columns={"id": "unit"}) for data in samples]
    refused = sum(bool(verdict(data, 10).rejections) for data in samples)
    assert refused <= stats.binom.isf(RARE, len(samples), 0.02)
    for data in samples[:2]:
        assert "skewness" in verdict(data.assign(y=np.exp(data["y"] / 10)), 10).rejections


@every_model
def test_a_sound_fit_has_no_warning_and_sets_the_instruments_estimate_beside_its_own(model):
    fit = MODELS[model](*FORMULAS, sound(model), seed=1)
    assert re.search(r"own estimate.*\n2SLS.*\nModel.*robust first-stage F", repr(fit), re.DOTALL)
    assert fit.warnings == []


def test_the_models_value_for_2sls_is_what_2sls_finds_in_a_large_sample():
    design = Design(40_000, gain=designs.rising, index=lambda x, z: 0.5 * x + 0.8 * z - 1.5)
    fit = bt.roy_joint(*FORMULAS, draw(design), seed=1)
    table = next(table for heading, table in fit._tables().items() if "2SLS" in heading)
    estimate, se = table.loc["2SLS"]
    assert abs(table.loc["Model", "estimate"] - estimate) < 4 * se
    assert abs(fit.effects().loc["ATE", "mean"] - estimate) > 8 * se  # so the weights matter
