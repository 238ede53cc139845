"""Effects and predictive distributions against populations simulated at fixed parameters."""

import math
from dataclasses import replace

import numpy as np
import pytest

import bayestreat as bt
from bayestreat.inputs.moves import contrast
from bayestreat.inputs.panels import read_panel
from bayestreat.models.law import Law
from bayestreat.models.panel.effects import Effects, new_outcomes, quantiles
from bayestreat.models.panel.model import Parameters, simulate
from bayestreat.models.panel.problem import Problem
from bayestreat.simulate import chib_jacobi
from tests.support.agreement import LIMIT

COPIES = 400


def population(nu, independent):
    """Effects at one value, and many copies of the sample: outcomes, latents and who is seen."""
    data = chib_jacobi(200, 1).sample(frac=0.85, random_state=1).eval("y = y / 8")
    panel = read_panel("y ~ v1 + v2", "d ~ v2 + z", data, "id", "t", "1 + v1")
    problem = Problem(panel, False, nu, bt.PanelPrior(rho_sd=1 if independent else None))
    rng = np.random.default_rng(0)
    zeta = [[0.1, -0.2, 0, 0.3, 0.5, 0.2, 0, -0.3], [0.4, 0, -0.3, 0.1, -0.4, 0.1, 0.3, 0.6]]
    G = [[0.5, 0.1], [0.1, 0.3]]
    if not independent:
        zeta = np.c_[zeta, [[0.7, -0.5], [-0.6, 0.4]]]
        G = [G, [[0.2, -0.1], [-0.1, 0.4]]]
    psi = Parameters(rng.normal(0, 0.7, 9), np.array(zeta), np.array(G))
    units = problem.model.units[np.tile(np.arange(len(panel.d)), COPIES)]
    world = simulate(rng, replace(problem.model, units=units), psi)
    beta = problem.model.split(problem.in_data_units(psi).coefficients)[0]
    means = np.tile([panel.spread(panel.x.matrix @ b) for b in beta], COPIES)
    errors = world.potential - np.einsum("jk,tkn->jtn", psi.coefficients[:6].reshape(2, 3), units.x)
    outcomes = means + problem.scale * errors
    return Effects(problem, psi.at(None)), outcomes, world.latent, units


def assert_average(values, expected):
    assert abs(values.mean() - expected) < LIMIT * values.std() / math.sqrt(len(values))


@pytest.fixture(scope="module", params=[(5.0, True), (5.0, False), (math.inf, False)])
def world(request):
    return population(*request.param)


def test_average_effects_are_the_groups_mean_gains(world):
    effects, (y0, y1), latent, units = world
    theta, panel = effects.theta[0], effects.panel
    before, after = (
        np.tile(w @ theta, COPIES) + latent - theta @ units.w > 0
        for w in contrast(panel).designs(panel)
    )
    groups = {"ATE": True, "ATT": latent > 0, "ATUT": latent < 0, "LATE": before != after}
    for (name, period), value in effects.averages().items():
        assert_average((y1 - y0)[period - 1, groups[name] & (units.seen[period - 1] > 0)], value[0])


def test_the_mte_is_the_mean_gain_at_a_resistance(world):
    effects, (y0, y1), latent, units = world
    resistance = Law(effects.law.nu).cdf(effects.theta[0] @ units.w - latent)
    for t, curve in enumerate(effects.mte(np.array([0.2, 0.7]))[0]):
        for u, value in zip((0.2, 0.7), curve, strict=True):
            assert_average((y1 - y0)[t, (abs(resistance - u) < 0.02) & (units.seen[t] > 0)], value)


@pytest.mark.parametrize("independent", [True, False])
def test_averages_on_the_original_scale_are_mean_gains_in_exp_y(independent):
    effects, outcomes, latent, units = population(math.inf, independent)
    gain = np.exp(outcomes[1]) - np.exp(outcomes[0])
    groups = {"ATE": True, "ATT": latent > 0, "ATUT": latent < 0}
    for (name, period), value in effects.exponentiated().items():
        assert_average(gain[period - 1, groups[name] & (units.seen[period - 1] > 0)], value[0])


def test_quantiles_and_new_outcomes_follow_the_population(world):
    effects, outcomes, _, units = world
    rng, levels = np.random.default_rng(1), np.array([0.05, 0.5, 0.9])
    error = np.sqrt(levels * (1 - levels) / 8192)  # of the smallest sample, were it unstratified
    for t in (0, 3):
        new = new_outcomes(rng, effects, t, 8192)
        by_draw, pooled = quantiles(rng, effects, t, levels)
        for found in (by_draw[0], pooled, np.quantile(new, levels, axis=1)):
            below = (outcomes[:, t, units.seen[t] > 0] < found[..., None]).mean(axis=2)
            assert (np.abs(below.T - levels) < LIMIT * error).all()
