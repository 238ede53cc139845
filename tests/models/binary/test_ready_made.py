"""A marginal effect is right, or undefined, when its variable cannot be moved in the usual way."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import bayestreat as bt

SHORT = {"draws": 300, "seed": 1}


def people(n=2000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.uniform(1, 9, n), "b": rng.normal(size=n)})
    data["f"], data["m"] = rng.integers(2, size=(2, n))
    data["k"] = rng.choice(list("pqr"), n, p=[0.2, 0.4, 0.4])
    data["kids"] = rng.poisson(1, n)
    data["wealth"] = np.exp(rng.normal(0, 5, n))
    index = 0.1 * data["a"] + data["k"].map({"p": -1, "q": 0, "r": 0.5}) - 0.5 * data["kids"] ** 0.5
    return data.assign(d=1 * (index + 0.05 * np.log(data["wealth"]) + rng.normal(size=n) > 0))


def thetas(fit):
    return np.column_stack([chains.ravel() for chains in fit.draws.values()])


@pytest.mark.parametrize("model", [bt.probit, bt.logit])
@pytest.mark.parametrize(
    ("made", "members", "term"),
    [
        ("a**2", "a", "I(a**2)"),
        ("(a - 5)**2 / 100", "a", "I(a**2)"),
        ("kids**2", "kids", "I(kids**2)"),
        ("log(a)", "a", "log(a)"),
        ("(b + abs(b)) / 2", "b", "pmax(b, 0)"),
        ("a * b", "a b", "a:b"),
        ("(a - 3) * f", "a f", "a:f"),
        ("f * m", "f m", "f:m"),
    ],
)
def test_a_ready_made_column_leaves_its_sources_undefined_and_names_the_term(
    model, made, members, term
):
    data = people().eval(f"made = {made}").astype({"made": "float32"})
    fit = model("d ~ a + b + f + m + kids + made", data, **SHORT)
    effects = fit.effects()["mean"]
    assert set(effects.index[effects.isna()]) == {*members.split(), "made"}
    assert term in " ".join(fit.notes)


def test_columns_that_are_only_correlated_keep_their_effects():
    data = people().assign(
        near=lambda rows: rows["a"] ** 2 + rows["b"] / 2, old=lambda r: r["a"] > 6
    )
    fit = bt.probit("d ~ a + near + old + f + m + kids", data, **SHORT)
    assert fit.effects().notna().all(axis=None)
    assert fit.notes == []


@pytest.mark.parametrize("dtype", [bool, int, float])
def test_ready_made_dummies_have_the_effects_of_their_factor(dtype):
    data = pd.get_dummies(people(), drop_first=True, dtype=dtype)
    dummies = bt.probit("d ~ k_q + k_r + f + a", data, **SHORT)
    factor = bt.probit("d ~ k + f + a", people(), **SHORT)
    np.testing.assert_allclose(dummies.effects(), factor.effects())


def test_a_full_set_of_dummies_has_no_base_to_compare_with():
    fit = bt.probit("d ~ 0 + k_p + k_q + k_r + a", pd.get_dummies(people()), **SHORT)
    assert fit.effects()["mean"].isna().tolist() == [True, True, True, False]
    assert "Write C(...)" in " ".join(fit.notes)


@pytest.mark.parametrize("term", ["sqrt(kids)", "I(kids**0.5)"])
def test_a_count_under_a_root_is_raised_by_one(term):
    data = people()
    fit = bt.probit(f"d ~ {term}", data, **SHORT)
    intercept, slope = thetas(fit).T[:, :, None]
    after, before = (ndtr(intercept + slope * np.sqrt(data["kids"].to_numpy() + k)) for k in (1, 0))
    np.testing.assert_allclose(
        fit.effect_draws["kids + 1"].ravel(), (after - before).mean(axis=1), atol=1e-7
    )


def test_an_amount_under_a_root_has_no_effect_if_some_are_zero():
    data = people().assign(v=lambda rows: rows["a"] * rows["f"])
    assert bt.probit("d ~ sqrt(v)", data, **SHORT).effects()["mean"].isna().all()


@pytest.mark.parametrize(
    ("term", "curve", "slope"),
    [
        ("log(wealth)", np.log, np.reciprocal),
        ("log1p(wealth)", np.log1p, lambda v: 1 / (1 + v)),
        ("I(wealth**0.1)", lambda v: v**0.1, lambda v: 0.1 * v**-0.9),
    ],
)
def test_the_slope_through_a_very_skewed_column_is_its_derivative(term, curve, slope):
    wealth = people()["wealth"].to_numpy()
    fit = bt.probit(f"d ~ {term}", people(), accept="codes", **SHORT)
    intercept, beta = thetas(fit).T[:, :, None]
    exact = (norm.pdf(intercept + beta * curve(wealth)) * beta * slope(wealth)).mean(axis=1)
    np.testing.assert_allclose(fit.effect_draws["wealth"].ravel(), exact, rtol=1e-3)


def test_a_filled_variables_effect_is_among_those_who_have_it():
    data = people().assign(a=lambda rows: rows["a"].mask(rows["f"] == 1))
    fit = bt.probit("d ~ a.fillna(0) + a.isna()", data, **SHORT)
    intercept, beta, _ = thetas(fit).T[:, :, None]
    exact = (norm.pdf(intercept + beta * data["a"].dropna().to_numpy()) * beta).mean(axis=1)
    np.testing.assert_allclose(fit.effect_draws["a"].ravel(), exact, rtol=1e-6)
