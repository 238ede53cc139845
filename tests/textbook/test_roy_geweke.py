"""Geweke's test for the three sweeps, and planted bugs that it must catch.

Each step simulates six people afresh, unobservables included, and then sweeps twice, so that
a fault in the last conditional of one sweep reaches the parameters in the next.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

import bayestreat as bt
from bayestreat.models.law import Law
from bayestreat.models.roy.model import Parameters, RoyData
from bayestreat.textbook import roy_joint as joint
from bayestreat.textbook import roy_marginal as marginal
from bayestreat.textbook.iv_restricted import RestrictedSweep
from tests.support.agreement import LIMIT
from tests.support.geweke import geweke_scores

pytestmark = pytest.mark.slow

X = np.column_stack([np.ones(6), np.linspace(-0.5, 1, 6)])
W = np.column_stack([np.ones(6), [1, -1, 0, 1, 1, -1]])
B0, SD = np.array([0.5, -0.3, 1, 0.2, -0.2, 0.6]), np.array([0.4, 0.5, 0.3, 0.6, 0.5, 0.4])


def from_prior(prior, count):
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.normal(B0, SD, (count, 6)), *prior.draw_errors(rng, count)])
    return Parameters.from_rows(rows, 2)


def observe(outcomes, latent):
    d = latent > 0
    return RoyData.by_arm(np.where(d, outcomes[1], outcomes[0]), d, X, W)


def joint_score(draws, confounded=True):
    scale = [9.0, 4.0, 2.0 if confounded else math.inf]
    prior = bt.RoyJointPrior(df=10, outcome_scale=scale[:2], treatment_scale=scale[2])
    psi = from_prior(prior, draws + 1)
    states = (
        joint.State(None, None, *pair)
        for pair in zip(psi.coefficients, psi.covariance, strict=True)
    )

    def simulate(rng, state):
        means = np.array([X @ state.b[:2], X @ state.b[2:4], W @ state.b[4:]])
        return means + np.linalg.cholesky(state.Sigma) @ rng.standard_normal((3, 6))

    def sweep(rng, state, r):
        data = observe(r[:2], r[2])
        model = joint.Model(
            data.y,
            data.d,
            data.x,
            data.w,
            B0,
            np.diag(SD**-2),
            prior.df,
            np.diag(scale),
            confounded,
        )
        state = state._replace(latent=r[2, data.order])
        return joint.sweep(rng, joint.sweep(rng, state, model), model)

    def record(state):
        sd = np.sqrt(state.Sigma.diagonal())
        correlations = (state.Sigma / np.outer(sd, sd))[[0, 0, 1], [1, 2, 2]]
        return [*state.b, *np.log(sd[:2]), *correlations[: 3 if confounded else 1]]

    return np.abs(geweke_scores(lambda _: next(states), simulate, sweep, record, draws, 1)).max()


def marginal_score(draws, nu=4.0, one_sweep=marginal.sweep):
    prior = bt.RoyMarginalPrior(
        df=10, outcome_scale=(7, 3), omega_mean=(-0.6, 0.9), omega_variance=0.4
    )
    errors = prior.df, np.array(prior.outcome_scale), np.array(prior.omega_mean), 0.4
    psi = from_prior(prior, draws + 1)
    values = zip(psi.beta, psi.theta, psi.omega, psi.tau**2, strict=True)

    def prior_draw(rng):
        state = marginal.State(*next(values), None, None)
        _, latent, lam = simulate(rng, state)
        return state._replace(latent=latent, lam=lam)

    def simulate(rng, state):
        lam = Law(nu).draw_scales(rng, 6)
        v, *own = rng.standard_normal((3, 6)) / np.sqrt(lam)
        outcomes = state.beta @ X.T + np.outer(state.omega, v) + np.sqrt(state.tau2)[:, None] * own
        return outcomes, W @ state.theta + v, lam

    def sweep(rng, state, people):
        outcomes, latent, lam = people
        data = observe(outcomes, latent)
        model = marginal.Model(data.y, data.d, data.x, data.w, nu, B0, np.diag(SD**-2), *errors)
        state = state._replace(latent=latent[data.order], lam=lam[data.order])
        return one_sweep(rng, one_sweep(rng, state, model), model)

    def record(state):
        unseen = [np.log1p(state.latent**2).mean(), np.log(state.lam).mean()][: 1 + (nu < math.inf)]
        return [*state.beta.ravel(), *state.theta, *state.omega, *np.log(state.tau2), *unseen]

    return np.abs(geweke_scores(prior_draw, simulate, sweep, record, draws, 1)).max()


def with_counterfactuals(rng, state, model):
    return RestrictedSweep(marginal.impute, lambda both: both, marginal.update)(rng, state, model)


@pytest.mark.parametrize(("draws", "confounded"), [(4000, True), (1500, False)])
def test_the_joint_sampler_keeps_the_prior(draws, confounded):
    assert joint_score(draws, confounded) < LIMIT


@pytest.mark.parametrize(
    ("draws", "nu", "sweep"),
    [(3000, 4, marginal.sweep), (1500, math.inf, marginal.sweep), (2000, 4, with_counterfactuals)],
)
def test_the_marginal_sampler_keeps_the_prior(draws, nu, sweep):
    assert marginal_score(draws, nu, sweep) < LIMIT


def plant(monkeypatch, module, name, spoil):
    """Make one conditional receive spoilt arguments."""
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda rng, *given: right(rng, *spoil(*given)))


JOINT_BUGS = {
    "counterfactuals ignore the other errors": (
        "draw_counterfactuals",
        lambda data, latent, means, P: (data, latent, means, np.diag(P.diagonal())),
    ),
    "utility has the wrong variance": (
        "draw_latent_utility",
        lambda data, outcomes, means, P: (data, outcomes, means, P / 2),
    ),
    "the Wishart has a degree of freedom too few": (
        "restricted_inverse_wishart",
        lambda df, scale: (df - 1, scale),
    ),
}
MARGINAL_BUGS = {
    "the prior mean of omega is dropped": (
        "draw_covariances",
        lambda model, arms, state: (replace(model, m=np.zeros(2)), arms, state),
    ),
    "the coefficients ignore the scales": (
        "draw_coefficients",
        lambda model, arms, state: (model, arms, state._replace(lam=np.ones(6))),
    ),
    "the scales have too few degrees of freedom": (
        "draw_scales",
        lambda model, state: (replace(model, nu=2), state),
    ),
    "utility is normal, not Student-t": (
        "draw_latent_utility",
        lambda model, state: (replace(model, nu=math.inf), state),
    ),
}


@pytest.mark.parametrize("bug", JOINT_BUGS)
def test_a_bug_in_the_joint_sampler_is_caught(monkeypatch, bug):
    plant(monkeypatch, joint, *JOINT_BUGS[bug])
    assert joint_score(2000) > LIMIT


@pytest.mark.parametrize("bug", MARGINAL_BUGS)
def test_a_bug_in_the_marginal_sampler_is_caught(monkeypatch, bug):
    plant(monkeypatch, marginal, *MARGINAL_BUGS[bug])
    assert marginal_score(1500) > LIMIT
