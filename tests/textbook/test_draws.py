import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from bayestreat.textbook.draws import (
    normal_from_precision,
    truncated_normal,
    truncated_t,
)
from tests.support.agreement import assert_mean, assert_moments


def excess_cdf(bound, nu, points):
    """P(X - bound < point | X > bound), by integrating the density relative to its peak."""
    law = stats.norm() if math.isinf(nu) else stats.t(nu)
    peak = law.logpdf(max(bound, 0))

    def density(excess):
        return math.exp(law.logpdf(bound + excess) - peak)

    below = [integrate.quad(density, 0, point)[0] for point in points]
    last = points[-1]
    beyond = last * integrate.quad(lambda t: density(last * t), 1, np.inf)[0]
    return np.array(below) / (below[-1] + beyond)


@pytest.mark.parametrize("positive", [True, False])
@pytest.mark.parametrize("nu", [math.inf, 3.0, 20.0])
@pytest.mark.parametrize("bound", [-2, 0, 0.59, 0.61, 40, 1000])
def test_truncated_draws_follow_the_exact_distribution(bound, nu, positive):
    n, scale, side = 40_000, 2.5, 1 if positive else -1
    mean = np.full(n, -side * bound * scale)
    draws = truncated_t(np.random.default_rng(1), mean, scale, np.full(n, positive), nu)
    shares = np.array([0.05, 0.5, 0.95])
    exact = excess_cdf(bound, nu, np.quantile(side * draws / scale, shares))
    assert (side * draws > 0).all()
    assert (np.abs(exact - shares) < 4 * np.sqrt(shares * (1 - shares) / n)).all()


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.booleans(), st.floats(0.5, 1e6))
def test_truncated_draws_are_finite_and_on_the_right_side(mean, scale, positive, nu):
    rng, means, sides = np.random.default_rng(2), np.full(20, mean), np.full(20, positive)
    for draws in (
        truncated_normal(rng, means, scale, sides),
        truncated_t(rng, means, scale, sides, nu),
    ):
        assert np.isfinite(draws).all()
        assert ((draws > 0) if positive else (draws < 0)).all()


def test_a_truncated_normal_is_the_inversion_in_logarithms_in_both_tails():
    bound = np.linspace(-60, 60, 24_001)
    log_p = special.log_ndtr(-bound) - np.random.default_rng(1).standard_exponential(len(bound))
    draws = truncated_normal(np.random.default_rng(1), -bound, 1.0, np.ones(len(bound)))
    np.testing.assert_allclose(draws, -special.ndtri_exp(log_p) - bound, rtol=0, atol=1e-11)


def test_each_row_has_its_own_scale_and_degrees_of_freedom():
    scale, nu = np.tile([1.0, 3.0], 20_000), np.tile([5.0, math.inf], 20_000)
    draws = truncated_t(np.random.default_rng(3), 0 * scale, scale, scale > 0, nu)
    assert_mean(draws[::2], stats.t(5).expect(abs))
    assert_mean(draws[1::2], 3 * math.sqrt(2 / math.pi))


@pytest.mark.parametrize(("mean", "sd"), [(math.nan, 1), (-math.inf, 1), (1, 0), (1, -1)])
def test_an_impossible_draw_is_an_error_and_not_an_endless_loop(mean, sd):
    with pytest.raises(ValueError, match="finite mean"):
        truncated_normal(np.random.default_rng(0), np.array([mean]), sd, np.array([True]))


def test_a_failed_factorisation_raises():
    with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
        normal_from_precision(np.random.default_rng(0), np.diag([1.0, -1]), np.ones(2))


def test_normal_from_precision():
    rng, precision, shift = np.random.default_rng(4), np.array([[2, 1.2], [1.2, 1]]), [1.0, -1]
    draws = np.array([normal_from_precision(rng, precision, shift) for _ in range(4000)])
    covariance = np.linalg.inv(precision)
    for direction in np.array([[1, 0], [0, 1], [1, 1]]):
        sd = math.sqrt(direction @ covariance @ direction)
        assert_moments(draws @ direction, direction @ covariance @ shift, sd)


def test_a_normal_may_have_no_dimensions():
    assert normal_from_precision(np.random.default_rng(0), np.eye(0), np.ones(0)).shape == (0,)
