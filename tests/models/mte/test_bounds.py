"""The linear programme against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import bayestreat as bt
from tests.models.mte.examples import fit, people


def experiment(seed, values=2, slope=-0.5):
    rng = np.random.default_rng(seed)
    z, u = rng.integers(values, size=6000), rng.random(6000)
    d = u < np.linspace(0.25, 0.7, values)[z]
    y = rng.random(6000) < 0.35 + d * (0.15 + slope * (u - 0.5))
    return pd.DataFrame({"y": y * 1.0, "d": d * 1, "z": z, "w": rng.uniform(0.5, 2, 6000)})


def manski(data, low, high):
    """The tightest over the instrument's values of each mean's worst-case bounds."""

    def mean(values):
        return (values * data["w"]).groupby(data["z"]).sum() / data.groupby("z")["w"].sum()

    y0, y1 = (
        np.array([(seen + low * unseen).max(), (seen + high * unseen).min()])
        for seen, unseen in (
            (mean(data["y"] * (data["d"] == j)), mean(data["d"] != j)) for j in (0, 1)
        )
    )
    y, p = np.average(data[["y", "d"]], axis=0, weights=data["w"])
    return [y1 - y0[::-1], (y - y0[::-1]) / p, (y1 - y) / (1 - p)]


@settings(max_examples=10)
@given(
    seed=st.integers(0, 999), values=st.integers(2, 3), low=st.floats(-3, 0), high=st.floats(1, 9)
)
def test_the_bounds_are_manskis(seed, values, low, high):
    data = experiment(seed, values)
    found = fit(data, x="1", z="C(z)", weights="w").bounds(low, high)
    np.testing.assert_allclose(found.iloc[:3], manski(data, low, high), atol=1e-6)


def test_the_late_is_walds_and_a_falling_mte_bounds_the_other_types_by_it():
    data = experiment(0).assign(w=1)
    result, means = fit(data, x="1", z="z"), data.groupby("z").mean()
    wald, (p0, p1) = means["y"].diff()[1] / means["d"].diff()[1], means["d"]
    np.testing.assert_allclose(result.bounds().loc["LATE"], wald, atol=1e-6)
    always, never = (data.query(who)["y"].mean() for who in ("d > z", "d < z"))
    lowest = p0 * max(always - 1, wald) + (p1 - p0) * wald + (1 - p1) * (0 - never)
    highest = p0 * always + (p1 - p0) * wald + (1 - p1) * min(1 - never, wald)
    found = result.bounds(monotone="decreasing")
    np.testing.assert_allclose(found.loc["ATE"], [lowest, highest], atol=1e-6)
    pd.testing.assert_frame_equal(found, result.bounds(monotone={"mte": "decreasing"}))


def test_one_sided_noncompliance_fixes_the_att():
    data = experiment(0).assign(d=lambda f: f["d"] * f["z"])
    expected = (data["y"].mean() - data.query("z == 0")["y"].mean()) / data["d"].mean()
    np.testing.assert_allclose(fit(data, x="1").bounds().loc["ATT"], expected, atol=1e-6)


def test_a_direction_that_the_data_contradict_warns():
    result = fit(experiment(0, slope=-1), x="1")
    with pytest.warns(bt.FitWarning, match="contradict"):
        result.bounds(monotone={"y1": "increasing"})


def test_a_continuous_instrument_is_binned_and_the_bounds_hold_the_truth():
    data = people(20_000)
    y0 = data["x"] + 0.3 * data["v"] > 0
    y1 = data["x"] - data["v"] > -0.7
    found = fit(data.assign(y=np.where(data["d"], y1, y0))).bounds()
    assert list(found.index) == ["ATE", "ATT", "ATUT"]
    lower, upper = found.loc["ATE"]
    assert lower < y1.mean() - y0.mean() < upper < lower + 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"upper": 0.5}, "must enclose 'y'"),
        ({"lower": -np.inf}, "finite"),
        ({"monotone": True}, "monotone must be"),
        ({"monotone": "up"}, "'increasing', 'decreasing'"),
        ({"monotone": {"tau": "increasing"}}, "'y0', 'y1', 'mte'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bt.InputError, match=message):
        fit(experiment(0), x="1").bounds(**options)


@pytest.mark.parametrize("discrete", [True, False])
def test_monotone_means_given_the_controls(discrete):
    """Every MTE falls, but x raises take-up and cuts gains, so always-takers gain least."""
    rng = np.random.default_rng(0)
    (x, u), z = rng.random((2, 100_000)), rng.integers(2, size=100_000)
    x = x.round() if discrete else x
    d, gain = u < ndtr(2 * x + 0.8 * z - 1.4), 2.2 - 2 * x - 0.8 * u
    data = {"y": 0.2 * rng.normal(size=100_000) + d * gain, "d": d, "x": x, "z": z}
    found = fit(data, x="x").bounds(monotone="decreasing")
    for name, truth in {"ATE": gain.mean(), "ATT": gain[d].mean(), "ATUT": gain[~d].mean()}.items():
        assert found.loc[name, "lower"] < truth < found.loc[name, "upper"]


def test_too_few_rows_for_strata_is_said():
    with pytest.warns(bt.FitWarning, match="too few rows to form strata"):
        fit(people(200)).bounds(monotone="decreasing")
