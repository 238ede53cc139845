"""Chapter 1: a Metropolis sampler for any density, and a Gibbs sampler for a regression.

The regression and its prior are

    y = X β + V,   V ~ N(0, σ² I),   β ~ N(b₀, B₀),   σ² ~ IG(a₀, d₀), the inverse gamma.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from bayestreat.textbook.draws import Array, Draws, Sweep, run


def metropolis_step(
    rng: Generator, point: Any, height: float, log_target: Callable[[Any], float], step: float
) -> tuple[Any, float]:
    """Propose point + N(0, step²), and accept with probability min(1, π(proposal) / π(point)).

    ``height`` is log π(point). Returns where the chain then stands, and the height there.
    """
    proposal = point + step * rng.standard_normal(np.shape(point))
    proposed = log_target(proposal)
    if np.log(rng.random()) < proposed - height:
        return proposal, proposed
    return point, height


def metropolis(
    rng: Generator,
    log_target: Callable[[Any], float],
    start: Any,
    step: float,
    draws: int,
    move: Callable[..., tuple[Any, float]] = metropolis_step,
) -> Array:
    """The path of a chain whose target is ``exp(log_target)``, up to a constant."""
    point, height, path = start, log_target(start), []
    for _ in range(draws):
        point, height = move(rng, point, height, log_target, step)
        path.append(point)  # after a rejection, the old point counts again
    return np.array(path)


@dataclass(frozen=True)
class Model:
    """The data, the prior, and the groups of coefficients that are drawn together."""

    y: Array  # (n,)
    x: Array  # (n, k)
    b0: Array
    B0_inverse: Array
    a0: float
    d0: float
    blocks: Sequence[Sequence[int]]  # such as [[0, 1]] or [[0], [1]]


class State(NamedTuple):
    beta: Array
    variance: float


def draw_variance(rng: Generator, beta: Array, model: Model) -> float:
    """σ² | β ~ IG(a₀ + n/2, d₀ + V'V/2), where V = y - X β."""
    v = model.y - model.x @ beta
    return (model.d0 + v @ v / 2) / rng.gamma(model.a0 + len(v) / 2)


def draw_block(rng: Generator, block: Sequence[int], state: State, model: Model) -> Array:
    """Redraw some coefficients given σ² and the others, and return them all.

    With the block j set to zero in β, and with X_j for its columns, it is N(b₁, B₁):

        B₁ = (B₀⁻¹[j, j] + X_j'X_j / σ²)⁻¹,
        b₁ = B₁ (B₀⁻¹[j] (b₀ - β) + X_j'(y - X β) / σ²).
    """
    j, beta = list(block), state.beta.copy()
    beta[j] = 0
    x, prior = model.x[:, j], model.B0_inverse[j]
    B1 = np.linalg.inv(prior[:, j] + x.T @ x / state.variance)
    b1 = B1 @ (prior @ (model.b0 - beta) + x.T @ (model.y - model.x @ beta) / state.variance)
    beta[j] = b1 + np.linalg.cholesky(B1) @ rng.standard_normal(len(j))
    return beta


def sweep(rng: Generator, state: State, model: Model) -> State:
    """Draw σ², and then each block of coefficients in turn."""
    state = state._replace(variance=draw_variance(rng, state.beta, model))
    for block in model.blocks:
        state = state._replace(beta=draw_block(rng, block, state, model))
    return state


def record(state: State, model: Model) -> dict[str, Any]:
    return {"beta": state.beta, "sigma": np.sqrt(state.variance)}


def sample(
    rng: Generator,
    model: Model,
    draws: int,
    burn: int = 0,
    sweep: Sweep = sweep,
    start: Sequence[float] | None = None,
) -> Draws:
    """Draws of ``beta`` and ``sigma``, by one chain that begins at ``start`` or else at b₀."""
    beta = np.array(model.b0 if start is None else start, dtype=float)
    return run(rng, sweep, State(beta, 1.0), model, record, draws, burn)
