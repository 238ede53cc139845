"""Results by row keep the caller's labels, and labelled arguments are matched by theirs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from tests.support.answers import fit_warnings
from tests.support.catalogue import MODELS, brief, fit, heard, numbers, people

ROW = np.arange(600)
INDEXES = {
    "positions": pd.RangeIndex(600),
    "backwards": pd.Index(ROW[::-1] * 2),
    "names": pd.Index([f"p{i}" for i in ROW], name="person"),
    "dates": pd.date_range("2020-01-01", periods=600),
    "zoned": pd.date_range("2020-01-01", periods=600, tz="Europe/Oslo"),
    "two levels": pd.MultiIndex.from_arrays([ROW // 2, np.where(ROW % 2, "b", "a")]),
    "with a gap": pd.Index([None, *(f"p{i}" for i in ROW[1:])]),
    "repeated": pd.Index(ROW % 7),
}


def gappy(index="backwards"):
    data = people().set_axis(INDEXES[index])
    return data.assign(x=data["x"].mask(ROW % 9 == 4))


def by_row(result):
    return result.predict()["mean"] if hasattr(result, "predict") else result.propensity()


@pytest.mark.parametrize("model", ["probit", "logit", "roy_joint", "roy_marginal", "mte"])
@pytest.mark.parametrize("index", INDEXES)
def test_a_result_by_row_has_the_labels_of_the_rows_used_even_when_stored(model, index, tmp_path):
    data = gappy(index)
    result = heard(model, data)[0]
    expected = by_row(heard(model, data.dropna().reset_index(drop=True))[0])
    result.save(tmp_path / "fit.zip")
    for copy in (result, bt.load_fit(tmp_path / "fit.zip"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_index_equal(by_row(copy).index, data.dropna().index, exact=False)
        np.testing.assert_allclose(by_row(copy), expected)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_assigning_the_propensity_gives_each_row_its_own(seed):
    data = gappy().sample(frac=0.8, random_state=np.random.default_rng(seed))
    data["w"] = 1.0 * (data["id"] % 5 > 0)
    data["p"] = heard("mte", data, weights="w")[0].propensity()
    used = data.dropna(subset="x").query("w > 0")
    in_order = used.sort_index()
    expected = heard("mte", in_order.reset_index(drop=True))[0].propensity()
    expected.index = in_order.index
    np.testing.assert_allclose(data["p"], expected.reindex(data.index), atol=1e-6)


@pytest.mark.parametrize("terms", ["x", "center(x) + I(x > 0)", "C(pd.cut(x, [-9, 0, 9]))"])
def test_a_row_that_cannot_be_predicted_is_missing(terms):
    data = gappy()
    with fit_warnings():
        result = bt.probit(f"d ~ z + {terms}", data, draws=50, seed=1)
    pd.testing.assert_frame_equal(result.predict(data), result.predict().reindex(data.index))
    assert result.predict({"x": [np.nan], "z": [1]}).isna().all(axis=None)
    assert result.predict(data.head(0)).empty


@pytest.mark.parametrize("model", ["mte", "roy_joint", "roy_marginal"])
@pytest.mark.parametrize("index", ["positions", "backwards", "names", "two levels"])
def test_a_policy_is_matched_to_the_rows_by_label(model, index):
    data = gappy(index).assign(miles=np.random.default_rng(0).uniform(size=600))
    result = heard(model, data, z="miles + z")[0]
    nearer = data["miles"] / 2
    expected = result.policy_effect(to=nearer[data["x"].notna()].to_numpy())
    for labelled in (nearer, nearer.sort_values(), nearer[data["x"].notna()]):
        pd.testing.assert_frame_equal(result.policy_effect(to=labelled), expected)
    pd.testing.assert_frame_equal(
        result.late(low=nearer.sort_values(), high=1), result.late(low=nearer, high=1)
    )
    with pytest.raises(bt.InputError, match="by their labels"):
        result.policy_effect(to=nearer.iloc[1:])


MEAN = {"z": 2.0, "x": 0.1, "Intercept": -1.0}
SD = {"x": 0.5, "Intercept": 3.0, "z": 0.01}


@pytest.mark.parametrize("model", ["probit", "logit"])
@pytest.mark.parametrize("labelled", [pd.Series, dict])
def test_a_prior_is_matched_to_the_coefficients_by_label(model, labelled):
    by_label = brief(model, people(), prior=bt.NormalPrior(labelled(MEAN), labelled(SD)))
    in_order = brief(model, people(), prior=bt.NormalPrior([-1, 0.1, 2], [3, 0.5, 0.01]))
    pd.testing.assert_frame_equal(by_label.summary(), in_order.summary())


def test_the_priors_of_two_equations_and_of_a_panel_are_too():
    wanted = bt.NormalPrior(pd.Series(MEAN), pd.Series(SD))
    prefixed = bt.NormalPrior(pd.Series(MEAN).add_prefix("treatment:"))
    for normal in (wanted, prefixed):
        used = brief("roy_joint", people(), prior=bt.RoyJointPrior(treatment=normal)).prior
        assert used.treatment.mean.tolist() == [-1, 0.1, 2]
    names = list(brief("roy_panel", people()).prior.coefficients.names)
    backwards = pd.Series(np.arange(7.0), names)[::-1]
    used = brief("roy_panel", people(), prior=bt.NormalPrior(backwards)).prior
    assert used.coefficients.mean.tolist() == list(range(7))


def test_a_fits_own_prior_follows_its_terms_into_another_order():
    first = brief("probit", people())
    second = brief("probit", people(), x="z", z="x", prior=first.prior)
    covariances = (f.prior.gaussian().factor @ f.prior.gaussian().factor.T for f in (first, second))
    np.testing.assert_allclose(next(covariances)[[0, 2, 1]][:, [0, 2, 1]], next(covariances))


def test_labels_that_do_not_match_or_cannot_be_used_are_refused():
    with pytest.raises(bt.InputError, match=r"'const', 'x', 'z'.*'Intercept', 'x', 'z'"):
        fit("probit", people(), prior=bt.NormalPrior(pd.Series(0, ["const", "x", "z"])))
    with pytest.raises(bt.InputError, match="sd must have the labels"):
        bt.NormalPrior(pd.Series(MEAN), pd.Series(SD).iloc[:2])
    with pytest.raises(bt.InputError, match="outcome_scale is read by position"):
        bt.RoyJointPrior(outcome_scale=pd.Series({"treated": 1, "untreated": 2}))
    with pytest.raises(bt.InputError, match="g_scale is read by position"):
        bt.PanelPrior(g_scale=pd.DataFrame(np.eye(2), ["x", "Intercept"], ["x", "Intercept"]))


def test_the_weights_of_models_are_matched_by_name():
    fits = {"small": brief("probit", people(), x="1"), "large": brief("probit", people())}
    expected = bt.compare(fits, [1, 9])
    for weights in (
        {"large": 9, "small": 1},
        pd.Series({"large": 9, "small": 1}),
        pd.Series([1, 9]),
    ):
        pd.testing.assert_frame_equal(bt.compare(fits, weights), expected)
    with pytest.raises(bt.InputError, match="prior_weights must have the labels"):
        bt.compare(fits, pd.Series({"big": 9, "small": 1}))


@pytest.mark.parametrize("model", ["probit", "logit"])
@pytest.mark.parametrize("order", ["id", "d"])
def test_fits_of_different_rows_with_equal_counts_are_not_compared(model, order):
    data = people().sort_values(order, ignore_index=True).assign(a=ROW % 11, b=ROW % 13)
    treated = data.index[data["d"] == 1]
    data.loc[treated[:30], "a"] = data.loc[treated[-30:], "b"] = np.nan
    with pytest.raises(bt.InputError, match="different rows"):
        bt.compare([brief(model, data, x=name) for name in "ab"])
    renumbered = {name: data.dropna(subset=name, ignore_index=True) for name in "ab"}
    with pytest.raises(bt.InputError, match="different rows"):
        bt.compare([brief(model, rows, x=name) for name, rows in renumbered.items()])
    assert len(bt.compare([brief(model, data.dropna(), x=name) for name in "ab"])) == 2


@pytest.mark.parametrize(
    "other",
    [
        lambda rows: rows.dropna().reset_index(drop=True),
        lambda rows: rows.sort_values("x"),
        lambda rows: rows.sort_values("x", ignore_index=True),
        lambda rows: rows.assign(x=rows["x"] / 10),
        lambda rows: rows.set_index(["id", "t"]),
    ],
)
def test_fits_of_the_same_rows_are_compared_however_they_are_labelled(other):
    assert len(bt.compare([brief("probit", gappy()), brief("logit", other(gappy()))])) == 2


def test_a_pointwise_export_has_the_labels_and_the_default_one_has_none():
    data = gappy("names")
    result = brief("probit", data)
    with fit_warnings():
        assert list(result.to_arviz(pointwise=True)["observed_data"]["observation"]) == list(
            data.dropna().index
        )
        assert set(result.to_arviz()["posterior"].coords) == {"chain", "draw"}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("spell", [str.upper, " {} ".format, "\ufeff{}\xa0".format])
def test_a_header_that_differs_in_case_or_outer_spaces_is_that_column(model, spell):
    result = heard(model, people().rename(columns=spell))[0]
    pd.testing.assert_frame_equal(result.effects(), heard(model, people())[0].effects())
    assert f"'z' is read from the column {spell('z')!r}." in result.notes


def test_so_it_is_in_a_term_an_argument_a_method_and_new_rows():
    data = people().assign(w=lambda rows: 1 + rows["id"] % 3, g=lambda rows: rows["id"] % 2)
    loud = data.rename(columns=str.upper)
    options = {"x": "g + log(x + 30)", "weights": "w", "cluster": "id"}
    first, second = (heard("mte", rows, **options)[0] for rows in (data, loud))
    pd.testing.assert_frame_equal(first.effects(by="g"), second.effects(by="G"))
    pd.testing.assert_frame_equal(first.late("z"), second.late("Z"))
    result = brief("probit", data)
    pd.testing.assert_frame_equal(result.predict(loud), result.predict(data))


def test_two_spellings_of_one_column_are_one_variable_and_two_columns_are_not_guessed_at():
    mixed = bt.heckman("y ~ x", "d ~ X + I(X**2) + z", people())
    assert repr(mixed).count("'z', robust first-stage") == 1
    with pytest.raises(bt.InputError, match="'y' is modelled"):
        bt.heckman("y ~ x", "d ~ z + Y", people())
    twice = people().assign(Z=0).rename(columns={"z": "z "})
    with pytest.raises(bt.InputError, match="could be any of 'z ', 'Z'"):
        fit("heckman", twice)


@pytest.mark.parametrize("model", ["probit", "heckman", "roy_joint", "roy_panel", "mte"])
@pytest.mark.parametrize(
    ("name", "term"), [("Intercept", "1"), ("log(w)", "log(w)"), ("f:w", "f:w")]
)
def test_a_column_with_another_coefficients_name_keeps_its_own(model, name, term):
    data = people().assign(w=lambda rows: 1 + rows["id"] % 7, f=lambda rows: rows["id"] % 2)
    odd = heard(model, data.rename(columns={"x": name}), x=f"`{name}` + {term}")[0]
    plain = heard(model, data, x=f"x + {term}")[0]
    np.testing.assert_array_equal(odd.summary()["mean"], plain.summary()["mean"])
    np.testing.assert_array_equal(numbers(odd), numbers(plain))
    assert "rows" in repr(odd)


def test_levels_that_print_alike_are_refused():
    data = people().assign(g=pd.Series([1, "1", "b"] * 200))
    with pytest.raises(bt.InputError, match="levels that print alike: 1, '1'"):
        bt.probit("d ~ C(g)", data)
