"""Chib's (2007) three-block sampler, which imputes no counterfactual.

Someone seen in state j has, given a scale lambda ~ Gamma(nu/2, rate nu/2),

    V_D ~ N(0, 1 / lambda),    V_j | V_D ~ N(omega_j V_D, tau_j^2 / lambda),

so that (V_j, V_D) is bivariate Student-t, with sigma_j^2 = tau_j^2 + omega_j^2. The
notes write sigma_j^2 for our tau_j^2, and eta_j^2 for our sigma_j^2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayestreat.arrays import Array
from bayestreat.mcmc.draws import normal_from_precision, truncated_normal, truncated_t
from bayestreat.models.roy.data import Arm, RoyData


class State(NamedTuple):
    beta: Array  # (2, k)
    theta: Array
    omega: Array  # (2,)
    tau2: Array  # (2,)
    latent: Array  # (n,): D*
    lam: Array  # (n,): lambda


@dataclass(frozen=True)
class Model:
    """The data and the prior: (beta0, beta1, theta) ~ N(b0, B0) and, in each state,

    tau^2 ~ InverseGamma(df/2, scale/2),    omega | tau^2 ~ N(m, M tau^2).
    """

    data: RoyData
    nu: float
    b0: Array
    B0_inverse: Array
    df: float
    scale: Array  # (2,)
    m: Array  # (2,)
    M: float


def draw_covariances(rng: Generator, model: Model, arms: Sequence[Arm], state: State) -> State:
    """Block 1: regress V_j on V_D with weights lambda, tau_j^2 first and then omega_j.

    With r = V_j - m V_D,  c = sum lambda V_D r  and  B = M / (1 + M sum lambda V_D^2),

        tau_j^2 ~ InverseGamma((df + n_j)/2, (scale + sum lambda r^2 - B c^2)/2),
        omega_j | tau_j^2 ~ N(m + B c, B tau_j^2).
    """
    omega, tau2 = np.empty(2), np.empty(2)
    for j, arm in enumerate(arms):
        lam = state.lam[arm.rows]
        v_d = state.latent[arm.rows] - arm.w @ state.theta
        r = arm.y - arm.x @ state.beta[j] - model.m[j] * v_d
        c, B = lam @ (v_d * r), model.M / (1 + model.M * (lam @ v_d**2))
        squares = model.scale[j] + lam @ r**2 - B * c**2
        tau2[j] = squares / rng.chisquare(model.df + len(r))
        omega[j] = rng.normal(model.m[j] + B * c, np.sqrt(B * tau2[j]))
    return state._replace(omega=omega, tau2=tau2)


def draw_coefficients(rng: Generator, model: Model, arms: Sequence[Arm], state: State) -> State:
    """Block 2: draw (beta0, beta1, theta) from three independent weighted regressions,

        D* = w'theta + N(0, 1 / lambda),
        Y_j - omega_j D* = x'beta_j - omega_j w'theta + N(0, tau_j^2 / lambda).

    Each adds X'WX to the prior's precision, and X'Wy to its precision times its mean.
    """
    k, w = state.beta.shape[1], model.data.w
    precision, shift = model.B0_inverse.copy(), model.B0_inverse @ model.b0
    precision[2 * k :, 2 * k :] += (w.T * state.lam) @ w
    shift[2 * k :] += w.T @ (state.lam * state.latent)
    for j, arm in enumerate(arms):
        used = np.r_[j * k : (j + 1) * k, 2 * k : len(shift)]  # beta_j and theta
        X = np.hstack([arm.x, -state.omega[j] * arm.w])
        XW = X.T * (state.lam[arm.rows] / state.tau2[j])
        precision[np.ix_(used, used)] += XW @ X
        shift[used] += XW @ (arm.y - state.omega[j] * state.latent[arm.rows])
    b = normal_from_precision(rng, precision, shift)
    return state._replace(beta=b[: 2 * k].reshape(2, k), theta=b[2 * k :])


def draw_latent_utility(rng: Generator, model: Model, state: State) -> State:
    """Block 3, first step: draw D* with lambda integrated out,

        D* | Y_j ~ t(nu + 1, w'theta + omega_j V_j / sigma_j^2, h tau_j^2 / sigma_j^2),

    with h = (nu + V_j^2 / sigma_j^2) / (nu + 1), on the side of zero that D shows.
    """
    nu, latent = model.nu, np.empty(len(model.data))
    for j, arm in enumerate(model.data.arms):
        v, d = arm.y - arm.x @ state.beta[j], model.data.d[arm.rows]
        sigma2 = state.tau2[j] + state.omega[j] ** 2
        centre = arm.w @ state.theta + state.omega[j] / sigma2 * v
        spread = np.sqrt(state.tau2[j] / sigma2)
        if math.isinf(nu):
            latent[arm.rows] = truncated_normal(rng, centre, spread, d)
        else:
            h = (nu + v**2 / sigma2) / (nu + 1)
            latent[arm.rows] = truncated_t(rng, centre, spread * np.sqrt(h), d, nu + 1)
    return state._replace(latent=latent)


def draw_scales(rng: Generator, model: Model, state: State) -> State:
    """Block 3, second step: with G = V_D^2 + (V_j - omega_j V_D)^2 / tau_j^2,

        lambda | Y_j, D* ~ Gamma((nu + 2)/2, rate (nu + G)/2).

    Under normal errors every lambda stays at one.
    """
    if math.isinf(model.nu):
        return state
    G = np.empty(len(model.data))
    for j, arm in enumerate(model.data.arms):
        v_d = state.latent[arm.rows] - arm.w @ state.theta
        own = arm.y - arm.x @ state.beta[j] - state.omega[j] * v_d
        G[arm.rows] = v_d**2 + own**2 / state.tau2[j]
    return state._replace(lam=rng.chisquare(model.nu + 2, len(G)) / (model.nu + G))


def sweep(model: Model, rng: Generator, state: State) -> State:
    """One pass through the three blocks."""
    state = draw_covariances(rng, model, model.data.arms, state)
    state = draw_coefficients(rng, model, model.data.arms, state)
    state = draw_latent_utility(rng, model, state)
    return draw_scales(rng, model, state)
