import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.results import convergence, tables


@given(st.integers(2, 5), st.integers(8, 121), st.integers(0, 1000), st.integers(-100, 100))
def test_mixing_is_arvizs_in_any_units(chains, length, seed, power):
    draws = np.random.default_rng(seed).standard_t(3, (chains, length)).cumsum(axis=1)
    unit = 2.0**power  # which rounds nothing, and so breaks no tie among the ranks
    expected = [unit * array_stats.mcse(draws), array_stats.ess(draws), array_stats.rhat(draws)]
    np.testing.assert_allclose(bt.mixing({"a": unit * draws}).loc["a"], expected, rtol=1e-9)


@pytest.mark.parametrize("draws", [np.zeros((2, 9)), {"a": np.zeros(9)}, {"a": np.eye(9)[None]}])
def test_mixing_refuses_what_is_not_chains_by_name(draws):
    with pytest.raises(bt.InputError, match="must"):
        bt.mixing(draws)


def test_one_chain_is_compared_with_itself():
    drifting = np.arange(200.0)[None] + np.random.default_rng(0).normal(size=200)
    assert tables.mixing({"a": drifting}).loc["a", "r_hat"] > 1.5


def test_chains_stuck_apart_get_a_warning_and_a_constant_does_not():
    noise = np.random.default_rng(0).normal(size=(4, 1000))
    table = tables.mixing({"fine": noise, "fixed": 0 * noise, "stuck": 0 * noise + np.c_[:4]})
    assert table.loc["fixed"].isna().all()
    assert convergence.chain_warnings(table.drop("stuck"), "auto") == []
    (warning,) = convergence.chain_warnings(table, "gibbs")
    assert "'stuck'" in warning
    assert "method='auto'" in warning


def test_an_interval_has_its_level():
    row = tables.describe({"a": np.linspace(0, 1, 1001)}, level=0.8).loc["a"]
    assert (row["lower"], row["upper"]) == pytest.approx((0.1, 0.9))
