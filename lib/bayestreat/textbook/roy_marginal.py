"""Chapter 6: Chib's (2007) three-block sampler, which imputes no counterfactual.

The equations are Y_j = x'β_j + V_j and D* = w'θ + V_D. Someone seen in state j has, given a scale
λ ~ Gamma(ν/2, rate ν/2),

    V_D ~ N(0, 1 / λ),    V_j | V_D ~ N(ω_j V_D, τ_j² / λ),

so that (V_j, V_D) is bivariate Student-t, with σ_j² = τ_j² + ω_j² and ρ_j = ω_j / σ_j. The prior is
b = (β_0, β_1, θ) ~ N(b₀, B₀) and, in each state,

    τ² ~ InverseGamma(a₀/2, d₀/2),    ω | τ² ~ N(m₀, M₀ τ²).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from bayestreat.textbook.draws import (
    NORMAL_DF,
    Array,
    Draws,
    Sweep,
    normal_from_precision,
    run,
    t_cdf,
    t_log_pdf,
    truncated_normal,
    truncated_t,
)


class Arm(NamedTuple):
    """The n_j people whose outcome in state j is known."""

    rows: Array | slice  # where they are in the data
    y: Array  # (n_j,)
    x: Array  # (n_j, k)
    w: Array  # (n_j, p)


@dataclass(frozen=True)
class Model:
    """The data, the errors' degrees of freedom and the prior."""

    y: Array  # (n,): the outcome that was seen
    d: Array  # (n,): 0 or 1
    x: Array  # (n, k)
    w: Array  # (n, p)
    nu: float  # np.inf for normal errors
    b0: Array  # (2k + p,)
    B0_inverse: Array  # (2k + p, 2k + p)
    df: float  # a₀, the prior's degrees of freedom for τ²
    scale: Array  # (2,): d₀, the prior's scale for τ², in each state
    m: Array  # (2,): m₀, in each state
    M: float  # M₀

    @cached_property
    def arms(self) -> list[Arm]:
        """The untreated, then the treated."""
        arms = []
        for j in (0, 1):
            rows = np.flatnonzero(self.d == j)
            arms.append(Arm(rows, self.y[rows], self.x[rows], self.w[rows]))
        return arms

    @cached_property
    def of_beta(self) -> Array:
        """The positions in b of β_0 and of β_1, (2, k)."""
        k = self.x.shape[1]
        return np.arange(2 * k).reshape(2, k)

    @cached_property
    def of_theta(self) -> Array:
        """The positions in b of θ, (p,)."""
        return np.arange(self.of_beta.size, len(self.b0))


class State(NamedTuple):
    """The latest draws."""

    beta: Array  # (2, k)
    theta: Array  # (p,)
    omega: Array  # (2,)
    tau2: Array  # (2,): τ²
    latent: Array  # (n,): D*
    lam: Array  # (n,): λ
    outcomes: Array | None = None  # (2, n), if a sweep imputes the counterfactuals


def draw_covariances(rng: Generator, model: Model, arms: Sequence[Arm], state: State) -> State:
    """Block 1: regress V_j on V_D. With r = V_j - m₀ V_D, and sums over the arm,

        B = (1 / M₀ + Σ λ V_D²)⁻¹,    c = Σ λ V_D r,    d₁ = d₀ + Σ λ r² - B c²,
        τ_j² ~ InverseGamma((a₀ + n_j)/2, d₁/2),    ω_j | τ_j² ~ N(m₀ + B c, B τ_j²).

    arms: the people whose outcome is known in each state, usually ``model.arms``.
    """
    omega = np.empty(2)
    tau2 = np.empty(2)
    for j, arm in enumerate(arms):
        lam = state.lam[arm.rows]
        V_D = state.latent[arm.rows] - arm.w @ state.theta
        V_j = arm.y - arm.x @ state.beta[j]
        r = V_j - model.m[j] * V_D
        B = model.M / (1 + model.M * (lam @ V_D**2))  # in a form that allows M₀ = 0
        c = lam @ (V_D * r)
        d1 = model.scale[j] + lam @ r**2 - B * c**2
        tau2[j] = (d1 / 2) / rng.gamma((model.df + len(arm.y)) / 2)
        omega[j] = rng.normal(model.m[j] + B * c, np.sqrt(B * tau2[j]))
    return state._replace(omega=omega, tau2=tau2)


class Equations(NamedTuple):
    """Some rows of block 2's regression. Their other columns are zero, and are left out."""

    y: Array  # (rows,)
    X: Array  # (rows, columns)
    W: Array  # (rows,): the reciprocals of the variances
    columns: Array  # the positions in b of the coefficients on X


def choice_equations(model: Model, state: State) -> Equations:
    """D* = w'θ + N(0, 1 / λ), for everybody."""
    return Equations(y=state.latent, X=model.w, W=state.lam, columns=model.of_theta)


def outcome_equations(model: Model, state: State, arm: Arm, j: int) -> Equations:
    """Y_j - ω_j D* = x'β_j - ω_j w'θ + N(0, τ_j² / λ), for the ``arm`` seen in state ``j``."""
    return Equations(
        y=arm.y - state.omega[j] * state.latent[arm.rows],
        X=np.hstack([arm.x, -state.omega[j] * arm.w]),
        W=state.lam[arm.rows] / state.tau2[j],
        columns=np.concatenate([model.of_beta[j], model.of_theta]),
    )


def draw_coefficients(rng: Generator, model: Model, arms: Sequence[Arm], state: State) -> State:
    """Block 2: b ~ N(b₁, B₁), where B₁⁻¹ = B₀⁻¹ + X'WX and B₁⁻¹ b₁ = B₀⁻¹ b₀ + X'Wy.

    arms: the people whose outcome is known in each state, usually ``model.arms``.
    """
    stacked = [
        choice_equations(model, state),
        outcome_equations(model, state, arms[0], 0),
        outcome_equations(model, state, arms[1], 1),
    ]
    precision = model.B0_inverse.astype(float)  # a copy
    shift = precision @ model.b0
    for y, X, W, columns in stacked:
        XW = X.T * W
        precision[np.ix_(columns, columns)] += XW @ X
        shift[columns] += XW @ y
    b = normal_from_precision(rng, precision, shift)
    return state._replace(beta=b[model.of_beta], theta=b[model.of_theta])


def draw_latent_utility(rng: Generator, model: Model, state: State) -> State:
    """Block 3, first step, with λ integrated out. On the side of zero that D shows,

    D* ~ t(ν + 1, w'θ + ρ_j ε, h (1 - ρ_j²)),    ε = V_j / σ_j,    h = (ν + ε²) / (ν + 1).

    The t's arguments are its degrees of freedom, its centre and its squared scale.
    """
    nu = min(model.nu, NORMAL_DF)
    centre = np.empty(len(model.y))
    t_scale = np.empty(len(model.y))
    for j, arm in enumerate(model.arms):
        sigma = np.sqrt(state.tau2[j] + state.omega[j] ** 2)
        rho = state.omega[j] / sigma
        epsilon = (arm.y - arm.x @ state.beta[j]) / sigma
        h = (nu + epsilon**2) / (nu + 1)
        centre[arm.rows] = arm.w @ state.theta + rho * epsilon
        t_scale[arm.rows] = np.sqrt(h * (1 - rho**2))
    return state._replace(latent=truncated_t(rng, centre, t_scale, model.d, model.nu + 1))


def draw_scales(rng: Generator, model: Model, state: State) -> State:
    """Block 3, second step. Under normal errors every λ stays at one. Otherwise

    λ | D* ~ Gamma((ν + 2)/2, rate (ν + G)/2),    G = V_D² + (V_j - ω_j V_D)² / τ_j².
    """
    if np.isinf(model.nu):
        return state
    G = np.empty(len(model.y))
    for j, arm in enumerate(model.arms):
        V_D = state.latent[arm.rows] - arm.w @ state.theta
        V_j = arm.y - arm.x @ state.beta[j]
        G[arm.rows] = V_D**2 + (V_j - state.omega[j] * V_D) ** 2 / state.tau2[j]
    rate = (model.nu + G) / 2
    return state._replace(lam=rng.gamma((model.nu + 2) / 2, size=len(G)) / rate)


def sweep(rng: Generator, state: State, model: Model) -> State:
    """One pass through the three blocks. Each takes the state last, and gives the next one."""
    state = draw_covariances(rng, model, model.arms, state)
    state = draw_coefficients(rng, model, model.arms, state)
    state = draw_latent_utility(rng, model, state)
    return draw_scales(rng, model, state)


def start(rng: Generator, model: Model) -> State:
    """Least squares in each arm, with θ = 0, no confounding, and every λ at one."""
    beta = np.array([np.linalg.lstsq(arm.x, arm.y)[0] for arm in model.arms])
    tau2 = np.array([np.var(arm.y - arm.x @ beta[j]) for j, arm in enumerate(model.arms)])
    theta = np.zeros(model.w.shape[1])
    latent = truncated_normal(rng, model.w @ theta, 1.0, positive=model.d)
    return State(beta, theta, omega=np.zeros(2), tau2=tau2, latent=latent, lam=np.ones_like(latent))


def record(state: State, model: Model) -> dict[str, ArrayLike]:
    """What to keep of each sweep. If it imputed, that includes the sample's ATE, ATT and ATUT."""
    kept: dict[str, ArrayLike] = {
        "beta": state.beta,
        "theta": state.theta,
        "omega": state.omega,
        "tau2": state.tau2,
    }
    if state.outcomes is not None:
        gain = state.outcomes[1] - state.outcomes[0]
        untreated, treated = model.arms
        kept["imputed"] = [gain.mean(), gain[treated.rows].mean(), gain[untreated.rows].mean()]
    return kept


def sample(
    rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep[State, Model] = sweep
) -> Draws:
    """One chain, which discards ``burn`` sweeps and keeps ``draws``.

    sweep: one of your own, if you like.
    Returns ``beta``, ``theta``, ``omega`` and ``tau2``, each with a first axis for the draw.
    """
    return run(rng, sweep, start(rng, model), model, record, draws, burn)


def effects(chain: Draws, model: Model) -> Draws:
    """The expected gains of people with the sample's covariates, at each draw of the ``chain``.

    With a = w'θ and gain = x'(β_1 - β_0), and for Student's cdf F and density f,

        selection = (ω_1 - ω_0) E[V_D 1(treated)] = (ω_1 - ω_0) f(a) (ν + a²) / (ν - 1),
        ATT = Σ [F(a) gain + selection] / Σ F(a),
        ATUT = Σ [(1 - F(a)) gain - selection] / Σ (1 - F(a)).

    Returns ``ATE``, ``ATT`` and ``ATUT``, each (draws,).
    """
    nu = min(model.nu, NORMAL_DF)
    ate = []
    att = []
    atut = []
    for beta, theta, omega in zip(chain["beta"], chain["theta"], chain["omega"], strict=True):
        gain = model.x @ (beta[1] - beta[0])
        a = model.w @ theta
        treated = t_cdf(a, nu)  # the propensity score
        untreated = 1 - treated
        f = np.exp(t_log_pdf(a, nu))
        selection = (omega[1] - omega[0]) * f * (nu + a**2) / (nu - 1)
        ate.append(gain.mean())
        att.append(np.sum(treated * gain + selection) / treated.sum())
        atut.append(np.sum(untreated * gain - selection) / untreated.sum())
    return {"ATE": np.array(ate), "ATT": np.array(att), "ATUT": np.array(atut)}


# To be restricted as in chapter 5, the sampler needs counterfactuals. These steps supply them.
# With no projection in between, they are another Gibbs sampler for the same posterior.


def impute(rng: Generator, state: State, model: Model) -> Array:
    """For someone seen in state j, draw the outcome in the other state, k:

        Y_k | D*, λ ~ N(x'β_k + ω_k V_D, τ_k² / λ).

    This takes the two outcomes to be independent given V_D and λ. Returns Y_0 and Y_1, (2, n).
    """
    outcomes = np.array([model.y, model.y], dtype=float)
    for j, k in [(1, 0), (0, 1)]:
        arm = model.arms[j]
        V_D = state.latent[arm.rows] - arm.w @ state.theta
        mean = arm.x @ state.beta[k] + state.omega[k] * V_D
        outcomes[k, arm.rows] = rng.normal(mean, np.sqrt(state.tau2[k] / state.lam[arm.rows]))
    return outcomes


def update(rng: Generator, outcomes: Array, state: State, model: Model) -> State:
    """The three blocks, with both ``outcomes``, (2, n), as data. Everybody is then in both arms."""
    everybody = slice(None)
    arms = [Arm(everybody, y, model.x, model.w) for y in outcomes]
    state = draw_covariances(rng, model, arms, state)
    state = draw_coefficients(rng, model, arms, state)
    return draw_block_3_given_both(rng, outcomes, state, model)


def draw_block_3_given_both(rng: Generator, outcomes: Array, state: State, model: Model) -> State:
    """D* given λ, and then λ given D*, when both ``outcomes``, (2, n), are known. Summing over j,

    V_D ~ N(Σ ω_j V_j / (P τ_j²), 1 / (P λ)),    P = 1 + Σ ω_j² / τ_j²,
    λ ~ Gamma((ν + 3)/2, rate (ν + G)/2),    G = V_D² + Σ (V_j - ω_j V_D)² / τ_j².
    """
    V = outcomes - state.beta @ model.x.T
    index = model.w @ state.theta
    P = 1 + np.sum(state.omega**2 / state.tau2)
    mean = index + (state.omega / state.tau2) @ V / P
    latent = truncated_normal(rng, mean, 1 / np.sqrt(P * state.lam), positive=model.d)
    state = state._replace(latent=latent, outcomes=outcomes)
    if np.isinf(model.nu):
        return state

    V_D = latent - index
    G = V_D**2
    for j in (0, 1):
        G += (V[j] - state.omega[j] * V_D) ** 2 / state.tau2[j]
    rate = (model.nu + G) / 2
    return state._replace(lam=rng.gamma((model.nu + 3) / 2, size=len(G)) / rate)
