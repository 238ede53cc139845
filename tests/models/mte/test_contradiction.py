"""Instruments that no curves could explain are refused, and sound ones are not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from benchmarks.calibration.designs.tuning import FAULTS
from tests.models.mte.examples import fit, with_warnings


def two_coins(direct, slope=0.0, seed=0, n=20_000):
    """``z2`` shifts the outcome by ``direct``. The MTE falls by ``slope`` with each unit of v."""
    rng = np.random.default_rng(seed)
    x, v, noise = rng.normal(size=(3, n))
    z1, z2 = rng.integers(2, size=(2, n))
    d = v < 0.5 * x + 0.9 * z1 + 0.5 * z2 - 0.7
    y = x + d * (1 - slope * v) + 0.8 * v + 0.6 * noise + direct * z2
    return pd.DataFrame({"y": y, "d": d, "x": x, "z1": z1, "z2": z2})


def test_an_instrument_with_its_own_effect_is_refused_with_the_evidence():
    with pytest.raises(bt.InputError, match=r"contradict one another.*2SLS.*accept='misfit'"):
        fit(two_coins(0.3), x="x", z="z1 + z2")


def test_the_refusal_can_be_waived_and_its_advice_gives_the_truth():
    data = two_coins(0.3)
    waived = with_warnings(data, x="x", z="z1 + z2", accept="misfit")[0]
    assert "contradict one another" in " ".join(waived.notes)
    late = fit(data, x="x + z2", z="z1").effects().loc["LATE"]
    assert abs(late["mean"] - 1) < 4 * late["sd"] < 0.25


@settings(max_examples=6)
@given(seed=st.integers(0, 999), slope=st.sampled_from([0, 1, -3]))
def test_valid_instruments_with_different_compliers_are_fitted(seed, slope):
    result = fit(two_coins(0, slope, seed), x="x", z="z1 + z2")
    assert "contradict" not in " ".join(result.notes)


def test_compliers_with_an_impossible_mean_are_refused():
    counts = [(0, 0, 0, 2000), (0, 0, 1, 6000), (0, 1, 0, 1000), (0, 1, 1, 1000)]
    counts += [(1, 0, 0, 6000), (1, 0, 1, 1000), (1, 1, 0, 1500), (1, 1, 1, 1500)]
    data = pd.DataFrame(counts, columns=["z", "d", "y", "n"])
    with pytest.raises(bt.InputError, match="contradicts the outcome's limits"):
        fit(data, x="1", counts="n")


def test_a_sound_bench_is_not_refused_for_its_extreme_judges():
    """Beside an effect for each judge, scores that leave each case out would seem to conflict."""
    design = FAULTS["offices"]
    for seed in range(6):
        sample = design.draw(np.random.default_rng(seed))[0]
        assert "contradict" not in " ".join(design.fit(sample).notes)


def test_one_judge_in_twenty_with_an_effect_of_his_own_is_refused():
    rng = np.random.default_rng(0)
    judge = rng.integers(20, size=20_000)
    v, noise = rng.normal(size=(2, 20_000))
    d = v < np.linspace(-0.6, 0.6, 20)[judge]
    data = pd.DataFrame({"y": d + 0.8 * v + 0.6 * noise, "d": d, "judge": judge})
    assert "contradict" not in " ".join(fit(data, x="1", z="C(judge)").notes)
    with pytest.raises(bt.InputError, match=r"contradict one another.*T\.7"):
        fit(data.eval("y = y + 0.4 * (judge == 7)"), x="1", z="C(judge)")
