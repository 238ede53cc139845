"""The projection of imputed outcomes, and the fits that use it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.models.roy.model import RoyData
from bayestreat.models.roy.posterior import Restriction
from bayestreat.simulate import prototypical, sparse
from tests.models.roy.examples import FORMULAS, MODELS, fit_despite

SHORT = {"restrict_instruments": True, "draws": 40, "burn": 10, "chains": 2, "seed": 1}
SHORT |= {"accept": ["misfit", "no_instrument"]}


def restricted(model, *arguments, **options):
    with pytest.warns(bt.FitWarning, match="not posterior uncertainty"):
        return fit_despite("Weak|Poor mixing", model, *arguments, **SHORT | options)


@given(st.integers(0, 999), st.integers(1, 3), st.floats(-100, 100))
def test_the_projection_is_the_nearest_point_orthogonal_to_the_instruments(seed, count, shift):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(20), rng.normal(size=20)])
    z = rng.normal(size=(20, count)) + x[:, [1]] + shift  # uncentred, and correlated with x
    d = np.arange(20) >= 8
    outcomes = rng.normal(5, 2, (2, 20))
    data = RoyData.by_arm(np.where(d, outcomes[1], outcomes[0]), d, x, np.hstack([x, z]))
    moved = Restriction(data).project(outcomes)
    own = z - x @ np.linalg.lstsq(x, z)[0]
    for before, after, unseen in zip(outcomes, moved, (d, ~d), strict=True):
        assert (after[~unseen] == before[~unseen]).all()
        np.testing.assert_allclose(np.linalg.lstsq(data.w, after)[0][2:], 0, atol=1e-8)
        shortest = np.linalg.lstsq(own[unseen].T, -own.T @ before)[0]
        np.testing.assert_allclose((after - before)[unseen], shortest, atol=1e-8)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("terms", ["z1 + z2 + z3 + z4", "z1 + z2 + z34"])
def test_enough_instruments_pin_down_the_sparse_example(model, terms):
    fit = restricted(model, "y ~ 1", f"d ~ 0 + {terms}", sparse(20))
    assert fit.effects()["mean"][:3].tolist() == [0, 4, -4]
    assert not fit.effects()["sd"][:3].any()
    assert "not a posterior" in repr(fit)
    with pytest.raises(bt.InputError, match="has no evidence"):
        fit.log_evidence()


@pytest.mark.parametrize("model", MODELS)
def test_two_instruments_pin_down_only_the_effect_on_the_untreated(model):
    table = restricted(model, "y ~ 1", "d ~ 0 + z12 + z34", sparse(20)).effects()
    assert table.loc["ATUT", ["mean", "sd"]].tolist() == [-4, 0]
    assert table.loc["ATT", "sd"] > 0.01


@pytest.mark.parametrize("model", MODELS)
def test_the_origin_and_units_of_an_instrument_do_not_matter(model):
    people = prototypical(300, seed=1, strength=3)
    first, second = (
        restricted(model, *FORMULAS, frame).effects()
        for frame in (people, people.eval("z = 100 + 7 * z"))
    )
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_an_infeasible_restriction_is_refused(model):
    people = prototypical(200, seed=1)
    z = (people["y"] - people["y"][people["d"] == 1].mean()) * people["d"]  # zero if untreated
    with pytest.raises(bt.InputError, match="infeasible: no imputed values of y1"):
        model("y ~ 1", "d ~ z", people.assign(z=z), **SHORT)
    with pytest.raises(bt.InputError, match="needs an instrument"):
        model("y ~ x", "d ~ x", people, **SHORT)
