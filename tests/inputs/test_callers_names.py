"""A formula can use the caller's functions and constants, and the fit goes on working."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats  # noqa: F401  (formulas below name it)

import bayestreat as bt
from tests.support.catalogue import people

BRIEF = {"draws": 300, "seed": 1}
NEW = {"x": [-30.5, 0.25, 7.0], "z": [0, 1, 1]}


def centre(values):
    return values - values.mean()


def bend(values):
    return (values - values.mean()) ** 2


def high(values):
    return values > 2.5


def skewed():
    data = people()
    return data.assign(x=data["x"] + data["x"].clip(0) ** 2 / 8)


def frozen(terms):
    x = skewed()["x"]
    return terms.format(mean=x.mean(), sd=x.std(ddof=0), median=x.median())


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("centre(x)", "I(x - {mean})"),
        ("x + bend(x)", "x + I((x - {mean})**2)"),
        ("centre(x):z + stats.zscore(x)", "I(x - {mean}):z + I((x - {mean}) / {sd})"),
        ("I(x - x.mean())", "I(x - {mean})"),
        ("I(x > median(x))", "I(x > {median})"),
        ("high(x)", "I(x > 2.5)"),
    ],
)
def test_a_term_keeps_the_fitted_samples_statistics(terms, same):
    mine = bt.probit(f"d ~ z + {terms}", skewed(), **BRIEF)
    plain = bt.probit(f"d ~ z + {frozen(same)}", skewed(), **BRIEF)
    for ask in (lambda f: f.effects(), lambda f: f.predict(NEW), lambda f: f.sensitivity([4])):
        pd.testing.assert_frame_equal(ask(mine), ask(plain), atol=1e-4)


def test_an_instrument_can_be_moved_through_a_function():
    mine = bt.heckman("y ~ centre(x)", "d ~ centre(x) + centre(z)", people())
    plain = bt.heckman("y ~ x", "d ~ x + z", people())
    pd.testing.assert_frame_equal(mine.effects(), plain.effects(), atol=1e-6)


def test_a_constant_is_copied_named_in_the_report_and_saved(tmp_path):
    cut, knots = 2.5, [-5, 5]
    result = bt.probit("d ~ I(x > cut) + I(x.isin(knots)) + z", people(), **BRIEF)
    plain = bt.probit(f"d ~ I(x > {cut}) + I(x.isin({knots})) + z", people(), **BRIEF)
    knots[0] = 7
    result.save(tmp_path / "fit.zip")
    assert "cut is 2.5" in repr(result)
    for copy in (result, pickle.loads(pickle.dumps(result)), bt.load_fit(tmp_path / "fit.zip")):
        pd.testing.assert_frame_equal(copy.predict(NEW), plain.predict(NEW))


def test_a_local_function_is_found_from_a_comprehension():
    def halved(values):
        return values / 2

    [result] = [bt.heckman("y ~ halved(x)", f"d ~ x + {z}", people()) for z in "z"]
    plain = bt.heckman("y ~ x", "d ~ x + z", people()).summary()["mean"]
    assert result.summary().loc["y0:halved(x)", "mean"] == pytest.approx(2 * plain["y0:x"])


def test_a_function_survives_a_pickle_but_is_not_written_to_a_file(tmp_path):
    result = bt.probit("d ~ centre(x) + z", people(), **BRIEF)
    copy = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(copy.predict(NEW), result.predict(NEW))
    result.save(tmp_path / "fit.zip")
    loaded = bt.load_fit(tmp_path / "fit.zip")
    assert repr(loaded) == repr(result)
    with pytest.raises(bt.InputError, match="as a column"):
        loaded.predict(NEW)


def test_columns_and_our_functions_come_before_the_callers():
    x, log, C = 3, "a logger", 1  # noqa: F841
    result = bt.heckman("y ~ log(x + 30) + C(t)", "d ~ x + z", people())
    assert "y0:log(x + 30)" in result.summary().index

    def center(values):
        return values

    with pytest.raises(bt.InputError, match=r"center\(\) in a formula is the library's own"):
        bt.heckman("y ~ center(x)", "d ~ x + z", people())
    ours = bt.heckman("y ~ center(x)", "d ~ x + z", people(), accept="function")
    assert abs(ours._selection.x.matrix[:, 1].mean()) < 1e-12


def test_a_variable_outside_the_data_is_refused():
    data = people()
    extra, w = np.arange(len(data)), 2  # noqa: F841
    for terms in ("I(x * extra)", "log(data.t)", "log(w)"):
        with pytest.raises(bt.InputError, match="There is no column"):
            bt.probit(f"d ~ {terms}", data)


def test_a_term_that_depends_on_other_rows_is_not_guessed_at():
    result = bt.probit("d ~ x.rank() + z", people(), **BRIEF)
    pd.testing.assert_frame_equal(result.predict(people()[:5]), result.predict()[:5])
    with pytest.raises(bt.InputError, match="depends on the other rows"):
        result.predict(NEW)
    assert result.effects()["mean"].isna().tolist() == [True, False]
    assert "undefined where a term" in repr(result)


def test_a_group_mean_follows_an_instrument_that_is_set_for_everybody():
    data = people().assign(g=lambda f: 2 * f["z"] + (f["id"] % 5 == 0))
    result = bt.heckman("y ~ x + g", "d ~ x + I(z.groupby(g).transform('mean'))", data)
    plain = bt.heckman("y ~ x + g", "d ~ x + z", data)
    pd.testing.assert_frame_equal(result.effects(), plain.effects())
