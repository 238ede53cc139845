"""Columns that are not what they seem are named; honest ones pass without a word."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.inputs.rows.codes import missing_codes
from bayestreat.inputs.selection import read_choices
from tests.support.catalogue import (
    MODELS,
    WITH_FORMULAS,
    WITH_OUTCOMES,
    fit,
    heard,
    numbers,
    people,
)


def control(model, name):
    return {"covariates": name} if model == "gp_mte" else {"x": f"x + {name}"}


def planted(values, code, rows=4):
    return pd.Series(np.r_[[code] * rows, values[rows:]], name="v")


@pytest.mark.parametrize(
    ("model", "name"), [*((m, "x") for m in WITH_FORMULAS), *((m, "y") for m in WITH_OUTCOMES)]
)
@pytest.mark.parametrize("code", [999999, -99])
def test_a_missing_value_code_is_refused_with_its_count_unless_accepted(model, name, code):
    data = people()
    data[name] = planted(data[name], code)
    with pytest.raises(bt.InputError, match=f"{name!r} is {code} in 4 rows.*accept='codes'"):
        fit(model, data)
    report = " ".join(repr(heard(model, data, accept="codes")[0]).split())
    assert f"Accepted, with accept='codes': {name!r} is {code} in 4 rows" in report


def test_codes_in_a_weight_an_instrument_and_a_treatment():
    data = people()
    with pytest.raises(bt.InputError, match="'w' is 9999 in 4 rows"):
        fit("mte", data.assign(w=planted(data["id"] % 9 + 1, 9999)), weights="w")
    for model in MODELS:
        with pytest.raises(bt.InputError, match=r"'z' is 99 in [24]0 rows"):
            fit(model, data.assign(z=planted(data["z"], 99, 40)))
    with pytest.raises(bt.InputError, match=r"na_values=\[9\]"):
        fit("probit", data.assign(d=planted(data["d"], 9)))


@pytest.mark.parametrize("left", ["log(y)", "I(y > 20)"])
def test_a_code_is_named_before_the_term_that_it_spoils(left):
    data = people().assign(y=planted(people()["y"] + 20, -99))
    with pytest.raises(bt.InputError, match="'y' is -99 in 4 rows"):
        fit("heckman", data, y=left)
    with pytest.raises(bt.InputError, match="'y' is -99 in 4 rows"):
        bt.probit("I(y > 20) ~ x", data)


@pytest.mark.parametrize("terms", ["x + I(x == -99)", "x.replace(-99, 0)"])
def test_a_code_that_the_formula_deals_with_is_not_refused(terms):
    data = people().assign(x=planted(people()["x"], -99))
    assert read_choices(f"d ~ {terms}", data).rows.used == 600


def grouped(mark):
    labels = people()["id"] // 3 + 1
    if isinstance(mark, str):
        labels = labels.astype(str)
    return people().assign(g=labels.mask(labels.index < 30, mark))


@pytest.mark.parametrize("model", ["mte", "gp_mte"])
@pytest.mark.parametrize("mark", ["nan", ".", "None", "<NA>", ".a", "-99", -99, -1, 9999])
def test_rows_that_lack_a_cluster_do_not_become_one(model, mark):
    with pytest.raises(bt.InputError, match=f"'g' is {re.escape(repr(mark))} in 30 rows"):
        fit(model, grouped(mark), cluster="g")
    accepted = heard(model, grouped(mark), cluster="g", accept="codes")[0]
    renamed = heard(model, grouped("ward"), cluster="g")[0]
    np.testing.assert_allclose(numbers(accepted), numbers(renamed))


@pytest.mark.parametrize("labels", [range(1, 101), range(-50, 50), [*range(99), 5000]])
def test_honest_cluster_labels_pass(labels):
    data = people().assign(g=lambda rows: np.array(labels)[rows["id"] // 3])
    assert heard("mte", data, cluster="g")[0].rows.used == 600


def test_rows_that_lack_a_unit_do_not_become_one():
    data = people().assign(id=lambda rows: rows["id"].astype(str).replace("7", "nan"))
    with pytest.raises(bt.InputError, match="'id' is 'nan' in 2 rows"):
        fit("roy_panel", data)


def test_accept_takes_only_its_words():
    for accept in ("code", ["codes", 3], True):
        with pytest.raises(bt.InputError, match="accept takes one of 'codes'"):
            fit("heckman", people(), accept=accept)


PENSIONS = bt.load("401k")


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (PENSIONS["nettfa"], 999999),
        (PENSIONS["nettfa"], -99),
        (PENSIONS["nettfa"], -9999),
        (PENSIONS["nettfa"], 99999.99),
        (PENSIONS["nettfa"], np.float32(99999999)),
        (PENSIONS["inc"] * 1000, -9),
        (PENSIONS["inc"] * 1000, -1),
        (np.log(PENSIONS["inc"]), -1),
        (np.log(PENSIONS["inc"]), 9),
        (PENSIONS["age"], 99),
        (PENSIONS["fsize"], 98),
        (PENSIONS["marr"], 9),
    ],
)
def test_codes_planted_in_real_columns(values, code):
    assert missing_codes(planted(values, code)) == [float(code)]


def test_a_code_inside_a_heavy_tail_and_several_codes_at_once():
    assert missing_codes(planted(PENSIONS["nettfa"] * 1000, 999999, 30)) == [999999]
    several = pd.Series(np.r_[PENSIONS["age"], -7, -8, -8, 997, 999])
    assert missing_codes(several) == [-8, -7, 997, 999]


@pytest.mark.parametrize("name", ["401k", "card", "mroz", "pima", "star", "vaso"])
def test_the_bundled_data_raise_no_alarm(name):
    for _, values in bt.load(name).select_dtypes("number").items():
        for units in (values, (values * 1000).round(), values.round()):
            assert missing_codes(units.astype(float)) == []


@given(st.integers(0, 2**32), st.floats(0, 0.9), st.floats(0.5, 3))
def test_heavy_tails_and_a_mass_at_zero_raise_no_alarm(seed, zeros, spread):
    rng = np.random.default_rng(seed)
    wealth = np.round(np.exp(rng.normal(9, spread, 2000))) * (rng.random(2000) > zeros)
    assert missing_codes(pd.Series(wealth)) == missing_codes(pd.Series(np.log1p(wealth))) == []


def dated(style, count=12):
    data = people()
    days = pd.date_range("2019-01-13", periods=count, freq="35D")
    return data.assign(day=days.strftime(style)[data["id"] % count])


@pytest.mark.parametrize("model", MODELS)
def test_dates_as_text_warn_and_still_give_their_dummies(model):
    data = dated("%Y-%m-%d", 4)
    result, said = heard(model, data, **control(model, "day"))
    assert "'day' holds dates as text" in said and "parse_dates=['day']" in said
    term = "day" if model == "gp_mte" else "C(day)"
    meant, said = heard(model, data.astype({"day": "category"}), **control(model, term))
    assert "dates" not in said
    np.testing.assert_array_equal(numbers(result), numbers(meant))


@pytest.mark.parametrize(
    "style",
    ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%b-%y", "%Y-%m", "%Ym%m", "%F %T"],
)
def test_dates_are_known_in_any_style(style):
    assert "parse_dates" in read_choices("d ~ day", dated(style)).rows.warnings[0]
    with pytest.raises(bt.InputError, match="parse_dates"):
        read_choices("d ~ day", dated(style, 280))
    with pytest.raises(bt.InputError, match="parse_dates"):
        fit("heckman", dated(style), y="day")


@pytest.mark.parametrize("model", WITH_FORMULAS)
def test_numbers_as_categories_are_asked_about(model):
    data = people().assign(age=lambda f: pd.Categorical(f["id"] % 12 + 20, ordered=True))
    for terms in ("age", "C(age)"):
        said = heard(model, data, x=f"x + {terms}")[1]
        assert ("write C(age)" in said and "astype(float)" in said) == (terms == "age")
    with pytest.raises(bt.InputError, match=r"astype\(float\).*C\(age\)"):
        fit(model, data, x="age + I(age**2)")


def test_a_design_that_fails_for_such_a_column_asks_too():
    data = people().assign(age=lambda f: pd.Categorical(f["id"] % 80))
    with pytest.raises(bt.InputError, match=r"write C\(age\).*convert_categoricals=False"):
        fit("heckman", data, x="age")


@pytest.mark.parametrize(
    "levels",
    [[1, 2, 3, 4], ["18-24", "25-34", "35-44"], ["May", "June", "July"], ["Male", "Female"]],
)
def test_ordinary_categories_raise_no_alarm(levels):
    data = people().assign(g=lambda f: pd.Categorical.from_codes(f["id"] % len(levels), levels))
    assert read_choices("d ~ g", data).rows.warnings == ()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("stray", ["North.", "Nroth", "Nörth"])
def test_a_stray_spelling_is_named_with_its_count_and_neighbour(model, stray):
    data = people().assign(g=lambda f: np.where(f["id"] % 2, "South", "North").astype(object))
    data.loc[0, "g"] = stray
    try:
        said = heard(model, data, **control(model, "g"))[1]
    except bt.InputError as error:
        said = str(error)
    assert f"'g' is {stray!r} in only 1 row, and 'North' in 299" in said


@pytest.mark.parametrize("model", WITH_OUTCOMES)
def test_a_level_that_one_arm_lacks_is_named_even_if_it_is_the_base(model):
    data = people().assign(g=lambda f: np.where(f["id"] % 2, "South", "North").astype(object))
    data.loc[0, "g"] = "(North, probably)"
    with pytest.raises(bt.InputError, match=r"probably\)', with 1 row in all.*of 'North'"):
        fit(model, data, **control(model, "g"))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("value", ["North", pd.Categorical(["N"] * 600, ["N", "S"]), 0, True])
def test_a_control_with_one_value_is_dropped_and_the_report_says_so(model, value):
    result, _ = heard(model, people().assign(g=value), **control(model, "g"))
    np.testing.assert_array_equal(numbers(result), numbers(heard(model, people())[0]))
    assert "so it is dropped from the controls" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("g*x", ("Intercept", "x")),
        ("C(one) + x:g", ("Intercept", "x")),
        ("zero*x", ("Intercept", "x")),
        ("0 + one + x", ("one", "x")),
        ("one:x", ("Intercept", "one:x")),
    ],
)
def test_a_constant_in_a_product_or_as_the_intercept(terms, names):
    assert read_choices(f"d ~ {terms}", people().assign(g="a", one=1, zero=0)).w.names == names


@pytest.mark.parametrize("model", WITH_OUTCOMES)
def test_an_instrument_with_one_value_is_still_refused(model):
    with pytest.raises(bt.InputError, match="'z' takes a single value"):
        fit(model, people().assign(z="North"))
