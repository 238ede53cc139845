import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bayestreat.results import tables


@given(st.integers(2, 5), st.integers(40, 121), st.integers(0, 1000))
def test_mixing_is_arvizs_own_even_with_ties_and_odd_lengths(chains, length, seed):
    draws = np.random.default_rng(seed).standard_t(3, (chains, length)).cumsum(axis=1).round()
    expected = [array_stats.mcse(draws), array_stats.ess(draws), array_stats.rhat(draws)]
    np.testing.assert_allclose(tables.mixing({"a": draws}).loc["a"], expected, rtol=1e-9)


@pytest.mark.parametrize("length", [8, 9, 10, 13, 30, 501])
def test_mixing_is_arvizs_own_for_short_sticky_and_alternating_chains(length):
    noise, slopes = np.random.default_rng(length).normal(size=(2, length)), np.arange(-99, 100, 3)
    draws = {slope: signal.lfilter([1], [1, slope / 100], noise) for slope in slopes}
    measures = array_stats.mcse, array_stats.ess, array_stats.rhat
    expected = [[measure(chains) for measure in measures] for chains in draws.values()]
    np.testing.assert_allclose(tables.mixing(draws), expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_draws_that_nearly_tie_keep_their_ranks(seed):
    draws = np.random.default_rng(seed).normal(size=(4, 200))
    draws[0, 0] = -1e15  # seen from here, the others differ only in their last bits
    expected = [array_stats.ess(draws), array_stats.rhat(draws)]
    np.testing.assert_allclose(tables.mixing({"a": draws}).iloc[0, 1:], expected, rtol=1e-9)


def test_one_chain_is_compared_with_itself():
    drifting = np.arange(200.0)[None] + np.random.default_rng(0).normal(size=200)
    assert tables.mixing({"a": drifting}).loc["a", "r_hat"] > 1.5


def test_chains_stuck_apart_are_doubted_and_a_constant_is_not():
    noise = np.random.default_rng(0).normal(size=(4, 1000))
    table = tables.mixing({"fine": noise, "fixed": 0 * noise, "stuck": 0 * noise + np.c_[:4]})
    assert table.loc["fixed"].isna().all()
    assert tables.mixing_warnings(table.drop("stuck"), "auto") == []
    (doubt,) = tables.mixing_warnings(table, "gibbs")
    assert "'stuck'" in doubt
    assert "method='auto'" in doubt


def test_an_interval_has_its_level():
    row = tables.describe({"a": np.linspace(0, 1, 1001)}, level=0.8).loc["a"]
    assert (row["lower"], row["upper"]) == pytest.approx((0.1, 0.9))
