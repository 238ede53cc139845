"""The default route on targets whose moments and integrals are known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayestreat.mcmc import engine
from bayestreat.mcmc.adaptation import Quality
from bayestreat.mcmc.chains import Settings
from bayestreat.mcmc.mixture import Mixture, Scout
from bayestreat.mcmc.modes import find_modes
from tests.support.agreement import LIMIT, assert_mean, assert_moments, assert_same_evidence

SETTINGS = Settings(burn=50, seed=1)


def skewed(x):
    """Logs of independent gamma variates of shapes 0.5, 1 and 3."""
    return (np.array([0.5, 1, 3]) * x - np.exp(x)).sum(axis=1)


def check_skewed(run):
    for j, shape in enumerate([0.5, 1, 3]):
        sd = math.sqrt(special.polygamma(1, shape))
        assert_moments(run.points[..., j], special.digamma(shape), sd)
    assert_same_evidence(run.evidence, special.gammaln([0.5, 1, 3]).sum())


def heavy(x):
    return stats.t.logpdf(x, 2).sum(axis=1)


def check_heavy(run):
    for cut in (1, 4, 10):
        assert_mean(np.abs(run.points[..., 0]) > cut, 2 * stats.t.sf(cut, 2))
    assert_same_evidence(run.evidence, 0)


def two_modes(x):
    """The lower peak is the wider, and holds 70% of the mass."""
    narrow = math.log(0.3) + stats.norm.logpdf(x, -5, 0.1).sum(axis=1)
    return np.logaddexp(narrow, math.log(0.7) + stats.norm.logpdf(x, 5, 1).sum(axis=1))


def check_two_modes(run):
    assert_mean(run.points[..., 0] > 0, 0.7)
    assert_same_evidence(run.evidence, 0)
    assert "2 modes" in run.notes[0]


def funnel(x):
    spread = np.exp(x[:, :1] / 2)
    return stats.norm.logpdf(x[:, 0], 0, 2) + stats.norm.logpdf(x[:, 1:], 0, spread).sum(axis=1)


def check_funnel(run):
    assert_moments(run.points[..., 0], 0, 2)
    assert_same_evidence(run.evidence, 0)


def bounded(x):
    """Zero density off the positive quadrant."""
    return stats.gamma.logpdf(x, 2).sum(axis=1)


def check_bounded(run):
    assert_moments(run.points[..., 1], 2, math.sqrt(2))
    assert_same_evidence(run.evidence, 0)


TARGETS = {
    "skewed": (skewed, np.zeros((1, 3)), check_skewed),
    "heavy": (heavy, np.ones((1, 3)), check_heavy),
    "two modes": (two_modes, np.array([[-5.2, -4.9], [0, 0], [7, 7]]), check_two_modes),
    "funnel": (funnel, np.ones((1, 3)), check_funnel),
    "bounded": (bounded, np.array([[-1.0, 1], [3, 3]]), check_bounded),
}


@pytest.mark.parametrize("name", [name for name in TARGETS if name != "funnel"])
def test_known_targets(name):
    target, starts, check = TARGETS[name]
    check(engine.sample(target, starts, SETTINGS))


def test_the_funnel_over_several_runs():
    """A single run can miss the neck, and rounding decides which, so eight are pooled."""
    runs = [engine.sample(funnel, np.ones((1, 3)), Settings(burn=50, seed=s)) for s in range(1, 9)]
    assert_moments(np.vstack([run.points[..., 0] for run in runs]), 0, 2)
    values, errors = np.array([(run.evidence.value, run.evidence.se) for run in runs]).T
    assert abs(values.sum()) < LIMIT * np.linalg.norm(errors)


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_the_fallback_alone_solves_them_too(name, monkeypatch):
    def failing(rng, target, proposal, pilot):
        points = proposal.draw(rng, 100)
        pilot.add(proposal, points, target(points))
        return proposal, Quality(efficiency=0, thinning=1, covers=False)

    monkeypatch.setattr(engine, "adapt", failing)
    target, starts, check = TARGETS[name]
    run = engine.sample(target, starts, SETTINGS)
    assert "tempered" in run.method
    check(run)


@pytest.mark.slow
def test_a_target_that_defeats_the_proposal_falls_back_unaided():
    def thin_shell(x):
        return -((np.linalg.norm(x, axis=1) - 1) ** 2) / (2 * 0.01**2)

    run = engine.sample(thin_shell, np.array([[1.2, 0.1, 0.1]]), SETTINGS)
    assert "tempered" in run.method
    assert_moments(run.points[..., 0], 0, math.sqrt((1 + 5 * 0.01**2) / 3))
    assert_same_evidence(run.evidence, math.log(4 * math.pi * 0.01 * math.sqrt(2 * math.pi)))


@pytest.mark.slow
def test_the_evidence_error_matches_its_spread_over_seeds():
    runs = [engine.sample(skewed, np.zeros((1, 3)), Settings(draws=250, seed=s)) for s in range(60)]
    truth = special.gammaln([0.5, 1, 3]).sum()
    assert_moments(np.array([(r.evidence.value - truth) / r.evidence.se for r in runs]), 0, 1)


@pytest.mark.slow
def test_a_skewed_target_in_many_dimensions_is_sampled_after_a_short_pilot():
    k, shape, evaluations = 100, 40, []

    def wide(x):
        evaluations.append(len(x))
        return (shape * x - np.exp(x)).sum(axis=1)

    run = engine.sample(wide, np.full((1, k), 3.0), SETTINGS)
    sd = math.sqrt(special.polygamma(1, shape) / k)
    assert_moments(run.points.mean(axis=2), special.digamma(shape), sd)
    assert_same_evidence(run.evidence, k * special.gammaln(shape))
    assert sum(evaluations) < 3 * k**2


@given(st.integers(1, 8), st.integers(0, 1000))
def test_the_mode_search_recovers_any_normal(k, seed):
    rng = np.random.default_rng(seed)
    factor = np.tril(rng.normal(size=(k, k)), -1) + np.diag(rng.uniform(0.5, 2, k))
    factor *= 10 ** rng.uniform(-2, 0, (k, 1))
    centre = rng.normal(size=k)

    def normal(x):
        return -(np.linalg.solve(factor, (x - centre).T) ** 2).sum(axis=0) / 2

    (mode,) = find_modes(normal, rng.normal(size=(3, k)))
    assert np.linalg.norm(np.linalg.solve(factor, mode.point - centre)) < 1e-4
    np.testing.assert_allclose(np.linalg.solve(factor, mode.factor), np.eye(k), atol=1e-4)


@pytest.mark.parametrize("kind", [lambda mixture: mixture, Scout])
def test_a_proposal_draws_from_its_own_density(kind):
    factors = np.array([np.eye(2), [[2, 0], [1, 0.5]]])
    mixture = kind(Mixture(np.array([0.3, 0.7]), np.array([[0.0, 0], [2, 1]]), factors))
    points = mixture.draw(np.random.default_rng(0), 50_000)
    ratios = np.exp(stats.norm.logpdf(points, 0.5, 0.8).sum(axis=1) - mixture.log_density(points))
    assert_mean(ratios, 1)


def test_a_density_that_is_nowhere_finite_is_an_error():
    with pytest.raises(ValueError, match="not finite"):
        engine.sample(lambda x: np.full(len(x), np.nan), np.zeros((2, 2)), SETTINGS)
