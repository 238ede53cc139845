"""Chapter 5's file on plain arrays."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayestreat.simulate import prototypical, sparse
from bayestreat.textbook import roy_joint, roy_marginal
from bayestreat.textbook.iv_restricted import RestrictedSweep, Restriction, residual_instruments
from tests.support.agreement import assert_moments

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
FOUR = ["z1", "z2", "z3", "z4"]


def data(people, covariates, instruments):
    x = np.c_[np.ones(len(people)), people[covariates]]
    return people["y"].to_numpy(float), people["d"].to_numpy(), x, np.c_[x, people[instruments]]


def joint(y, d, x, w):
    size = 2 * x.shape[1] + w.shape[1]
    return roy_joint.Model(y, d, x, w, np.zeros(size), np.eye(size) / 100, 12, 3 * np.eye(3))


def marginal(y, d, x, w):
    size = 2 * x.shape[1] + w.shape[1]
    prior = np.zeros(size), np.eye(size) / 100, 4, np.full(2, 2), np.zeros(2), 10
    return roy_marginal.Model(y, d, x, w, 15, *prior)


def restricted_draws(steps, model):
    sweep = RestrictedSweep(steps.impute, Restriction(model).project, steps.update)
    return steps.sample(np.random.default_rng(0), model, 20, sweep=sweep)


@given(generators, st.integers(1, 3))
def test_the_projection_is_the_shortest_move_that_complies(rng, instruments):
    x = np.c_[np.ones(20), rng.standard_normal(20)]
    z, d = rng.standard_normal((20, instruments)), rng.permutation(20) % 2
    outcomes = rng.standard_normal((2, 20))
    model = joint(np.where(d, outcomes[1], outcomes[0]), d, x, np.c_[x, z])
    moved, Z = Restriction(model).project(outcomes), z - x @ np.linalg.lstsq(x, z)[0]
    for j in (0, 1):
        shortest = np.linalg.lstsq(Z[d != j].T, -Z.T @ outcomes[j])[0]
        assert (moved - outcomes)[j, d != j] == pytest.approx(shortest, abs=1e-8)
        assert (moved[j, d == j] == model.y[d == j]).all()


def test_a_repeated_instrument_adds_no_restriction():
    _, _, x, w = data(prototypical(50, 0), ["x"], ["z"])
    assert residual_instruments(x, np.c_[w, w[:, -1] + x[:, 1]]).shape == (50, 1)


def test_projected_normal_draws_are_conditional_draws():
    model = joint(*data(prototypical(12, 0), [], ["z"]))
    restriction, rng = Restriction(model), np.random.default_rng(0)
    missing, z = model.d == 1, model.w[:, 1] - model.w[:, 1].mean()
    proposed = np.where(missing, rng.standard_normal((4000, 2, 12)), model.y)
    drawn = np.array([restriction.project(both)[0, missing][0] for both in proposed])
    c, squares = -z[~missing] @ model.y[~missing], z[missing] @ z[missing]
    first = z[missing][0]
    assert_moments(drawn, first * c / squares, np.sqrt(1 - first**2 / squares))


@pytest.mark.parametrize(("steps", "make"), [(roy_joint, joint), (roy_marginal, marginal)])
def test_either_sampler_finds_the_sparse_effects_exactly(steps, make):
    draws = restricted_draws(steps, make(*data(sparse(5), [], FOUR)))
    assert draws["imputed"] == pytest.approx(np.tile([0, 4, -4], (20, 1)), abs=1e-9)


def test_with_one_sided_compliance_the_att_is_the_wald_ratio():
    people = prototypical(200, 0, binary_instrument=True).eval("d = d * z")
    means = people.groupby("z")[["y", "d"]].mean().diff().iloc[1]
    draws = restricted_draws(roy_joint, joint(*data(people, [], ["z"])))
    assert draws["imputed"][:, 1] == pytest.approx(means["y"] / means["d"])


def test_data_that_admit_no_restriction_are_refused():
    model = joint(*data(sparse(1), [], FOUR))
    with pytest.raises(ValueError, match="infeasible"):
        Restriction(replace(model, y=model.y + np.eye(6)[0]))
    with pytest.raises(ValueError, match="needs an instrument"):
        Restriction(replace(model, w=model.x))
