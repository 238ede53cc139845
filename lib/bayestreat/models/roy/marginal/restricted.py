"""Chib's sampler with counterfactuals added, so that they can be restricted.

The notes (section 10.6) give the counterfactual draw, which takes the two outcomes to be
independent given V_D and lambda, and the projection. They leave unsaid how the projected
values reach the parameters. Here every block treats them as data, as the joint model's
sampler does. Without the projection this is a Gibbs sampler for Chib's posterior.
"""

import math

import numpy as np
from numpy.random import Generator

from bayestreat.arrays import Array
from bayestreat.mcmc.draws import truncated_normal
from bayestreat.models.roy.data import Arm
from bayestreat.models.roy.marginal.gibbs import (
    Model,
    State,
    draw_coefficients,
    draw_covariances,
)
from bayestreat.models.roy.restriction import Restriction


def draw_counterfactuals(rng: Generator, model: Model, state: State) -> Array:
    """Fill in the outcome that each person did not get:

    Y_k | D*, lambda ~ N(x'beta_k + omega_k V_D, tau_k^2 / lambda).
    """
    outcomes = np.array([model.data.y, model.data.y])
    for k, arm in enumerate(model.data.arms[::-1]):
        v_d = state.latent[arm.rows] - arm.w @ state.theta
        mean = arm.x @ state.beta[k] + state.omega[k] * v_d
        sd = np.sqrt(state.tau2[k] / state.lam[arm.rows])
        outcomes[k, arm.rows] = rng.normal(mean, sd)
    return outcomes


def draw_latent_utility_and_scales(
    rng: Generator, model: Model, outcomes: Array, state: State
) -> State:
    """Draw D*, then lambda, given both outcomes. With p = 1 + sum omega_j^2 / tau_j^2,

    V_D ~ N(sum omega_j V_j / (p tau_j^2), 1 / (p lambda)), truncated by D,
    lambda ~ Gamma((nu + 3)/2, rate (nu + V_D^2 + sum (V_j - omega_j V_D)^2/tau_j^2)/2).
    """
    data, nu = model.data, model.nu
    v, index = outcomes - state.beta @ data.x.T, data.w @ state.theta
    p = 1 + (state.omega**2 / state.tau2).sum()
    mean = index + state.omega / (p * state.tau2) @ v
    latent = truncated_normal(rng, mean, 1 / np.sqrt(p * state.lam), data.d)
    if math.isinf(nu):
        return state._replace(latent=latent)
    v_d = latent - index
    G = v_d**2 + 1 / state.tau2 @ (v - np.outer(state.omega, v_d)) ** 2
    return state._replace(latent=latent, lam=rng.chisquare(nu + 3, len(G)) / (nu + G))


def sweep(
    model: Model, restriction: Restriction | None, rng: Generator, state: State
) -> tuple[State, Array]:
    """Impute, project, and pass through the three blocks. Also returns (Y0, Y1)."""
    outcomes = draw_counterfactuals(rng, model, state)
    if restriction is not None:
        outcomes = restriction.project(outcomes)
    arms = [Arm(slice(None), y, model.data.x, model.data.w) for y in outcomes]
    state = draw_covariances(rng, model, arms, state)
    state = draw_coefficients(rng, model, arms, state)
    return draw_latent_utility_and_scales(rng, model, outcomes, state), outcomes
