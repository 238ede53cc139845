"""A term is evaluated in its column's own type, on the rows where it has a value."""

import pickle
import re
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.inputs.panels import read_panel
from bayestreat.inputs.selection import read_choices, read_selection
from tests.support.catalogue import (
    MODELS,
    WITH_FORMULAS,
    WITH_OUTCOMES,
    brief,
    fit,
    heard,
    numbers,
    people,
    quietly,
)

every_model = pytest.mark.parametrize("model", WITH_FORMULAS)


def frame():
    data = people()
    income = (data["id"] % 11 + 0.5).mask(data["id"] % 4 == 0)
    region = (data["id"] % 3).map({0: "east", 1: "west"})
    return data.assign(k=data["id"] % 5, inc=income, region=region)


def matrix(terms, data):
    return read_choices(f"d ~ {terms}", data).w.matrix[:, 1:]


def filled(values):
    return values.fillna(0)


def is_high(values):
    return values >= 3.3


OUTSIDE = {
    "C(pd.cut(x, [-15, 0, 15]))": "-15 < x <= 15",
    "pd.cut(x, [-15, 0, 15], labels=['low', 'high'])": "-15 < x <= 15",
    "C(pd.cut(x, [-15, 0, 15], labels=False))": "-15 < x <= 15",
    "C(k, levels=[3, 1, 2])": "1 <= k <= 3",
    "factor(k, levels=c(1, 2)):x": "1 <= k <= 2",
    "C(k.map({0: 'none', 4: 'all'}))": "k in (0, 4)",
}


@pytest.mark.parametrize("model", ["heckman", "mte", "roy_joint", "roy_panel"])
@pytest.mark.parametrize("term", OUTSIDE)
@pytest.mark.parametrize("equation", ["outcome", "treatment"])
def test_rows_in_no_level_are_dropped_and_counted(model, term, equation):
    inside = frame().query(OUTSIDE[term])
    formulas = ["y ~ center(id)", "d ~ center(id) + z"]
    formulas[equation == "treatment"] += f" + {term}"
    options = {"unit": "id", "time": "t", "restricted": True} if model == "roy_panel" else {}
    if model == "mte":
        options = {"accept": "misfit"}  # x affects y, so its bins are no instruments
    found, expected = (quietly(model, *formulas, data, **options) for data in (frame(), inside))
    assert (found.rows.used, found.rows.dropped) == (len(inside), 600 - len(inside))
    pd.testing.assert_frame_equal(found.summary(), expected.summary())


def test_bins_that_follow_the_rows_and_leave_some_out_are_refused():
    with pytest.raises(bt.InputError, match="change with the rows"):
        bt.probit("d ~ C(pd.cut(x, np.quantile(x, [0, 0.5, 1])))", frame())


@pytest.mark.parametrize("term", ["C(floor(x / 10))", "C(x // 10)", "C(x.round(-1))", "C(x)"])
def test_a_new_level_of_a_computed_category_is_refused(term):
    data = frame().assign(x=lambda rows: rows["x"].round(-1))
    with pytest.raises(bt.InputError, match=r"no level (8|80) of '.*x"):
        brief("probit", data, x=term).predict({"x": [80], "z": [0]})
    result = heard("mte", data, x="1", z=f"{term} + z", accept=["misfit", "extrapolation"])[0]
    for ask in (lambda: result.policy_effect(to=80), lambda: result.late(high=80)):
        with pytest.raises(bt.InputError, match="no level"):
            ask()


def test_a_policy_cannot_leave_the_bins():
    formulas = "y ~ 1", "d ~ C(pd.cut(x, [-21, 0, 20])) + z"
    result = quietly("mte", *formulas, frame(), accept="misfit")
    with pytest.raises(bt.InputError, match="no level for those values"):
        result.policy_effect(shift=1)


income = frame()["inc"]
FILLS = {
    "inc.fillna(0)": income.fillna(0),
    "inc.isna()": income.isna(),
    "is.na(inc)": income.isna(),
    "np.nan_to_num(inc)": income.fillna(0),
    "ifelse(is.na(inc), 0, inc)": income.fillna(0),
    "np.where(np.isnan(inc), 0, inc)": income.fillna(0),
    "inc.fillna(inc.median())": income.fillna(income.median()),
    "ifelse(is.na(inc), median(inc), inc)": income.fillna(income.median()),
    "inc.replace(np.nan, 0)": income.fillna(0),
    "log(inc.fillna(1))": np.log(income.fillna(1)),
    "I(inc.fillna(9) > 5)": income.fillna(9) > 5,
    "filled(inc)": income.fillna(0),
    "I(region.fillna('west') == 'west')": frame()["region"] != "east",
}


@pytest.mark.parametrize("term", FILLS)
def test_a_term_that_fills_gaps_keeps_their_rows(term):
    found = read_choices(f"d ~ {term}", frame())
    np.testing.assert_allclose(found.w.matrix[:, 1], FILLS[term])


@pytest.mark.parametrize(
    "terms", ["I(inc > 5)", "is_high(inc)", "inc.isin([1.5])", "inc + inc.fillna(0):x", "log(inc)"]
)
def test_any_other_term_drops_them(terms):
    assert read_choices(f"d ~ {terms}", frame()).rows.used == income.notna().sum()


@every_model
def test_filling_in_the_formula_is_filling_first_in_every_model(model, tmp_path):
    data = frame()
    ready = data.assign(a=income.fillna(0), b=income.isna(), c=data["region"].fillna("none"))
    result = heard(model, data, x="inc.fillna(0) + inc.isna() + C(region.fillna('none'))")[0]
    expected = heard(model, ready, x="a + b + c")[0]
    np.testing.assert_array_equal(result.summary()["mean"], expected.summary()["mean"])
    result.save(tmp_path / "fit.zip")
    copy = bt.load_fit(tmp_path / "fit.zip")
    assert repr(copy) == repr(result)
    if model == "probit":
        np.testing.assert_allclose(copy.predict(data), expected.predict(ready))


def test_an_instrument_and_an_outcome_can_be_filled():
    data = frame().assign(z=lambda rows: rows["z"].mask(rows["id"] % 9 == 0))
    data["y"] = data["y"].mask(data["id"] % 8 == 0)
    result = heard("mte", data, y="y.fillna(0)", z="z.fillna(0)")[0]
    expected = heard("mte", data.fillna({"y": 0, "z": 0}))[0]
    np.testing.assert_allclose(numbers(result), numbers(expected))


def grades(dtype="float32"):
    return people().assign(gpa=lambda rows: ((28 + rows["id"] % 11) / 10).astype(dtype))


@settings(max_examples=60)
@given(st.integers(29, 37), st.sampled_from([3, 10]), st.sampled_from([">", ">=", "==", "<", "!="]))
def test_single_precision_compares_as_it_does_in_pandas(top, bottom, sign):
    data = people().assign(v=lambda rows: ((28 + rows["id"] % 11) / bottom).astype("float32"))
    cut = top / bottom
    stored = float(np.float32(cut))
    expected = eval(f"v {sign} cut", {"v": data["v"], "cut": cut})
    for threshold in (f"{top}/{bottom}", repr(cut), repr(stored), "cut", "stored"):
        found = read_choices(f"d ~ I(v {sign} {threshold})", data).w.matrix[:, 1]
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "term", ["I(gpa >= 3.3)", "is_high(gpa)", "gpa.between(3.3, 4)", "I(floor(gpa * 10) >= 33)"]
)
@pytest.mark.parametrize(
    "container",
    [lambda rows: rows, lambda rows: rows.astype({"gpa": "Float32"}), pl.from_pandas, pa.table],
)
def test_single_precision_reaches_a_threshold_in_any_term_and_table(term, container):
    found = read_choices(f"d ~ {term}", container(grades())).w.matrix[:, 1]
    np.testing.assert_array_equal(found, grades("float64")["gpa"] >= 3.3)


def test_single_precision_labels_and_new_rows_are_their_decimals():
    result = brief("probit", grades(), x="C(gpa)")
    assert "C(gpa)[T.3.3]" in result.draws
    row = result.predict()[grades("float64").eval("gpa == 3.3 and z == 1")].head(1)
    for dtype in ("float32", "float64"):
        new = {"gpa": np.array([3.3], dtype), "z": [1]}
        np.testing.assert_array_equal(result.predict(new), row)


def test_arithmetic_on_single_precision_is_done_in_double():
    data = people().assign(year=lambda rows: (2000 + rows["id"] % 20).astype("float32"))
    np.testing.assert_array_equal(matrix("I(year**3)", data)[:, 0], data["year"].astype(float) ** 3)


def firms(count=8):
    return people().assign(firm=lambda rows: 10**17 + 3 * (rows["id"] % count))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "int64[pyarrow]", object])
def test_long_codes_stay_distinct(model, dtype):
    short = firms().assign(firm=lambda rows: rows["firm"] % 100)
    options = {"covariates": "firm"} if model == "gp_mte" else {"x": "C(firm)"}
    found = heard(model, firms().astype({"firm": dtype}), **options)[0]
    np.testing.assert_array_equal(numbers(found), numbers(heard(model, short, **options)[0]))


def test_long_codes_stay_distinct_with_gaps_in_terms_and_when_stored(tmp_path):
    data = firms().astype({"firm": "Int64"})
    data.loc[0, "firm"] = pd.NA
    for table in (data, pl.from_pandas(data), pa.table(data).replace_schema_metadata()):
        assert matrix("C(firm)", table).shape == (599, 7)
    assert matrix("C(firm // 10)", data).shape == (599, 2)
    assert matrix(f"I(firm == {10**17 + 3})", firms()).sum() == 76
    result = brief("probit", data, x="C(firm)")
    result.save(tmp_path / "fit.zip")
    for copy in (bt.load_fit(tmp_path / "fit.zip"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(copy.predict(data[1:]), result.predict())


def test_long_codes_that_floats_have_merged_are_refused():
    data = firms(40).astype({"firm": float})
    for model, options in (("probit", {"x": "C(firm)"}), ("mte", {"cluster": "firm"})):
        with pytest.raises(bt.InputError, match=r"'firm' holds long codes.*dtype="):
            fit(model, data, **options)


@given(st.integers(0, 2**32), st.integers(2, 5), st.sampled_from(["pmax", "pmin"]))
@settings(max_examples=15)
def test_pmax_and_pmin_take_every_column_and_change_none(seed, count, function):
    names = list("abcef")[:count]
    data = people().join(
        pd.DataFrame(np.random.default_rng(seed).normal(size=(600, count)), columns=names)
    )
    before = data.copy()
    found = matrix(f"{function}({', '.join(names)})", data)[:, 0]
    np.testing.assert_array_equal(found, data[names].agg(function[1:], axis="columns"))
    pd.testing.assert_frame_equal(data, before)


def long():
    rows = people().merge(pd.DataFrame({"half": [0, 2]}), how="cross")
    rng = np.random.default_rng(0)
    return rows.assign(t=rows["t"] + rows["half"], v=rng.normal(size=1200), y=rng.normal(size=1200))


def panel(outcome, treatment="d ~ z", data=None, **options):
    data = long() if data is None else data
    return read_panel(outcome, treatment, data, "id", "t", **options)


@pytest.mark.parametrize(
    "term",
    ["v.shift(fill_value=0)", "np.cumsum(v)", "v.diff().fillna(0)", "np.roll(v, 1)", "lag(v)"],
)
def test_a_term_that_runs_across_units_is_refused_in_each_formula(term):
    for formulas in ({"outcome": f"y ~ {term}"}, {"treatment": f"d ~ z + {term}"}):
        with pytest.raises(bt.InputError, match=re.escape(term) + ".*runs across units"):
            panel(**{"outcome": "y ~ 1"} | formulas)
    with pytest.raises(bt.InputError, match=r"random formula.*runs across units"):
        panel("y ~ 1", random=term)


def test_a_term_within_units_follows_the_periods_unless_rows_are_dropped():
    term = "v.groupby(id).shift(fill_value=0)"
    in_order = long().sort_values(["id", "t"])
    found = panel(f"y ~ {term}", data=long().sample(frac=1, random_state=0)).x.matrix[:, 1]
    np.testing.assert_array_equal(found, in_order.groupby("id")["v"].shift(fill_value=0))
    gappy = long().assign(y=lambda rows: rows["y"].mask(rows.index == 5))
    with pytest.raises(bt.InputError, match="some are dropped"):
        panel(f"y ~ {term}", data=gappy)
    with pytest.raises(bt.InputError, match="some are dropped"):
        read_selection(f"y ~ {term}", "d ~ z", gappy)
    with pytest.raises(bt.InputError, match="only each unit's first period"):
        panel("y ~ 1", "d ~ z + v.groupby(id).transform('mean')")


def test_a_unit_that_is_dropped_whole_leaves_the_others_their_lags():
    rows = long().sort_values(["id", "t"])
    is_lost = rows["id"] == rows["id"].iloc[0]
    gappy = rows.assign(z=rows["z"].mask(is_lost))
    found = panel("y ~ v.groupby(id).shift(fill_value=0)", data=gappy).x.matrix[:, 1]
    np.testing.assert_array_equal(found, rows[~is_lost].groupby("id")["v"].shift(fill_value=0))


def test_ranks_may_break_ties_by_the_order_of_the_rows_that_are_used():
    data = people().assign(x=lambda rows: rows["x"].round().mask(rows.index == 5))
    found = matrix("pd.qcut(x.rank(method='first'), 4, labels=False)", data)[:, 0]
    quartiles = pd.qcut(data["x"].dropna().rank(method="first"), 4, labels=False)
    np.testing.assert_array_equal(found, quartiles)
    with pytest.raises(bt.InputError, match="some are dropped"):
        matrix("x.shift(fill_value=0).rank()", data)


def test_a_saved_fit_keeps_the_order_of_a_variables_levels(tmp_path):
    grades = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    data = people().assign(k=pd.Series(["low", "mid", "high"] * 200, dtype=grades))
    fit = bt.probit("d ~ z + I(k >= 'mid')", data, seed=0)
    fit.save(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(bt.load_fit(tmp_path / "fit.zip").predict(data), fit.predict())


def test_a_fit_with_no_result_by_row_saves_no_labels(tmp_path):
    data = people().rename(index="patient-{}".format)
    bt.heckman("y ~ x", "d ~ x + z", data).save(tmp_path / "fit.zip")
    with zipfile.ZipFile(tmp_path / "fit.zip") as archive:
        assert not any(b"patient" in archive.read(name) for name in archive.namelist())


STAGES = ["base", "mid", "end", "after"]


@pytest.mark.parametrize(
    "declare",
    [
        lambda rows: rows.astype({"t": pd.CategoricalDtype(STAGES)}),
        lambda rows: rows.astype({"t": pd.CategoricalDtype(STAGES, ordered=True)}),
        lambda rows: pa.table(rows.astype({"t": pd.CategoricalDtype(STAGES)})),
        lambda rows: pl.from_pandas(rows).cast({"t": pl.Enum(STAGES)}),
    ],
)
def test_periods_come_in_their_declared_order(declare):
    named = long().assign(t=lambda rows: np.array(STAGES)[rows["t"] - 1])[::-1]
    found = panel("y ~ v", "d ~ z + v", declare(named.reset_index(drop=True)))
    assert found.periods.tolist() == STAGES
    np.testing.assert_array_equal(found.w.matrix, panel("y ~ v", "d ~ z + v").w.matrix)


def test_categories_that_pandas_sorted_do_not_overrule_the_numbers_in_them():
    waves = long().assign(t=lambda rows: (rows["t"] + 7).map("wave {}".format).astype("category"))
    assert panel("y ~ v", data=waves).periods.tolist() == [f"wave {t}" for t in range(8, 12)]


@pytest.mark.parametrize("levels", [[11, 12, 1, 2], ["pre3", "pre2", "pre1", "pre0"]])
def test_a_declared_order_against_the_numbers_must_be_confirmed_if_it_matters(levels):
    data = long().assign(t=lambda rows: pd.Categorical.from_codes(rows["t"] - 1, levels))
    assert panel("y ~ v", data=data).periods.tolist() == levels
    with pytest.raises(bt.InputError, match=r"no evident order.*ordered pandas.Categorical"):
        panel("y ~ v", "d ~ z + v", data)


@pytest.mark.parametrize("levels", [[0, 1, 3, 9], [-1, 0, 1, 2], ["98", "99", "00", "01"]])
def test_honest_periods_are_not_taken_for_codes(levels):
    times = pd.Categorical.from_codes(long()["t"] - 1, levels, ordered=levels[0] == "98")
    assert panel("y ~ v", data=long().assign(t=times)).periods.tolist() == levels


def test_units_may_be_pairs():
    pairs = long().assign(id=lambda rows: list(zip(rows["id"] // 9, rows["id"] % 9, strict=True)))
    np.testing.assert_array_equal(panel("y ~ v", data=pairs).y, panel("y ~ v").y)


@pytest.mark.parametrize("model", WITH_OUTCOMES)
@pytest.mark.parametrize("arm", [0, 1])
def test_an_outcome_that_one_arm_lacks_is_sample_selection(model, arm):
    data = people().assign(y=lambda rows: rows["y"].mask(rows["d"] == arm))
    with pytest.raises(bt.InputError, match=f"'y' is missing.*'d' is {arm}.*sample selection"):
        fit(model, data)


def test_so_it_is_under_a_transform_and_a_control_that_one_arm_lacks_is_named():
    data = people().assign(wage=lambda rows: np.exp(rows["y"]).where(rows["d"] == 1))
    lost = f"'wage' is missing in all {(data['d'] == 0).sum()} rows where"
    with pytest.raises(bt.InputError, match=f"{lost}.*sample selection"):
        bt.heckman("log(wage) ~ x", "I(d > 0) ~ x + z", data)
    with pytest.raises(bt.InputError, match=f"{lost} 'd' is 0.*leave it out"):
        bt.probit("d ~ x + wage", data)


@pytest.mark.parametrize("model", WITH_OUTCOMES)
@pytest.mark.parametrize("spell", [int, "site {}".format])
def test_levels_in_one_arm_are_counted_and_no_spelling_is_guessed(model, spell):
    def refusal(lonely):
        site = np.where(people(600)["id"] < lonely, people(600)["id"] + 100, people(600)["id"] % 11)
        data = people(600).assign(s=[spell(number) for number in site])
        with pytest.raises(bt.InputError) as caught:
            fit(model, data, **{"covariates": "s"} if model == "gp_mte" else {"x": "C(s)"})
        return str(caught.value)

    assert re.search("30 values of 's' occur only.*60 rows in all", refusal(30))
    assert "100" in refusal(1)
    assert "misspelling" not in refusal(1)


@pytest.mark.parametrize("model", ["mte", "gp_mte"])
def test_one_level_of_clustering_is_offered(model):
    with pytest.raises(bt.InputError, match=r"One level of clustering is offered.*'id', 't'"):
        fit(model, people(), cluster=["id", "t"])
    listed, named = (heard(model, people(), cluster=cluster)[0] for cluster in (["id"], "id"))
    assert repr(listed) == repr(named)


@pytest.mark.parametrize("names", [pd.Index, np.array, pd.Series, set, iter, dict.fromkeys])
def test_covariates_may_be_any_sequence_of_names(names):
    found = heard("gp_mte", frame(), covariates=names(["k", "t"]))[0]
    assert repr(found) == repr(heard("gp_mte", frame(), covariates=["k", "t"])[0])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("first", ["y", "t"])
def test_columns_that_a_trailing_separator_shifted_are_refused(model, first, tmp_path):
    data = people().assign(a=0, b=0)
    text = data[[first, *data.columns.drop(first)]].to_csv(index=False, lineterminator=",\n")
    (tmp_path / "data.csv").write_text(text.replace(",\n", "\n", 1))
    with pytest.raises(bt.InputError, match=r"index_col=False.*accept='shifted'"):
        fit(model, pd.read_csv(tmp_path / "data.csv"))
    meant = people().assign(blank=np.nan).set_axis(np.arange(600) / 7)
    assert heard(model, meant, accept="shifted")[0].rows.used == 600
