"""Awkward data, as `gp_mte` reads it."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from tests.models.gp.examples import fit, people

DATA = people()
CLEAN = fit(DATA)
CODINGS = {
    "bool": lambda s: s == 1,
    "float32": lambda s: s.astype("float32"),
    "nullable": lambda s: s.astype("Int8"),
    "yes/no": lambda s: [(["no", " No"], ["YES ", "yes"])[v][i % 2] for i, v in enumerate(s)],
    "true/false": lambda s: s.map({0: "FALSE", 1: "True"}),
    "unused category": lambda s: pd.Categorical(s, categories=[0, 1, 2]),
}


def assert_same(result, other=CLEAN):
    assert np.allclose(result.effects(), other.effects(), rtol=0, atol=1e-9)


def spoilt(name, value):
    return DATA.assign(**{name: DATA[name].astype(object).mask(DATA.index == 2, value)})


@pytest.mark.parametrize("name", ["d", "z"])
@pytest.mark.parametrize("coding", CODINGS)
def test_any_binary_coding_gives_the_same_draws(name, coding):
    result = fit(DATA.assign(**{name: CODINGS[coding](DATA[name])}))
    assert np.array_equal(result.effect_draws["ATE"], CLEAN.effect_draws["ATE"])


def test_the_instruments_labels_and_direction_do_not_matter():
    words = [(["lost", "Lost "], ["won", "WON"])[z][i % 2] for i, z in enumerate(DATA.z)]
    for z in (1 - DATA.z, 7.5 - DATA.z, words):
        assert_same(fit(DATA.assign(z=z)))


def test_treated_names_the_treated_label():
    assert_same(fit(DATA.assign(d=DATA.d.map({0: "untreated", 1: "treated"})), treated="treated"))
    assert_same(fit(DATA.assign(d=2 - DATA.d), treated=1))


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_row_order_and_index_do_not_matter_and_the_frame_is_untouched(seed):
    shuffled = DATA.sample(frac=1, random_state=seed).set_axis(np.arange(600) % 7)
    before = shuffled.copy()
    assert_same(fit(shuffled))
    pd.testing.assert_frame_equal(shuffled, before)


def test_counts_stand_for_repeated_rows():
    data = DATA.assign(n=np.arange(600) % 4, g=np.arange(600) // 10)
    rows = data.loc[data.index.repeat(data.n)]
    for options in ({}, {"cluster": "g", "covariates": "x"}):
        assert_same(fit(data, counts="n", **options), fit(rows, **options))


def test_a_dict_and_odd_names_work():
    columns = {"résultat net": DATA.y.to_numpy(), "a|b": DATA.d.tolist(), "<b>": DATA.z}
    result = bt.gp_mte("résultat net", "a|b", "<b>", columns)
    assert_same(result)
    assert result.cells().index[0] == "<b>=0, untreated"


def test_float32_is_read_as_float64():
    single = DATA.astype({"y": "float32"})
    assert_same(fit(single), fit(single.astype({"y": float})))


def test_incomplete_rows_are_dropped_jointly_and_counted():
    holes = pd.DataFrame(
        {"y": [np.nan, 1, 1, np.nan], "d": [0, np.nan, 1, np.nan], "z": [0, 1, np.nan, np.nan]}
    )
    result = fit(pd.concat([holes, DATA]))
    assert_same(result)
    assert "4 dropped" in " ".join(str(result).split())


def test_stata_value_labels_work():
    file = io.BytesIO()
    DATA.to_stata(file, value_labels={"d": {0: "No", 1: "Yes"}, "z": {0: "lost", 1: "won"}})
    file.seek(0)
    assert_same(fit(pd.read_stata(file)))


def test_bins_group_a_continuous_instrument_by_quantiles():
    data = DATA.assign(z=DATA.z + np.random.default_rng(0).random(600))
    assert_same(fit(data, bins=4), fit(data.assign(z=pd.qcut(data.z, 4, labels=False))))


@pytest.mark.parametrize(
    ("keep", "message"),
    [(1, "fewer than 5 people: 'z=0, treated'"), (30, "constant outcome: 'z=0, treated'")],
)
def test_a_thin_cell_never_has_zero_variance_and_oppers_model_warns_of_it(keep, message):
    cell = (DATA.z == 0) & (DATA.d == 1)
    data = pd.concat([DATA[~cell], DATA[cell].head(keep).assign(y=2.0)])
    with pytest.warns(bt.FitWarning, match=message):
        oppers = fit(data, propensity_error=False)
    for result in (oppers, fit(data)):
        assert result.cells().loc["z=0, treated", "se"] > 1 / keep
        assert (result.effects()["sd"] > 0.05).all()


ROW = np.arange(600)
REFUSALS = [
    (DATA.assign(d=DATA.d + 1), {}, "treated="),
    (DATA.assign(d=1), {}, "exactly two values"),
    (DATA.assign(d=ROW % 3), {}, "0, 1, 2"),
    (DATA.assign(n=DATA.d), {"counts": "n"}, "exactly two values"),
    (spoilt("y", "1,5"), {}, "row 3 holds '1,5'.*decimal="),
    (spoilt("z", "."), {}, "'z'.*na_values"),
    (spoilt("x", "n/a"), {"covariates": "x"}, "'x'.*na_values"),
    (spoilt("y", np.inf), {}, "infinite"),
    (DATA.rename(columns={"z": "zz"}), {}, "Did you mean 'zz'"),
    (pd.DataFrame({"y;d;z": ["1;0;1"]}), {}, "sep=';'"),
    (DATA.assign(z=1), {}, "'z' takes a single value"),
    (DATA.assign(z=ROW / 7), {}, "bins="),
    (DATA, {"bins": 1}, "bins must be"),
    (DATA.assign(x=ROW), {"covariates": "x"}, "'x' takes 600 values"),
    (DATA.assign(x=ROW % 50, z=ROW // 50), {"covariates": "x"}, "limit is 250"),
    (DATA.assign(x=DATA.z), {"covariates": "x"}, "'z' never varies"),
    (DATA.assign(w=2 * DATA.x), {"covariates": ["x", "w"]}, "'x', 'w' are collinear"),
    (DATA.assign(x=DATA.x * (1 - DATA.d)), {"covariates": "x"}, "Among the treated.*'x'"),
    (DATA, {"covariates": "z"}, "given twice"),
    (DATA.assign(y=0.1), {}, "constant"),
    (DATA.assign(y=3.0 * DATA.d), {}, "constant among the treated and among the untreated"),
    (DATA.assign(n=ROW - 1), {"counts": "n"}, "row 1 holds -1"),
    (DATA.assign(n=1.5), {"counts": "n"}, "row 1 holds 1.5"),
    (DATA.assign(n=0), {"counts": "n"}, "none is positive"),
    (DATA.assign(g=DATA.z), {"cluster": "g"}, "finer level"),
]


@pytest.mark.parametrize(("data", "options", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusals_name_the_cause(data, options, message):
    with pytest.raises(bt.InputError, match=message):
        fit(data, **options)
