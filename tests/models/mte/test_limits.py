"""No mean potential outcome, and so no effect, leaves what the outcome's limits allow."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from tests.models.mte.examples import fit, people, with_warnings

# Sommer and Zeger's (1991) trial, as tabulated by Imbens and Rubin (1997).
VITAMIN_A = pd.DataFrame(
    [
        (0, 0, 0, 74),
        (0, 0, 1, 11_514),
        (1, 0, 0, 34),
        (1, 0, 1, 2385),
        (1, 1, 0, 12),
        (1, 1, 1, 9663),
    ],
    columns=["z", "d", "y", "n"],
)


def test_vitamin_a_stays_within_what_is_possible():
    result = fit(VITAMIN_A, x="1", counts="n")
    assert result.draws["y1:mean"].max() <= 1
    effects = result.effects()
    bounds = result.bounds()
    # Balke and Pearl (1997) report bounds of -0.1946 and 0.0054.
    assert bounds.loc["ATE", ["least", "greatest"]].tolist() == pytest.approx(
        [-0.1946, 0.0054], abs=5e-5
    )
    assert bounds.loc["ATE", "lower"] < effects.loc["ATE", "lower"]
    assert effects.loc["ATE", "upper"] < bounds.loc["ATE", "upper"]
    wald, se = result.classical().loc["2SLS"]
    assert abs(effects.loc["LATE", "mean"] - wald) < 0.25 * se


@settings(max_examples=8)
@given(seed=st.integers(0, 999), rate=st.sampled_from([0.015, 0.3, 0.99]))
def test_a_binary_outcomes_means_are_probabilities(seed, rate):
    data = people(2000, seed)
    data["y"] = np.random.default_rng([seed, 1]).random(2000) < rate
    result = with_warnings(data, z="I(z > 0)")[0]
    for name in ("y0:mean", "y1:mean"):
        assert result.draws[name].min() >= 0 and result.draws[name].max() <= 1
    for table in (result.effects(), result.mte([0.001, 0.5, 0.999])):
        assert table[["lower", "upper"]].abs().max(axis=None) <= 1


def test_one_limit_binds_and_a_distant_pair_changes_nothing():
    data = people().assign(y=lambda f: (f["y"] - 4).clip(lower=0), z=lambda f: f["z"] > 0)
    free = fit(data)
    assert free.draws["y0:mean"].min() < 0
    assert fit(data, limits=(0, None)).draws["y0:mean"].min() >= 0
    pd.testing.assert_frame_equal(fit(data, limits=(-1e9, 1e9)).effects(), free.effects())


def test_tables_do_not_depend_on_the_seed():
    first, second = (fit(VITAMIN_A, x="1", counts="n", seed=seed) for seed in (1, 2))
    pd.testing.assert_frame_equal(first.effects(), second.effects())


def test_a_saved_fit_keeps_its_limits_and_counts(tmp_path):
    result = fit(VITAMIN_A, x="1", counts="n")
    result.save(tmp_path / "fit.zip")
    loaded = bt.load_fit(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(loaded.effects(), result.effects())
    pd.testing.assert_frame_equal(loaded.bounds(), result.bounds())
