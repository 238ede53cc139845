import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from bayestreat.models.roy.partial import PartialCorrelation

T, STEP = np.linspace(-25, 25, 100_001, retstep=True)


def log_kernel(m, minus, plus):
    # a cosh^2 - 2 b sinh cosh, with a - 2b and a + 2b kept apart
    quadratic = np.cosh(T) * (minus * np.exp(T) + plus * np.exp(-T)) / 2
    return m * np.log(np.cosh(T)) - quadratic / 2


@settings(max_examples=30)
@given(st.integers(3, 300), st.floats(-12, 8), st.floats(-12, 8))
def test_the_integral_agrees_with_quadrature(m, log_minus, log_plus):
    minus, plus = np.exp([[log_minus], [log_plus]])
    direct = special.logsumexp(log_kernel(m, minus, plus)) + np.log(STEP)
    assert PartialCorrelation(m, minus, plus).log_integral() == pytest.approx(direct, abs=1e-7)


@pytest.mark.parametrize(
    ("m", "minus", "plus"), [(5, 6, 2), (14, 90, 40), (4, 1e-4, 2e-4), (15, 5e3, 30)]
)
def test_draws_follow_the_kernel(m, minus, plus):
    size = 20_000
    draws = PartialCorrelation(m, np.full(size, minus), np.full(size, plus)).draw(
        np.random.default_rng(2)
    )
    mass = special.softmax(log_kernel(m, minus, plus))
    cdf = np.cumsum(mass) - mass / 2
    assert stats.kstest(np.arctanh(draws), lambda t: np.interp(t, T, cdf)).pvalue > 1e-3
