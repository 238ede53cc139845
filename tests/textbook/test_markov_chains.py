"""Chapter 1's samplers, against closed forms and quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayestreat.textbook import markov_chains
from tests.support.agreement import assert_mean, assert_moments

X = np.column_stack([np.ones(8), np.linspace(-1, 2, 8)])
Y = np.array([0.3, -0.9, 1.1, 0.4, 2.2, 1.0, 3.1, 1.9])
# A correlated prior away from zero, so that every term of a block's conditional counts.
MEAN, COVARIANCE = np.array([1.0, -0.5]), np.array([[0.5, 0.3], [0.3, 0.4]])


def regression(blocks):
    return markov_chains.Model(Y, X, MEAN, np.linalg.inv(COVARIANCE), 3, 2, blocks)


def exact_means():
    """E[β] and E[σ], by quadrature over σ² with β integrated out."""
    variances, spread = np.linspace(0.02, 30, 1500), X @ COVARIANCE @ X.T
    marginals = spread + variances[:, None, None] * np.eye(8)
    solved = np.linalg.solve(marginals, Y - X @ MEAN)
    likelihood = -(np.linalg.slogdet(marginals)[1] + solved @ (Y - X @ MEAN)) / 2
    weights = special.softmax(likelihood + stats.invgamma.logpdf(variances, 3, scale=2))
    return MEAN + weights @ solved @ X @ COVARIANCE, weights @ np.sqrt(variances)


def test_metropolis_finds_a_beta_density():
    def log_target(p):
        return 7 * np.log(p) + 19 * np.log1p(-p) if 0 < p < 1 else -np.inf

    path = markov_chains.metropolis(np.random.default_rng(1), log_target, 0.3, 0.2, 10_000)
    assert_moments(path, stats.beta.mean(8, 20), stats.beta.std(8, 20))


def test_metropolis_moves_a_vector():
    sds = np.array([1.0, 2.0])
    path = markov_chains.metropolis(
        np.random.default_rng(1), lambda p: -((p / sds) ** 2).sum() / 2, np.zeros(2), 2.0, 10_000
    )
    for values, sd in zip(path.T, sds, strict=True):
        assert_moments(values, 0, sd)


@given(seed=st.integers(0, 2**32), constant=st.floats(-100, 100))
def test_metropolis_needs_the_target_only_up_to_a_constant(seed, constant):
    def path(shift):
        rng = np.random.default_rng(seed)
        return markov_chains.metropolis(rng, lambda p: shift - p**2 / 2, 0.0, 1.0, 30)

    np.testing.assert_array_equal(path(0), path(constant))


def test_metropolis_makes_the_move_that_it_is_given():
    def upwards(rng, point, height, log_target, step):
        return point + step, height

    path = markov_chains.metropolis(np.random.default_rng(1), abs, 0, 2, 3, move=upwards)
    assert path.tolist() == [2, 4, 6]


@pytest.mark.parametrize("blocks", [[[0, 1]], [[0], [1]]])
def test_gibbs_agrees_with_quadrature_however_it_is_blocked(blocks):
    draws = markov_chains.sample(np.random.default_rng(1), regression(blocks), 4000, 100)
    beta, sigma = exact_means()
    assert_mean(draws["sigma"], sigma)
    for values, mean in zip(draws["beta"].T, beta, strict=True):
        assert_mean(values, mean)


def test_a_coefficient_in_no_block_stays_at_its_start():
    draws = markov_chains.sample(np.random.default_rng(1), regression([[0]]), 5, start=(0, 7))
    assert (draws["beta"][:, 1] == 7).all()
    assert np.ptp(draws["beta"][:, 0]) > 0
