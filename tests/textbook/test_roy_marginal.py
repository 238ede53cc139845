"""Chapter 6's file on plain arrays: its chain and its effects."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import bayestreat as bt
from bayestreat.simulate import prototypical
from bayestreat.textbook import roy_marginal
from tests.support.agreement import assert_same_posterior

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def arrays(people, nu):
    y, d, x = people["y"].to_numpy(), people["d"].to_numpy(), np.c_[people["x"] ** 0, people["x"]]
    prior = np.zeros(7), np.eye(7) / 20, 4.22, np.full(2, 2.22), np.zeros(2), 10
    return roy_marginal.Model(y, d, x, np.c_[x, people["z"]], nu, *prior)


@pytest.mark.slow
@pytest.mark.parametrize("nu", [5, math.inf])
def test_the_chain_and_its_effects_match_the_default_call(nu):
    people = prototypical(400, 0, strength=3, rho0=-0.3, rho1=0.3, nu=nu)
    model, wide = arrays(people, nu), bt.NormalPrior(0, 20**0.5)
    draws = roy_marginal.sample(np.random.default_rng(0), model, 6000, 200)
    prior = bt.RoyMarginalPrior(
        treatment=wide, outcome=wide, df=4.22, outcome_scale=2.22, omega_variance=10
    )
    fit = bt.roy_marginal("y ~ x", "d ~ x + z", people, nu=nu, prior=prior, seed=0)
    sigma = np.sqrt(draws["tau2"] + draws["omega"] ** 2)
    columns = np.c_[draws["beta"].reshape(-1, 4), draws["theta"]]
    names = [f"{part}:{term}" for part in ("y0", "y1", "treatment") for term in ("Intercept", "x")]
    ours = dict(zip([*names, "treatment:z"], columns.T, strict=True))
    ours |= roy_marginal.effects(draws, model)
    for j in (0, 1):
        ours |= {f"sigma{j}": sigma[:, j], f"rho{j}": (draws["omega"] / sigma)[:, j]}
    assert_same_posterior(ours, {name: (fit.draws | fit.effect_draws)[name] for name in ours})


@settings(max_examples=6)
@given(generators, st.sampled_from([3, 15, math.inf]))
def test_each_effect_is_an_integral_of_the_mte(rng, nu):
    model = arrays(prototypical(4, rng), nu)
    beta, theta, omega = rng.normal(size=(2, 2)), rng.normal(size=3), rng.normal(size=2)
    law, a = stats.t(nu) if math.isfinite(nu) else stats.norm(), model.w @ theta
    gain = model.x @ (beta[1] - beta[0])

    def average(lower, upper):
        chance = law.cdf(upper) - law.cdf(lower)
        error = integrate.tanhsinh(lambda v: v * law.pdf(v), lower, upper, atol=1e-12).integral
        return (gain * chance + (omega[1] - omega[0]) * error).sum() / chance.sum()

    draws = {"beta": beta[None], "theta": theta[None], "omega": omega[None]}
    exact = {"ATE": gain.mean(), "ATT": average(-a, np.inf), "ATUT": average(-np.inf, -a)}
    found = {name: v.item() for name, v in roy_marginal.effects(draws, model).items()}
    assert found == pytest.approx(exact, abs=1e-6)


def test_sample_runs_the_sweep_that_it_is_given():
    def count(rng, state, model):
        return state._replace(omega=state.omega + 1)

    model = arrays(prototypical(40, 0), 15)
    draws = roy_marginal.sample(np.random.default_rng(0), model, 3, burn=2, sweep=count)
    assert draws["omega"][:, 0].tolist() == [3, 4, 5]


@pytest.mark.parametrize("nu", [1, 2, 3, 4, 4.5, 15, 40, 59, 60, 100, 1e12])
def test_the_short_sum_is_students_cdf_in_both_tails(nu):
    a = np.sinh(np.linspace(-30, 30, 2001))
    np.testing.assert_allclose(roy_marginal.t_cdf(a, nu), stats.t.cdf(a, nu), rtol=0, atol=1e-14)
