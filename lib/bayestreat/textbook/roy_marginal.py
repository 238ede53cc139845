"""Chapter 6: Chib's (2007) three-block sampler, which imputes no counterfactual.

The equations are Y_j = x'beta_j + V_j and D* = w'theta + V_D. Someone seen in state j has,
given a scale lambda ~ Gamma(nu/2, rate nu/2),

    V_D ~ N(0, 1 / lambda),    V_j | V_D ~ N(omega_j V_D, tau_j^2 / lambda),

so that (V_j, V_D) is bivariate Student-t, with sigma_j^2 = tau_j^2 + omega_j^2. The prior is
(beta_0, beta_1, theta) ~ N(b0, B0) and, in each state,

    tau^2 ~ InverseGamma(df/2, scale/2),    omega | tau^2 ~ N(m, M tau^2).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from bayestreat.textbook.draws import (
    Array,
    Draws,
    Sweep,
    normal_from_precision,
    run,
    t_cdf,
    truncated_normal,
    truncated_t,
)


class Arm(NamedTuple):
    """The people whose outcome in one state is known, and where they are in the data."""

    rows: Array | slice
    y: Array
    x: Array
    w: Array


@dataclass(frozen=True)
class Model:
    """The data, the errors' degrees of freedom (``np.inf`` for normal errors) and the prior."""

    y: Array  # (n,): the outcome that was seen
    d: Array  # (n,): 0 or 1
    x: Array  # (n, k)
    w: Array  # (n, p)
    nu: float
    b0: Array  # (2k + p,)
    B0_inverse: Array
    df: float  # the chapter's a_0
    scale: Array  # (2,): its d_0, in each state
    m: Array  # (2,): its m_0
    M: float  # its M_0

    @cached_property
    def arms(self) -> list[Arm]:
        """The untreated, then the treated."""
        members = [np.flatnonzero(self.d == j) for j in (0, 1)]
        return [
            Arm(i, self.y[i], *(np.asfortranarray(a[i]) for a in (self.x, self.w))) for i in members
        ]


class State(NamedTuple):
    beta: Array  # (2, k)
    theta: Array
    omega: Array  # (2,)
    tau2: Array  # (2,)
    latent: Array  # (n,): D*
    lam: Array  # (n,): lambda
    outcomes: Array | None = None  # (2, n), if a sweep imputes the counterfactuals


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
        d1 = model.scale[j] + lam @ r**2 - B * c**2
        tau2[j] = d1 / rng.chisquare(model.df + len(r))
        omega[j] = rng.normal(model.m[j] + B * c, np.sqrt(B * tau2[j]))
    return state._replace(omega=omega, tau2=tau2)


def draw_coefficients(rng: Generator, model: Model, arms: Sequence[Arm], state: State) -> State:
    """Block 2: draw (beta0, beta1, theta) from three independent weighted regressions,

        D* = w'theta + N(0, 1 / lambda),
        Y_j - omega_j D* = x'beta_j - omega_j w'theta + N(0, tau_j^2 / lambda).

    Each adds X'WX to the prior's precision, and X'Wy to its precision times its mean.
    """
    k, w = state.beta.shape[1], model.w
    precision, shift = model.B0_inverse.copy(), model.B0_inverse @ model.b0
    precision[2 * k :, 2 * k :] += (w.T * state.lam) @ w
    shift[2 * k :] += w.T @ (state.lam * state.latent)
    for j, arm in enumerate(arms):
        used = np.array([*range(j * k, (j + 1) * k), *range(2 * k, len(shift))])  # beta_j, theta
        X = np.concatenate([arm.x, -state.omega[j] * arm.w], axis=1)
        XW = X.T * (state.lam[arm.rows] / state.tau2[j])
        precision[used[:, None], used] += XW @ X
        shift[used] += XW @ (arm.y - state.omega[j] * state.latent[arm.rows])
    b = normal_from_precision(rng, precision, shift)
    return state._replace(beta=b[: 2 * k].reshape(2, k), theta=b[2 * k :])


def draw_latent_utility(rng: Generator, model: Model, state: State) -> State:
    """Block 3, first step: draw D* with lambda integrated out,

        D* | Y_j ~ t(nu + 1, w'theta + omega_j V_j / sigma_j^2, h tau_j^2 / sigma_j^2),

    with h = (nu + V_j^2 / sigma_j^2) / (nu + 1), on the side of zero that D shows.
    """
    centre, variance = np.empty((2, len(model.y)))
    for j, arm in enumerate(model.arms):
        v, sigma2 = arm.y - arm.x @ state.beta[j], state.tau2[j] + state.omega[j] ** 2
        h = 1 + (v**2 / sigma2 - 1) / (model.nu + 1)  # in a form that allows nu = inf
        centre[arm.rows] = arm.w @ state.theta + state.omega[j] / sigma2 * v
        variance[arm.rows] = h * state.tau2[j] / sigma2
    return state._replace(latent=truncated_t(rng, centre, np.sqrt(variance), model.d, model.nu + 1))


def draw_scales(rng: Generator, model: Model, state: State) -> State:
    """Block 3, second step: with G = V_D^2 + (V_j - omega_j V_D)^2 / tau_j^2,

        lambda | Y_j, D* ~ Gamma((nu + 2)/2, rate (nu + G)/2).

    Under normal errors every lambda stays at one.
    """
    if np.isinf(model.nu):
        return state
    G = np.empty(len(model.y))
    for j, arm in enumerate(model.arms):
        v_d = state.latent[arm.rows] - arm.w @ state.theta
        own = arm.y - arm.x @ state.beta[j] - state.omega[j] * v_d
        G[arm.rows] = v_d**2 + own**2 / state.tau2[j]
    return state._replace(lam=rng.chisquare(model.nu + 2, len(G)) / (model.nu + G))


def sweep(rng: Generator, state: State, model: Model) -> State:
    """One pass through the three blocks."""
    state = draw_covariances(rng, model, model.arms, state)
    state = draw_coefficients(rng, model, model.arms, state)
    state = draw_latent_utility(rng, model, state)
    return draw_scales(rng, model, state)


def start(rng: Generator, model: Model) -> State:
    """Least squares in each arm, no confounding, and nobody keener than anybody else."""
    beta = np.array([np.linalg.lstsq(arm.x, arm.y)[0] for arm in model.arms])
    tau2 = np.array([np.var(arm.y - arm.x @ beta[j]) for j, arm in enumerate(model.arms)])
    latent = truncated_normal(rng, np.zeros(len(model.y)), 1.0, model.d)
    return State(beta, np.zeros(model.w.shape[1]), np.zeros(2), tau2, latent, np.ones_like(latent))


def record(state: State, model: Model) -> dict[str, Any]:
    kept = {"beta": state.beta, "theta": state.theta, "omega": state.omega, "tau2": state.tau2}
    if state.outcomes is None:
        return kept
    gain, treated = state.outcomes[1] - state.outcomes[0], model.d == 1
    return kept | {"imputed": [gain.mean(), gain[treated].mean(), gain[~treated].mean()]}


def sample(rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep = sweep) -> Draws:
    """Draws of ``beta``, ``theta``, ``omega`` and ``tau2``, by one chain."""
    return run(rng, sweep, start(rng, model), model, record, draws, burn)


def effects(draws: Draws, model: Model) -> Draws:
    """The ATE, ATT and ATUT at each draw, over the sample's covariates.

    With a = w'theta, someone is treated with probability F(a), and E[V_D; treated] is
    f(a) (nu + a^2) / (nu - 1), where F and f are the cdf and the density of Student's t.
    """
    nu, rows = min(model.nu, 1e12), []
    height = np.exp(-special.betaln(nu / 2, 0.5)) / np.sqrt(nu)
    for beta, theta, omega in zip(draws["beta"], draws["theta"], draws["omega"], strict=True):
        gain, a = model.x @ (beta[1] - beta[0]), model.w @ theta
        chance, density = t_cdf(nu, a), height * np.exp(-(nu + 1) / 2 * np.log1p(a**2 / nu))
        ate, share = gain.mean(), chance.mean()
        selection = (omega[1] - omega[0]) * density * (nu + a**2) / (nu - 1)
        to_treated = (chance * gain + selection).mean()
        rows.append([ate, to_treated / share, (ate - to_treated) / (1 - share)])
    return dict(zip(["ATE", "ATT", "ATUT"], np.transpose(rows), strict=True))


# To be restricted as in chapter 5, the sampler needs counterfactuals. These two steps supply
# them. With no projection in between, they are another Gibbs sampler for the same posterior.


def impute(rng: Generator, state: State, model: Model) -> Array:
    """Fill in the outcome that each person did not get, taking the two to be independent:

    Y_k | D*, lambda ~ N(x'beta_k + omega_k V_D, tau_k^2 / lambda).
    """
    outcomes = np.array([model.y, model.y], dtype=float)
    for k, arm in enumerate(model.arms[::-1]):
        v_d = state.latent[arm.rows] - arm.w @ state.theta
        mean = arm.x @ state.beta[k] + state.omega[k] * v_d
        outcomes[k, arm.rows] = rng.normal(mean, np.sqrt(state.tau2[k] / state.lam[arm.rows]))
    return outcomes


def update(rng: Generator, outcomes: Array, state: State, model: Model) -> State:
    """The three blocks, with both outcomes as data. With p = 1 + sum omega_j^2 / tau_j^2,

    V_D ~ N(sum omega_j V_j / (p tau_j^2), 1 / (p lambda)), truncated by D,
    lambda ~ Gamma((nu + 3)/2, rate (nu + V_D^2 + sum (V_j - omega_j V_D)^2/tau_j^2)/2).
    """
    everybody = [Arm(slice(None), y, model.x, model.w) for y in outcomes]
    state = draw_covariances(rng, model, everybody, state)
    state = draw_coefficients(rng, model, everybody, state)
    v, index = outcomes - state.beta @ model.x.T, model.w @ state.theta
    p = 1 + (state.omega**2 / state.tau2).sum()
    mean = index + state.omega / (p * state.tau2) @ v
    latent = truncated_normal(rng, mean, 1 / np.sqrt(p * state.lam), model.d)
    state = state._replace(latent=latent, outcomes=outcomes)
    if np.isinf(model.nu):
        return state
    v_d = latent - index
    G = v_d**2 + 1 / state.tau2 @ (v - np.outer(state.omega, v_d)) ** 2
    return state._replace(lam=rng.chisquare(model.nu + 3, len(G)) / (model.nu + G))
