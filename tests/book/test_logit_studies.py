"""The facts on which the logit chapter's experiments rest."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from bayestreat_book.logit import studies

SDS = np.array([0.35, 0.24, 0.41, 0.32, 0.31])
TRIALS = 20_000
ALLOWANCE = 4 * 0.5 * np.hypot(TRIALS**-0.5, 100_000**-0.5)  # four standard errors, at most


def simulated_acceptance(correlation, step, rng):
    target = multivariate_normal(cov=correlation * np.outer(SDS, SDS))
    here = target.rvs(TRIALS, random_state=rng)
    there = here + step * rng.standard_normal(here.shape)
    return np.exp(np.minimum(0, target.logpdf(there) - target.logpdf(here))).mean()


@pytest.mark.parametrize(("column", "r"), [("Uncorrelated", 0), ("All correlations 0.5", 0.5)])
def test_the_acceptance_formula_matches_metropolis_steps(column, r):
    rng = np.random.default_rng(1)
    for step, rate in studies.acceptance_given(SDS, [0.25, 0.5], rng)[column].items():
        direct = simulated_acceptance(r + (1 - r) * np.eye(5), step, rng)
        assert abs(rate - direct) < ALLOWANCE


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), step=st.floats(0.05, 1))
def test_no_correlations_beat_the_upper_bound(seed, step):
    rng = np.random.default_rng(seed)
    bound = studies.acceptance_given(SDS, [step], rng)["Upper bound"].item()
    correlation = np.corrcoef(rng.standard_normal((5, 10)))
    assert simulated_acceptance(correlation, step, rng) < bound + ALLOWANCE


def test_the_two_islands_have_their_stated_masses():
    x, y = np.mgrid[-12:12:0.1, -5:25:0.1]
    mass = 0.01 * np.exp(studies.two_islands(gap=10)(np.column_stack([x.ravel(), y.ravel()])))
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    assert mass[x.ravel() < 0].sum() == pytest.approx(studies.LEFT_MASS, abs=1e-5)
