import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayestreat.textbook.roy_joint import restricted_inverse_wishart

SCALE = np.array([[4.0, -1.5, 1.2], [-1.5, 3.0, -0.8], [1.2, -0.8, 2.0]])
FREE = ([0, 0, 0, 1, 1], [0, 1, 2, 1, 2])


def by_partition(rng, df, size):
    """The outcomes' covariance given V_D, and their regression on it, are free of Var(V_D)."""
    slope = SCALE[:2, 2] / SCALE[2, 2]
    given_v = stats.invwishart.rvs(df, SCALE[:2, :2] - np.outer(slope, SCALE[:2, 2]), size, rng)
    noise = np.linalg.cholesky(given_v / SCALE[2, 2]) @ rng.standard_normal((size, 2, 1))
    column = np.concatenate([slope[:, None] + noise, np.ones((size, 1, 1))], axis=1)
    return column * column.transpose(0, 2, 1) + np.pad(given_v, [(0, 0), (0, 1), (0, 1)])


def by_rejection(rng, df, size):
    """The definition: unrestricted draws whose last variance happens to be close to one."""
    draws = stats.invwishart.rvs(df, SCALE, 150 * size, rng)
    return draws[np.abs(draws[:, 2, 2] - 1) < 0.01]


def least_p_value(first, second):
    pairs = zip(first[:, *FREE].T, second[:, *FREE].T, strict=True)
    determinants = np.linalg.det(first), np.linalg.det(second)
    return min(stats.ks_2samp(*pair).pvalue for pair in [*pairs, determinants])


@pytest.mark.parametrize(
    "other", [by_partition, pytest.param(by_rejection, marks=pytest.mark.slow)]
)
def test_agrees_with_an_independent_construction(other):
    rng = np.random.default_rng(1)
    ours = np.array([restricted_inverse_wishart(rng, 5, SCALE) for _ in range(3000)])
    assert least_p_value(ours, other(rng, 5, 3000)) > 1e-4
    assert least_p_value(ours, by_partition(rng, 6, 3000)) < 1e-4  # the comparison has power


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(3, 5000), st.floats(-6, 6))
def test_every_draw_is_a_covariance_with_unit_last_variance(seed, df, log_units):
    units = np.array([10**log_units, 10**log_units, 1])
    rng = np.random.default_rng(seed)
    draw = restricted_inverse_wishart(rng, df, SCALE * np.outer(units, units))
    assert draw[2, 2] == pytest.approx(1, abs=1e-10)
    assert np.linalg.eigvalsh(draw / np.outer(units, units)).min() > 0
