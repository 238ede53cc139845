"""Data that strain a Roy model: each gives a sound answer, a warning or a refusal."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.simulate import prototypical
from benchmarks.calibration.coverage import CoverageStudy
from tests.models.roy.examples import FORMULAS, MODELS, fit_despite

PEOPLE = prototypical(300, seed=1, binary_instrument=True, strength=2)
SHORT = {"method": "gibbs", "draws": 30, "burn": 10, "chains": 2, "seed": 1}
EXTREME = prototypical(200, seed=1, rho0=-0.99, rho1=0.99, rho10=-0.98, strength=3)


def assert_finite(fit):
    assert np.isfinite(fit.summary()[["mean", "sd"]]).all(axis=None)
    assert np.isfinite(fit.effects()).all(axis=None)


@pytest.mark.parametrize("model", MODELS)
def test_the_default_call_scales_exactly_with_the_units(model):
    other = PEOPLE.eval("y = 10000 * y + 50000").eval("x = 1990 + x / 100").eval("z = 3 + 12 * z")
    first, second = (model(*FORMULAS, frame, draws=500, seed=1) for frame in (PEOPLE, other))
    np.testing.assert_allclose(second.effects() / 10_000, first.effects(), rtol=1e-5)
    np.testing.assert_allclose(second.draws["rho1"], first.draws["rho1"], atol=1e-4)
    change = second.log_evidence().value - first.log_evidence().value
    assert change == pytest.approx(-len(PEOPLE) * math.log(10_000), abs=1e-4)


@settings(max_examples=6)
@given(st.sampled_from(MODELS), st.floats(-6, 6), st.floats(-100, 100), st.floats(-4, 4))
def test_the_gibbs_samplers_scale_exactly_with_the_units(model, log_unit, shift, log_x_unit):
    unit = 10**log_unit
    other = PEOPLE.assign(y=unit * (PEOPLE["y"] + shift), x=(PEOPLE["x"] - 9) * 10**log_x_unit)
    first, second = (
        fit_despite("Poor mixing", model, *FORMULAS, frame, **SHORT) for frame in (PEOPLE, other)
    )
    np.testing.assert_allclose(second.effects() / unit, first.effects(), rtol=1e-6)


DOUBTFUL = {
    "Separation: 'z'": (FORMULAS, PEOPLE.eval("d = d * z")),
    r"Separation: 'z' predicts": (FORMULAS, PEOPLE.eval("d = 1 - (1 - d) * (1 - z)")),
    "Separation: 'v'": (("y ~ x", "d ~ x + v"), PEOPLE.assign(d=PEOPLE["v"] > 0)),
    "Weak instruments .*robust first-stage F": (FORMULAS, prototypical(300, seed=1, strength=0.05)),
}


@pytest.mark.parametrize("doubt", DOUBTFUL)
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bt.roy_marginal, SHORT),
        (bt.roy_joint, SHORT),
        pytest.param(bt.roy_joint, {"draws": 250, "seed": 1}, marks=pytest.mark.slow),
    ],
)
def test_doubtful_data_warn_and_give_finite_answers(model, options, doubt):
    options = options | {"accept": ["compliance", "misfit"]}  # y belongs to the old choices
    formulas, people = DOUBTFUL[doubt]
    with pytest.warns(bt.FitWarning, match=doubt):
        fit = fit_despite("Poor mixing", model, *formulas, people, **options)
    assert doubt[:10] in repr(fit)
    assert_finite(fit)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_skewed_errors_that_pass_for_selection_are_refused(model):
    people = prototypical(4000, seed=1, binary_instrument=True)
    people["y"] = people["x"] + people["d"] + np.random.default_rng(2).gamma(3, size=4000)
    with pytest.raises(bt.InputError, match="more skewed"):
        model(*FORMULAS, people, seed=1)
    fit = fit_despite("The correlation", model, *FORMULAS, people, accept="misfit", seed=1)
    assert abs(fit.draws["rho1"].mean()) > 0.5  # the truth is zero


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_skewed_errors_that_exaggerate_real_selection_are_refused(model):
    people = CoverageStudy(1, n=4000, skewed=True).simulate(np.random.default_rng(1))
    with pytest.raises(bt.InputError, match="more skewed"):
        model(*FORMULAS, people, seed=1)
    fit = fit_despite("The correlation", model, *FORMULAS, people, accept="misfit", seed=1)
    assert fit.draws["treatment:z"].mean() < 0.85  # the truth is 1: theta is distorted too


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_correlation_near_its_limit_warns(model):
    people = prototypical(2000, seed=1, rho0=0, rho1=0.98)
    with pytest.warns(bt.FitWarning, match="rho1 is 0.9., near its limit"):
        model(*FORMULAS, people, seed=1)


@pytest.mark.parametrize("model", [*MODELS, bt.heckman])
def test_an_outcome_without_error_in_one_arm_is_refused(model):
    with pytest.raises(bt.InputError, match="'y' is always 0 among the untreated"):
        model(*FORMULAS, PEOPLE.eval("y = y * d"))


@pytest.mark.parametrize("model", MODELS)
def test_an_outcome_that_its_covariates_determine_is_refused(model):
    with pytest.raises(bt.InputError, match="exact function of its covariates among the untreated"):
        model(*FORMULAS, PEOPLE.eval("y = y * d + 2 * x"))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_near_perfect_correlation_in_a_small_sample(model):
    with pytest.warns(bt.FitWarning, match="Poor mixing"):
        gibbs = model(*FORMULAS, EXTREME, **SHORT | {"draws": 500, "burn": 500})
    for fit in (gibbs, model(*FORMULAS, EXTREME, seed=1)):
        assert np.linalg.eigvalsh(fit._psi.covariance).min() > 0
        assert fit.draws["rho1"].mean() > 0.8
        assert_finite(fit)


def test_an_instrument_with_labels():
    people = PEOPLE.assign(z=PEOPLE["z"].map({0: "far", 1: "near"}))
    numbers, labels = (
        fit_despite("Poor mixing", bt.roy_joint, *FORMULAS, frame, **SHORT)
        for frame in (PEOPLE, people)
    )
    np.testing.assert_allclose(labels.effects(), numbers.effects())
    np.testing.assert_allclose(labels.policy_effect(to="near"), numbers.policy_effect(to=1))
    with pytest.raises(bt.InputError, match="cannot be shifted"):
        labels.policy_effect(shift=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bt.roy_marginal(*FORMULAS, PEOPLE, nu=1), "no mean"),
        (lambda: bt.roy_joint(*FORMULAS, PEOPLE, confounded="no"), "True or False"),
        (lambda: bt.roy_joint(*FORMULAS, PEOPLE, prior=bt.RoyMarginalPrior()), "RoyJointPrior"),
        (lambda: bt.RoyJointPrior(df=2.5), "whole number"),
        (lambda: bt.RoyJointPrior(outcome_scale=(1, 2, 3)), "one number, or two"),
        (lambda: bt.RoyJointPrior().sample(), "from the data"),
        (lambda: bt.RoyMarginalPrior(omega_mean=1, omega_variance=0), "positive number"),
    ],
)
def test_settings_that_make_no_model_are_refused(call, message):
    with pytest.raises(bt.InputError, match=message):
        call()


def test_more_degrees_of_freedom_tighten_the_prior_around_the_residual_spread():
    for model, prior in zip(MODELS, (bt.RoyJointPrior, bt.RoyMarginalPrior), strict=True):
        options = {"prior": prior(df=200), "confounded": False, **SHORT}
        firm = fit_despite("Poor mixing", model, *FORMULAS, PEOPLE, **options)
        spread = firm.prior.sample(1000, seed=1)["sigma0"]
        assert abs(spread.mean() - firm.draws["sigma0"].mean()) < spread.std() < 0.1
        assert 0.7 < spread.mean() < 1
