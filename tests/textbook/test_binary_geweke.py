"""Geweke's joint-distribution test of the probit's and the logit's sweeps."""

import numpy as np
import pytest
from scipy import special

from bayestreat.textbook import logit, probit
from bayestreat.textbook.draws import truncated_normal
from tests.support.agreement import LIMIT
from tests.support.geweke import geweke_scores

pytestmark = pytest.mark.slow

W = np.column_stack([np.ones(6), np.linspace(-1, 2, 6)])
MEAN, ROOT = np.array([0.4, -0.5]), np.array([[0.7, 0], [0.3, 0.5]])
PRIOR = MEAN, np.linalg.inv(ROOT @ ROOT.T)


def gibbs_sweep(rng, theta, d):
    return probit.sweep(rng, probit.State(theta, theta), probit.Model(d, W, *PRIOR)).theta


def walk_sweep(rng, theta, d):
    model = logit.Model(d, W, *PRIOR, step=0.8 * np.eye(2))
    return logit.sweep(rng, logit.start(theta, model), model).walker.point


def largest_score(chapter):
    cdf, sweep = (special.ndtr, gibbs_sweep) if chapter is probit else (special.expit, walk_sweep)
    scores = geweke_scores(
        lambda rng: MEAN + ROOT @ rng.standard_normal(2),
        lambda rng, theta: rng.random(6) < cdf(W @ theta),
        sweep,
        lambda theta: [*theta, theta.sum()],
        draws=10_000,
        seed=1,
    )
    return np.abs(scores).max()


def wide_utility(rng, theta, model):
    return truncated_normal(rng, W @ theta, 1.3, model.d)


def no_prior_mean(rng, utility, model):
    centre = model.B1 @ (utility @ W)
    return probit.State(centre + model.B1_root @ rng.standard_normal(2), centre)


def covariance_for_its_root(rng, utility, model, draw=probit.draw_theta):
    centre = draw(rng, utility, model).centre
    return probit.State(centre + model.B1 @ rng.standard_normal(2), centre)


@pytest.mark.parametrize("chapter", [probit, logit])
def test_gewekes_test_passes(chapter):
    assert largest_score(chapter) < LIMIT


@pytest.mark.parametrize(
    ("chapter", "name", "bug"),
    [
        (probit, "draw_utility", wide_utility),
        (probit, "draw_theta", no_prior_mean),
        (probit, "draw_theta", covariance_for_its_root),
        (logit, "accept", lambda rng, r: rng.random() < np.exp(r / 2)),
    ],
)
def test_gewekes_test_catches_planted_bugs(chapter, name, bug, monkeypatch):
    monkeypatch.setattr(chapter, name, bug)
    assert largest_score(chapter) > LIMIT
