"""The conditionals of D*, λ and G; the sweep through all three blocks; and the chain."""

from functools import partial
from typing import Protocol

import numpy as np
from numpy.random import Generator

from bayestreat.textbook.draws import NORMAL_DF, Array, Draws, inverse_wishart, run, truncated_t

from .model import Errors, Model, State, residuals, standardise
from .regression import draw_b, draw_coefficients, whiten
from .zeta import ZetaConditional, draw_zeta

PILOT_SWEEPS = 100  # the first half leave the start behind, and the rest find a typical ζ


def draw_latent(rng: Generator, model: Model, errors: Errors) -> Array:
    """D* | c, ζ, b, with λ integrated out. On the side of zero that D shows,

        D* ~ t(ν + T, m, h η²),    h = (ν + e'e) / (ν + T).

    The t's arguments are its degrees of freedom, its centre and its squared scale.

    errors: everybody's e'e, m and η.
    Returns (n,).
    """
    nu = min(model.nu, NORMAL_DF)
    T = model.periods
    h = (nu + errors.squares) / (nu + T)
    return truncated_t(rng, errors.m, np.sqrt(h) * errors.eta, model.d, model.nu + T)


def draw_lambda(rng: Generator, model: Model, errors: Errors, latent: Array) -> Array:
    """λ | D*, c, ζ, b ~ Gamma((ν + T + 1)/2, rate (ν + Q)/2), where Q = e'e + (D* - m)² / η².

    errors, latent: everybody's e'e, m and η; and D*, (n,).
    Returns (n,). Under normal errors every λ is one.
    """
    if np.isinf(model.nu):
        return np.ones_like(latent)
    Q = errors.squares + (latent - errors.m) ** 2 / errors.eta**2
    rate = (model.nu + Q) / 2
    return rng.gamma((model.nu + model.periods + 1) / 2) / rate


def draw_G(rng: Generator, model: Model, b: Array) -> Array:
    """G | b ~ InverseWishart(g₀ + n, S₀ + Σ b_i b_i'). ``b`` is (q, n), and the result (q, q)."""
    return inverse_wishart(rng, model.g0 + len(model.d), model.S0 + b @ b.T)


def sweep(rng: Generator, state: State, model: Model, anchor: Array) -> State:
    """One pass through the three blocks. Each state's search starts at its row of ``anchor``."""
    V, index = residuals(model, state.coefficients, state.b)
    zeta = np.empty_like(state.zeta)
    for j in (0, 1):
        target = ZetaConditional(model, j, V, index)
        zeta[j] = draw_zeta(rng, target, state.zeta[j], anchor[j])
    errors = standardise(model, V, index, zeta)
    latent = draw_latent(rng, model, errors)
    lam = draw_lambda(rng, model, errors, latent)

    regression = whiten(model, errors, latent, lam, state.G)
    coefficients = draw_coefficients(rng, model, regression)
    b = draw_b(rng, regression, coefficients)

    G = draw_G(rng, model, b)
    return State(coefficients, zeta, G, b)


class Sweep(Protocol):
    """Any function with the arguments of `sweep`."""

    def __call__(self, rng: Generator, state: State, model: Model, anchor: Array) -> State: ...


def pilot(rng: Generator, state: State, model: Model) -> tuple[State, Array]:
    """Sweeps to be discarded. Returns where they end, and a typical ζ, (2, free), as an anchor.

    With no anchor yet, each search starts at the chain's own ζ. That is slightly inexact, which
    does no harm in sweeps that are not kept.
    """
    visited = []
    for _ in range(PILOT_SWEEPS):
        state = sweep(rng, state, model, anchor=state.zeta)
        visited.append(state.zeta)
    return state, np.mean(visited[PILOT_SWEEPS // 2 :], axis=0)


def start(model: Model) -> State:
    """Least squares in each state, with θ = 0, ζ at its prior mean, G = I and every b_i = 0."""
    n, T, q = model.r.shape
    X = model.design[:, :T].reshape(n * T, -1)  # θ's columns are zero, and so is its estimate
    return State(
        coefficients=np.linalg.lstsq(X, model.y.ravel())[0],
        zeta=np.array([model.zeta_mean, model.zeta_mean], dtype=float),
        G=np.eye(q),
        b=np.zeros((q, n)),
    )


def record(state: State, model: Model) -> dict[str, Array]:
    """What to keep of each sweep. The library's evidence needs ``scatter``, Σ b_i b_i'."""
    return {
        "coefficients": state.coefficients,
        "zeta": state.zeta,
        "G": state.G,
        "scatter": state.b @ state.b.T,
    }


def sample(rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep = sweep) -> Draws:
    """One chain, which follows a `pilot`, discards ``burn`` more sweeps and keeps ``draws``.

    sweep: one of your own, if you like.
    Returns what `record` keeps, each with a first axis for the draw.
    """
    state, anchor = pilot(rng, start(model), model)
    return run(rng, partial(sweep, anchor=anchor), state, model, record, draws, burn)


def average_effects(chain: Draws, model: Model) -> Array:
    """The ATE, x'(β_1 - β_0) at the mean x of those seen in each period.

    chain: the result of `sample`.
    Returns (draws, T).
    """
    k = model.x.shape[2]
    beta_0, beta_1, _theta = np.split(chain["coefficients"], [k, 2 * k], axis=1)
    mean_x = model.x.sum(axis=0) / model.seen.sum(axis=0)[:, None]  # (T, k)
    return (beta_1 - beta_0) @ mean_x.T
