"""Chapter 1: a Metropolis sampler for any density, and a Gibbs sampler for a regression.

The regression and its prior are

    y = X β + V,   V ~ N(0, σ² I),   β ~ N(b₀, B₀),   σ² ~ IG(a₀, d₀), the inverse gamma.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from bayestreat.textbook.draws import Array, Draws, Sweep, run

Point = Array | float  # one number, or a vector of them
LogTarget = Callable[..., float]  # from a point to log π, up to a constant


def metropolis_step(
    rng: Generator, point: Point, log_density: float, log_target: LogTarget, step: float
) -> tuple[Point, float]:
    """Propose point + N(0, step²), and accept with probability min(1, π(proposal) / π(point)).

    point, log_density: where the chain stands, and log π there.
    log_target: the function log π.
    step: the standard deviation of a move.
    Returns the next point, and log π there.
    """
    proposal = point + step * rng.standard_normal(np.shape(point))
    proposed_log_density = log_target(proposal)
    if np.log(rng.random()) < proposed_log_density - log_density:
        return proposal, proposed_log_density
    return point, log_density


def metropolis(
    rng: Generator,
    log_target: LogTarget,
    start: Point,
    step: float,
    draws: int,
    move: Callable[..., tuple[Point, float]] = metropolis_step,
) -> Array:
    """The path of a chain from ``start``, with a row for each of its ``draws``.

    log_target, step: as in `metropolis_step`.
    move: a step of your own, with the same arguments.
    """
    point = start
    log_density = log_target(start)
    path = []
    for _ in range(draws):
        point, log_density = move(rng, point, log_density, log_target, step)
        path.append(point)  # after a rejection, the old point counts again
    return np.array(path)


@dataclass(frozen=True)
class Model:
    """The data, the prior, and the groups of coefficients that are drawn together."""

    y: Array  # (n,)
    x: Array  # (n, k)
    b0: Array  # (k,)
    B0_inverse: Array  # (k, k)
    a0: float
    d0: float
    blocks: Sequence[Sequence[int]]  # such as [[0, 1]] or [[0], [1]]


class State(NamedTuple):
    """The latest draws."""

    beta: Array  # (k,)
    variance: float  # σ²


def draw_variance(rng: Generator, beta: Array, model: Model) -> float:
    """σ² | β ~ IG(a₀ + n/2, d₀ + V'V/2), where V = y - X β, and ``beta`` is (k,)."""
    V = model.y - model.x @ beta
    a1 = model.a0 + len(V) / 2
    d1 = model.d0 + V @ V / 2
    return d1 / rng.gamma(a1)


def draw_block(rng: Generator, block: Sequence[int], state: State, model: Model) -> Array:
    """β_j | β_o, σ² ~ N(b₁, B₁), for one block j and the other coefficients o. With P = B₀⁻¹,

        B₁ = (P_jj + X_j'X_j / σ²)⁻¹,
        b₁ = B₁ (P_jj b₀_j - P_jo (β_o - b₀_o) + X_j'(y - X_o β_o) / σ²).

    block: the positions j of the coefficients to draw.
    Returns the whole of β, (k,).
    """
    j = np.array(block)
    o = np.array([i for i in range(len(state.beta)) if i not in block], dtype=int)
    P_j = model.B0_inverse[j]
    P_jj = P_j[:, j]
    from_prior = P_jj @ model.b0[j] - P_j[:, o] @ (state.beta - model.b0)[o]

    X_j = model.x[:, j]
    unexplained = model.y - model.x[:, o] @ state.beta[o]
    B1 = np.linalg.inv(P_jj + X_j.T @ X_j / state.variance)
    b1 = B1 @ (from_prior + X_j.T @ unexplained / state.variance)

    beta = state.beta.copy()
    beta[j] = b1 + np.linalg.cholesky(B1) @ rng.standard_normal(len(j))
    return beta


def sweep(rng: Generator, state: State, model: Model) -> State:
    """Draw σ², and then each block of coefficients in turn."""
    state = state._replace(variance=draw_variance(rng, state.beta, model))
    for block in model.blocks:
        state = state._replace(beta=draw_block(rng, block, state, model))
    return state


def record(state: State, model: Model) -> dict[str, ArrayLike]:
    """What to keep of each sweep."""
    return {"beta": state.beta, "sigma": np.sqrt(state.variance)}


def sample(
    rng: Generator,
    model: Model,
    draws: int,
    burn: int = 0,
    sweep: Sweep[State, Model] = sweep,
    start: Sequence[float] | None = None,
) -> Draws:
    """One chain, which discards ``burn`` sweeps and keeps ``draws``.

    sweep: one of your own, if you like.
    start: the first β, which by default is b₀.
    Returns ``beta``, (draws, k), and ``sigma``, (draws,).
    """
    beta = np.array(model.b0 if start is None else start, dtype=float)
    first = State(beta, variance=1.0)  # any variance will do, since the sweep draws it first
    return run(rng, sweep, first, model, record, draws, burn)
