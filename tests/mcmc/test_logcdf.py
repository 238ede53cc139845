import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayestreat.mcmc import logcdf

PAIRS = {
    "normal": (logcdf.normal, stats.norm),
    "logistic": (logcdf.logistic, stats.logistic),
    "t(2)": (lambda: logcdf.student(2.0), stats.t(2)),
    "t(16)": (lambda: logcdf.student(16.0), stats.t(16)),
    "t(inf)": (lambda: logcdf.student(math.inf), stats.norm),
}


@pytest.mark.parametrize("name", PAIRS)
def test_tables_agree_with_scipy_inside_and_beyond_their_reach(name):
    ours, law = PAIRS[name]
    edge = np.nextafter(logcdf.REACH, 0)
    x = np.r_[np.random.default_rng(0).uniform(-40, 40, 20_000), edge, -edge, 32, -32, -1e3, 1e3]
    np.testing.assert_allclose(ours()(x), law.logcdf(x), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize(
    ("ours", "law"), [(logcdf.normal, stats.norm), (logcdf.logistic, stats.logistic)]
)
@given(st.integers(1, 70), st.integers(1, 5000), st.sampled_from([0.5, 30]))
def test_blocked_sums_equal_the_plain_sum(ours, law, m, n, size):
    rng = np.random.default_rng(m * n)
    coefficients, columns = size * rng.normal(size=(m, 3)), rng.normal(size=(3, n))
    plain = law.logcdf(coefficients @ columns).sum(axis=1)
    summed = ours().linear_sums(coefficients, columns)
    np.testing.assert_allclose(summed, plain, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("ours", [logcdf.normal, logcdf.logistic])
def test_undefined_indices_stay_undefined(ours):
    x = np.array([[math.nan, 0], [-math.inf, 0], [math.inf, 0]])
    np.testing.assert_allclose(ours().row_sums(x), [math.nan, -math.inf, math.log(0.5)])
