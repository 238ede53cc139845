"""Approximate averages against exact ones. Their errors must be small beside Monte Carlo's."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from bayestreat.inputs.selection import read_choices
from bayestreat.models import averaging
from bayestreat.models.averaging import Average
from bayestreat.models.binary.effects import marginal_effects
from bayestreat.models.binary.posterior import LOGIT, PROBIT
from bayestreat.models.law import Law
from bayestreat.models.population import Population

ROWS, DRAWS = 30_000, 400
SOME = slice(3, None, 10)  # so few draws that their averages are exact
SEEDS = st.integers(0, 2**32)


def normal_design(rng, columns):
    return np.column_stack([np.ones(ROWS), rng.normal(size=(ROWS, columns - 1))])


def around(rng, centre):
    """Draws as widely spread as those of a probit on these rows."""
    return centre + 1.5 * rng.normal(size=(DRAWS, len(centre))) / math.sqrt(ROWS)


def assert_close(found, exact):
    errors = (found[SOME] - exact) / found.std(axis=0)
    assert np.sqrt((errors**2).mean(axis=0)).max() < 0.1 / math.sqrt(DRAWS)


def probabilities(w, sizes=None):
    def terms(index):
        if sizes is not None:
            sizes.append(index.size)
        return [special.expit(index)]

    return Average(terms, [w], [w[:, :2]])


def directly(thetas, w):
    return special.expit(thetas @ w.T) @ w[:, :2] / len(w)


@settings(max_examples=8)
@given(SEEDS, st.integers(2, 12))
def test_close_draws_need_a_fraction_of_the_work(seed, columns):
    rng, sizes = np.random.default_rng(seed), []
    w, thetas = normal_design(rng, columns), around(rng, rng.normal(0, 0.3, columns))
    assert_close(probabilities(w, sizes).at(thetas), directly(thetas[SOME], w))
    assert sum(sizes) < ROWS * DRAWS / 4


@settings(max_examples=4)
@given(SEEDS, st.integers(1, DRAWS // 2))
def test_draws_at_a_second_mode_are_as_accurate_however_few(seed, count):
    rng = np.random.default_rng(seed)
    w, thetas = normal_design(rng, 3), around(rng, np.array([0.2, 0.5, -0.5]))
    far = rng.choice(DRAWS, count, replace=False)
    thetas[far] += [1, -2, 1]
    found = probabilities(w).at(thetas)
    errors = (found[far[:20]] - directly(thetas[far[:20]], w)) / found.std(axis=0)
    assert np.abs(errors).max() < 0.1 / math.sqrt(DRAWS)


@pytest.mark.parametrize("kinds", [10, 2000])
def test_a_small_sample_is_exact(kinds):
    rng = np.random.default_rng(1)
    w = normal_design(rng, 3)[np.arange(2000) % kinds]
    thetas = around(rng, np.ones(3))[rng.integers(DRAWS, size=DRAWS)]
    assert probabilities(w).at(thetas) == pytest.approx(directly(thetas, w), abs=1e-13)


@settings(max_examples=4)
@given(SEEDS)
def test_neither_units_nor_rounding_move_an_approximation(seed):
    rng = np.random.default_rng(seed)
    w, thetas = normal_design(rng, 4), around(rng, rng.normal(0, 0.3, 4))
    units = np.array([1, 1, 1e3, 1e-3])
    usual, other = probabilities(w).at(thetas), probabilities(w * units).at(thetas / units)
    assert other == pytest.approx(usual, abs=1e-13)


@pytest.mark.parametrize(
    "instrument", [(0.5, 0), (0.002, 0), (0.1, 0.5)], ids=["strong", "weak", "with defiers"]
)
@settings(max_examples=2)
@given(SEEDS, st.sampled_from([math.inf, 5]), st.booleans())
def test_the_groups_of_a_roy_model(instrument, seed, nu, subgroup):
    rng = np.random.default_rng(seed)
    x, z = normal_design(rng, 2), rng.normal(size=ROWS)
    columns = 4 if instrument[1] else 3
    w, low, high = (
        np.column_stack([x, v, v * x[:, 1]])[:, :columns] for v in (z, 0 * z - 1, 0 * z + 1)
    )
    selection = SimpleNamespace(y=z, x=SimpleNamespace(basis=x))
    draws = around(rng, np.r_[1, 0.5, 0.7, 0.3, 0.4, instrument[: columns - 2]])

    def reported(draws):
        psi = SimpleNamespace(beta_gap=draws[:, :2], omega_gap=draws[:, 2])
        people = Population(selection, Law(nu), draws[:, 3:], z > 0 if subgroup else None, psi)
        groups = people.takers(w), people.takers(low, high), people.net_takers(high, w)
        return np.column_stack([v for g in groups for v in (g.share, g.effect(psi))])

    assert_close(reported(draws), reported(draws[SOME]))


@settings(max_examples=4)
@given(SEEDS)
def test_compliers_under_an_additive_instrument_count_whichever_way_it_pushes(seed):
    rng, law = np.random.default_rng(seed), Law(5)
    x, theta = normal_design(rng, 2)[:200], rng.normal(size=(6, 3))
    theta[0, 2] = 0
    low, high = (np.column_stack([x, np.full(200, v)]) for v in (-1.0, 0.5))
    selection = SimpleNamespace(y=x[:, 0], x=SimpleNamespace(basis=x))
    movers = Population(selection, law, theta).takers(low, high)
    chance, moment = (f(theta @ high.T) - f(theta @ low.T) for f in (law.cdf, law.tail_moment))
    assert movers.x == pytest.approx(abs(chance) @ x / 200, abs=1e-12)
    assert movers.v == pytest.approx((np.sign(chance) * moment).mean(axis=1), abs=1e-12)


@pytest.mark.parametrize("link", [PROBIT, LOGIT], ids=["probit", "logit"])
@settings(max_examples=2)
@given(SEEDS)
def test_every_kind_of_marginal_effect(link, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=["plain", "curved", "step"])
    data["d"], data["mixed"] = rng.integers(2, size=(2, ROWS))
    data["g"] = rng.choice(3, ROWS, p=[0.7, 0.28, 0.02])
    formula = "d ~ plain + curved * mixed + I(curved**2) + I(step > 0) + C(g)"
    design = read_choices(formula, data).w
    thetas = around(rng, rng.normal(0, 0.2, len(design.names))) @ design.inverse_root.T
    found, exact = (pd.DataFrame(marginal_effects(design, link, t)) for t in (thetas, thetas[SOME]))
    assert_close(found.to_numpy(), exact.to_numpy())


@pytest.mark.parametrize("terms", ["x + C(g)", "0 + C(g) + x", "0 + g"])
def test_the_levels_of_a_lone_category_match_the_whole_design(terms):
    rng = np.random.default_rng(1)
    data = {"d": rng.integers(2, size=90), "x": rng.normal(size=90), "g": list("abc") * 30}
    design = read_choices(f"d ~ {terms}", data).w
    thetas = rng.normal(size=(5, len(design.names)))
    a, c = (special.ndtr(thetas @ design.with_values({"g": v}).T).mean(axis=1) for v in "ac")
    assert marginal_effects(design, PROBIT, thetas)["g[c]"] == pytest.approx(c - a, abs=1e-12)


def test_these_tests_straddle_the_limits_of_exact_averages():
    assert ROWS > averaging._FEW_ROWS
    assert len(range(DRAWS)[SOME]) <= averaging._FEW_DRAWS < DRAWS
