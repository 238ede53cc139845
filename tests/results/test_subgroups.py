"""`effects(by=...)`, in every fit that has it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayestreat as bt
from tests.support.catalogue import fit, heard, people

models = pytest.mark.parametrize(
    "model", ["roy_joint", "roy_marginal", "roy_panel", "heckman", "mte"]
)


@cache
def fitted(model):
    """Treatment gives "b" 2 more than it gives "a" and "c"."""
    data = people(600)
    data["g"] = np.array(list("abc"))[data["id"] % 3]
    return fit(model, data.assign(y=data["y"] + 2 * data["d"] * (data["g"] == "b")), x="x + g")


@models
def test_subgroups_average_to_the_whole_and_differ_as_planted(model):
    whole, table = fitted(model).effects(), fitted(model).effects(by="g")
    assert table.index.names[:2] == ["level", "effect"]
    assert list(table.index.unique("level")) == ["a", "b", "c", "b - a", "c - a"]
    a, b, c, gap, none = (table.loc[level] for level in table.index.unique("level"))
    assert list(a.index) == list(whole.index)
    np.testing.assert_allclose(((a + b + c) / 3).loc["ATE", "mean"], whole.loc["ATE", "mean"])
    np.testing.assert_allclose(gap["mean"], b["mean"] - a["mean"])
    assert ((gap["mean"] - 2).abs() < 4 * gap["sd"]).all()
    assert (none["mean"].abs() < 4 * none["sd"]).all()
    assert (4 * gap["sd"] < 2).all()  # or the two checks above could not tell 2 from 0


def test_a_difference_in_ates_is_that_of_two_coefficients():
    result = fit("roy_joint", people().assign(g=lambda f: f["id"] % 2), x="g")
    gap = result.draws["y1:g"] - result.draws["y0:g"]
    found = result.effects(by="g").loc[("1 - 0", "ATE")]
    np.testing.assert_allclose(found[["mean", "sd"]], [gap.mean(), gap.std(ddof=1)])


@models
def test_a_saved_fit_has_the_same_subgroups(model, tmp_path):
    fitted(model).save(tmp_path / "fit.zip")
    found = bt.load_fit(tmp_path / "fit.zip").effects(by="g")
    pd.testing.assert_frame_equal(found, fitted(model).effects(by="g"))


@models
@pytest.mark.parametrize("by", ["z", "id", ["g"]])
def test_only_a_control_can_form_subgroups(model, by):
    with pytest.raises(bt.InputError, match=r"outcome formula \('x', 'g'\)"):
        fitted(model).effects(by=by)


def test_a_continuous_control_is_refused():
    with pytest.raises(bt.InputError, match="'id' takes 300 values"):
        fit("heckman", people(), x="id").effects(by="id")


@pytest.mark.parametrize("inside", [1, 3, 9])
def test_a_subgroup_within_a_few_clusters_has_no_interval(inside):
    data = people(1200).assign(g=lambda rows: rows["id"] // 20)
    data["s"] = np.select([data["g"] < inside, data["g"] < 30], ["few", "many"], "base")
    result, _ = heard("mte", data, x="x + s", cluster="g")
    with pytest.warns(bt.FitWarning, match="Few clusters: where 's' is 'few'"):
        table = result.effects(by="s")
    without = table[["sd", "lower", "upper"]].isna().all(axis="columns")
    assert set(table.index[without].get_level_values("level")) == {"few", "few - base"}
    assert table["mean"].notna().all()
    assert table[~without].notna().all(axis=None)
