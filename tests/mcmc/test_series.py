import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bayestreat.mcmc.logcdf import decay, normal_cdf


@pytest.mark.parametrize(("rough", "error"), [(False, 1e-14), (True, 1e-8)])
@given(st.floats(0, 60))
def test_decay_is_the_exponential(rough, error, x):
    assert decay(x, rough) == pytest.approx(math.exp(-x), abs=error)


@pytest.mark.parametrize(("rough", "error"), [(False, 1e-12), (True, 3e-7)])
@given(st.floats(-10, 10) | st.floats(-1e6, 1e6))
def test_the_normal_cdf_is_accurate_in_both_tails(rough, error, z):
    factor, exponent = normal_cdf(z, rough)
    assert math.log(factor) + exponent == pytest.approx(special.log_ndtr(z), rel=1e-12, abs=error)
