"""Chapter 4's sampler against the default route, and its effects against simulated people."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import bayestreat as bt
from bayestreat.simulate import prototypical
from bayestreat.textbook import roy_joint
from tests.support.agreement import assert_mean, assert_same_posterior

EFFECTS = ["ATE", "ATT", "ATUT"]
PEOPLE = prototypical(60, seed=1, strength=4)
B = np.array([1, 2, 2, 10, -1, 1, 1.0])
SIGMA = np.array([[1, -0.1, -0.7], [-0.1, 2, 0.9], [-0.7, 0.9, 1]])


def model_of(people, confounded=True):
    x = np.column_stack([np.ones(len(people)), people["x"]])
    data = people["y"].to_numpy(), people["d"].to_numpy(), x, np.column_stack([x, people["z"]])
    return roy_joint.Model(*data, np.zeros(7), np.eye(7) / 25, 12, 12 * np.eye(3), confounded)


def by_name(draws):
    """The draws under the names that a fit gives them."""
    names = ["y0:Intercept", "y0:x", "y1:Intercept", "y1:x"]
    names += ["treatment:Intercept", "treatment:x", "treatment:z"]
    S = draws["Sigma"].T
    s0, s1 = np.sqrt(S[0, 0]), np.sqrt(S[1, 1])
    errors = {"sigma0": s0, "sigma1": s1, "rho0": S[0, 2] / s0, "rho1": S[1, 2] / s1}
    return dict(zip(names, draws["b"].T, strict=True)) | errors | {"rho10": S[0, 1] / (s0 * s1)}


@pytest.mark.slow
@pytest.mark.parametrize("confounded", [True, False])
def test_the_draws_and_both_kinds_of_effect_agree_with_the_default_call(confounded):
    model, normal = model_of(PEOPLE, confounded), bt.NormalPrior(0, 5)
    draws = roy_joint.sample(np.random.default_rng(1), model, 8000, 300)
    prior = bt.RoyJointPrior(
        treatment=normal, outcome=normal, df=12, outcome_scale=12, treatment_scale=12
    )
    fit = bt.roy_joint("y ~ x", "d ~ x + z", PEOPLE, prior=prior, confounded=confounded, seed=1)
    free = {name: values for name, values in by_name(draws).items() if np.ptp(values) > 0}
    assert len(free) == (12 if confounded else 10)
    imputed = dict(zip(EFFECTS, draws["imputed"].T, strict=True))
    for ours, theirs in [
        (free, fit.draws),
        (roy_joint.effects(draws, model), fit.effect_draws),
        (imputed, fit.imputed_draws),
    ]:
        assert_same_posterior(ours, {name: theirs[name] for name in ours})


def test_the_effects_are_the_mean_gains_of_simulated_people():
    model, rng = model_of(PEOPLE), np.random.default_rng(1)
    rows = rng.integers(len(PEOPLE), size=50_000)
    V = rng.multivariate_normal(np.zeros(3), SIGMA, len(rows))
    gain = model.x[rows] @ (B[2:4] - B[:2]) + V[:, 1] - V[:, 0]
    treated = model.w[rows] @ B[4:] + V[:, 2] > 0
    found = roy_joint.effects({"b": B[None], "Sigma": SIGMA[None]}, model)
    for name, gains in zip(EFFECTS, [gain, gain[treated], gain[~treated]], strict=True):
        assert_mean(gains, found[name].item(), name)


@given(st.floats(-2, 2))
def test_with_one_propensity_and_no_confounding_the_effects_coincide(intercept):
    b = np.array([*B[:4], intercept, 0, 0])
    found = roy_joint.effects({"b": b[None], "Sigma": np.eye(3)[None]}, model_of(PEOPLE))
    assert np.ravel(list(found.values())) == pytest.approx(1 + 8 * PEOPLE["x"].mean())


@given(st.floats(-2, 2))
def test_with_one_propensity_the_treated_gain_a_mills_ratio_more(intercept):
    b = np.array([*B[:4], intercept, 0, 0])
    found = roy_joint.effects({"b": b[None], "Sigma": SIGMA[None]}, model_of(PEOPLE))
    mills = np.sqrt(2 / np.pi) / special.erfcx(-intercept / np.sqrt(2))
    assert found["ATT"] - found["ATE"] == pytest.approx((0.9 + 0.7) * mills)


@given(st.integers(0, 2**32))
def test_a_sweep_keeps_what_was_observed(seed):
    model, rng = model_of(PEOPLE), np.random.default_rng(seed)
    state = roy_joint.sweep(rng, roy_joint.start(rng, model), model)
    np.testing.assert_array_equal(np.choose(model.d, state.outcomes), model.y)
    np.testing.assert_array_equal(state.latent > 0, model.d)
    assert state.Sigma[2, 2] == pytest.approx(1)
