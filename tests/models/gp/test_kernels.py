import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtri

from bayestreat.models.gp.effects import Targets
from bayestreat.models.gp.kernels import Heckit, Polynomial, SquaredExponential
from bayestreat.models.gp.process import OverIntervals

NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)

widths = st.one_of(st.just(0.0), st.floats(-14, 0).map(lambda power: 10**power))
intervals = st.builds(
    lambda place, width: (np.float64(place * (1 - width)), np.float64(place * (1 - width) + width)),
    st.floats(0, 1),
    widths,
)


def brute_force(kernel, first, second):
    u, v = ((a + b) / 2 + (b - a) / 2 * NODES for a, b in (first, second))
    return WEIGHTS @ kernel(u[:, None], v) @ WEIGHTS / 4


@given(intervals, intervals, st.floats(-2, 6).map(lambda power: 10**power))
def test_squared_exponential_is_exact_at_any_width_and_length(first, second, length):
    expected = brute_force(lambda u, v: np.exp(-((u - v) ** 2) / (2 * length**2)), first, second)
    assert SquaredExponential()(first, second, length) == pytest.approx(expected, abs=5e-12)


@given(intervals, intervals, st.integers(1, 6))
def test_polynomial_matches_brute_force(first, second, degree):
    expected = brute_force(lambda u, v: sum((u * v) ** j for j in range(degree + 1)), first, second)
    assert Polynomial(degree)(first, second, 1.0) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "interval", [(0, 1), (0, 0.15), (0.38, 1), (0.301, 0.304), (0.3, 0.3 + 1e-9), (0, 1e-6)]
)
def test_heckit_feature_is_the_average_normal_quantile(interval):
    lower, upper = np.float64(interval)
    expected = quad(lambda t: ndtri(lower + t * (upper - lower)), 0, 1)[0]
    assert Heckit().features(lower, upper) == pytest.approx([1, expected], abs=1e-8)


@pytest.mark.parametrize("slices", [1, 2])
def test_pieces_share_an_average_only_if_their_intervals_agree_in_every_slice(slices):
    lower = np.array([[0, 0.2, 0, 0, 0.2], [0, 0.2, 0, 0, 0.3]])[:slices]
    upper = np.array([[0.5, 1, 0.5, 0.5, 1], [0.5, 1, 0.5, 0.6, 1]])[:slices]
    mu, tau, lengths = np.arange(5.0), np.ones(5), np.array([0.3, 2.0])
    targets, kernel = Targets(lower, upper, mu, tau, np.zeros((5, 0))), SquaredExponential()
    down, across = (lower[..., None], upper[..., None]), (lower[:, None], upper[:, None])
    each = (np.outer(mu, mu) + 1) * kernel(down, across, lengths[:, None, None])
    assert OverIntervals(kernel).covariance(targets, targets, lengths) == pytest.approx(
        each, rel=1e-13
    )
