"""Reading a long data frame, and the paper's simulated design."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayestreat import InputError
from bayestreat.inputs.panels import check_every_period, read_panel
from bayestreat.simulate import chib_jacobi

DATA = chib_jacobi(40, 1)
PERIODS = {
    "years": lambda t: t + 1988,
    "dates": lambda t: pd.to_datetime((t + 1988).astype(str)),
    "dates as text": lambda t: t.map("2001-{:02}-15".format),
    "waves": lambda t: (t + 7).map("wave {}".format),
    "numbers as text": lambda t: (t + 7).astype(str),
    "negative": lambda t: (t - 3).map("month {}".format),
    "ordered": lambda t: pd.Categorical.from_codes(t - 1, list("dcba"), ordered=True),
}


def read(data, treatment="d ~ v1 + v2 + z", **options):
    options = {"unit": "id", "time": "t", "random": "1 + v1"} | options
    return read_panel("y ~ v1 + v2", treatment, data, **options)


def assert_same(first, second):
    for name in ("y", "d", "unit", "period"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    for name in ("x", "w", "r"):
        np.testing.assert_array_equal(getattr(first, name).matrix, getattr(second, name).matrix)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_the_order_of_rows_never_matters(seed):
    shuffled = DATA.sample(frac=1, random_state=seed).set_axis([0] * len(DATA))
    before = shuffled.copy()
    assert_same(read(shuffled), read(DATA))
    pd.testing.assert_frame_equal(shuffled, before)


@pytest.mark.parametrize("coding", PERIODS)
def test_periods_may_be_dates_or_text(coding):
    assert_same(read(DATA.assign(t=PERIODS[coding](DATA["t"]))[::-1]), read(DATA))


def test_text_periods_in_no_evident_order_matter_only_for_a_changing_covariate():
    seasons = DATA.assign(t=DATA["t"].map({1: "spring", 2: "summer", 3: "autumn", 4: "winter"}))
    assert len(read(seasons, "d ~ v2 + z").periods) == 4
    with pytest.raises(InputError, match=r"'v1'.*no evident order"):
        read(seasons)


def test_the_treatment_equation_reads_the_first_period():
    assert read(DATA).w.matrix[:, 1] == pytest.approx(DATA.query("t == 1")["v1"])


def test_a_baseline_row_needs_no_outcome_and_may_alone_hold_the_treatment():
    base = DATA.query("t == 1").assign(t=0, y=np.nan)
    panel = read(pd.concat([DATA.assign(d=np.nan, z=np.nan), base]))
    assert_same(panel, read(DATA))
    assert panel.periods.tolist() == [1, 2, 3, 4]


def test_missing_periods_are_skipped_and_lost_units_are_counted():
    holes = DATA.copy()
    holes.loc[holes.eval("(id == 3 and t == 2) or id == 5"), "y"] = np.nan
    holes.loc[holes["id"] == 7, "z"] = np.nan
    panel = read(holes[~holes.eval("id == 9 and t == 1")])
    assert (len(panel.y), panel.dropped_units, panel.late_units) == (150, 2, 1)
    assert panel.spread(np.ones(150))[:, 2].tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.concat([DATA, DATA[25:26]]), {}, "'id' 7 has more than one row for 't' 2"),
        (DATA.assign(d=DATA["d"] ^ DATA.eval("id == 12 and t == 3")), {}, r"1 unit\(s\): 12"),
        (DATA, {"unit": "idd"}, "'id'"),
        (DATA, {"time": "id"}, "different columns"),
        (DATA, {"time": "v1"}, "limit is 60 periods"),
        (DATA.query("t < 3"), {}, "2 random effect"),
        (DATA.query("t == 1"), {"random": "1"}, "wide_to_long"),
        (DATA.assign(y=DATA["id"] % 5), {}, "never changes within a unit"),
        (DATA.assign(y=np.nan), {}, "'y' has no values"),
        (DATA.assign(d=DATA["d"] + 1), {}, "treated="),
    ],
)
def test_a_faulty_panel_is_refused_with_its_cause(data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, **options)


def test_a_period_that_one_arm_lacks_cannot_have_its_own_variance():
    with pytest.raises(InputError, match=r"among the treated when 't' is 4.*restricted=True"):
        check_every_period(read(DATA.query("d == 0 or t < 4")))


def test_the_design_treats_about_half_and_has_the_stated_effects():
    data = chib_jacobi(20_000, 1)
    gain = data.eval("y1 - y0").groupby(data["t"])
    assert ((gain.mean() - (1.75 + 0.5 * np.arange(1, 5))).abs() < 4 * gain.sem()).all()
    assert 0.45 < data["d"].mean() < 0.55


def test_the_design_refuses_correlations_that_no_covariance_has():
    with pytest.raises(InputError, match="sum to 1"):
        chib_jacobi(10, 1, rho0=0.5)
