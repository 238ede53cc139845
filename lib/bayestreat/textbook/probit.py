"""Chapter 2: Albert and Chib's (1993) Gibbs sampler for the probit, and Chib's (1995) evidence.

    D* = w'θ + V_D,   V_D ~ N(0, 1),   D = 1 if D* > 0,   θ ~ N(b₀, B₀).

Given the latent utilities D*, this is a linear regression whose variance is known.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from bayestreat.textbook.draws import (
    Array,
    Draws,
    Sweep,
    log_mean_exp,
    normal_pdf,
    run,
    truncated_normal,
)


@dataclass(frozen=True)
class Model:
    """The data and the prior."""

    d: Array  # (n,): 0 or 1
    w: Array  # (n, k)
    b0: Array  # (k,)
    B0_inverse: Array  # (k, k)

    @cached_property
    def B1(self) -> Array:
        """(B₀⁻¹ + W'W)⁻¹, which is the same in every sweep."""
        return np.linalg.inv(self.B0_inverse + self.w.T @ self.w)

    @cached_property
    def B1_root(self) -> Array:
        """The Cholesky factor L of B₁. If z is standard normal, L z has covariance B₁."""
        return np.linalg.cholesky(self.B1)


class State(NamedTuple):
    """The coefficients, and the mean b₁ of the conditional that they came from."""

    theta: Array  # (k,)
    centre: Array  # (k,)


def draw_utility(rng: Generator, theta: Array, model: Model) -> Array:
    """D* | θ, D ~ N(w'θ, 1), above zero if D = 1 and below zero if D = 0.

    theta: (k,).
    Returns (n,).
    """
    return truncated_normal(rng, model.w @ theta, 1.0, positive=model.d)


def draw_theta(rng: Generator, utility: Array, model: Model) -> State:
    """θ | D* ~ N(b₁, B₁), where b₁ = B₁ (B₀⁻¹ b₀ + W'D*).

    utility: D*, (n,).
    """
    b1 = model.B1 @ (model.B0_inverse @ model.b0 + model.w.T @ utility)
    theta = b1 + model.B1_root @ rng.standard_normal(len(b1))
    return State(theta, centre=b1)


def sweep(rng: Generator, state: State, model: Model) -> State:
    """One pass through the two conditionals."""
    utility = draw_utility(rng, state.theta, model)
    return draw_theta(rng, utility, model)


def record(state: State, model: Model) -> dict[str, Array]:
    """What to keep of each sweep."""
    return {"theta": state.theta, "centre": state.centre}


def sample(
    rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep[State, Model] = sweep
) -> Draws:
    """One chain from b₀, which discards ``burn`` sweeps and keeps ``draws``.

    sweep: one of your own, if you like.
    Returns ``theta`` and its conditional mean ``centre``, each (draws, k).
    """
    return run(rng, sweep, State(model.b0, model.b0), model, record, draws, burn)


def marginal_effects(theta: Array, model: Model) -> Array:
    """The mean over people of ∂P(D = 1)/∂w = φ(w'θ) θ.

    theta: (draws, k).
    Returns (draws, k).
    """
    return np.array([normal_pdf(model.w @ draw).mean() * draw for draw in theta])


def log_normal(gap: Array, precision: Array) -> Array:
    """log N(θ; b, B) = (log |B⁻¹ / 2π| - (θ - b)'B⁻¹(θ - b)) / 2.

    gap: θ - b, (k,), or a row for each of many.
    precision: B⁻¹, (k, k).
    """
    log_determinant = np.linalg.slogdet(precision / (2 * np.pi)).logabsdet
    squared_distance = np.sum(gap @ precision * gap, axis=-1)
    return (log_determinant - squared_distance) / 2


def log_likelihood_times_prior(theta: Array, model: Model) -> float:
    """log f(y | θ) + log p(θ), where f(y | θ) = Π Φ((2D - 1) w'θ), and ``theta`` is (k,)."""
    log_likelihood = special.log_ndtr((2 * model.d - 1) * (model.w @ theta)).sum()
    return log_likelihood + log_normal(theta - model.b0, model.B0_inverse)


def log_ordinates(star: Array, centre: Array, model: Model) -> Array:
    """log N(θ*; b₁, B₁) for each sweep. The densities average to the ordinate π(θ*).

    star: θ*, (k,).
    centre: each sweep's b₁, (draws, k).
    Returns (draws,).
    """
    return log_normal(star - centre, np.linalg.inv(model.B1))


def log_evidence(chain: Draws, model: Model) -> float:
    """log m(y) = log f(y | θ*) + log p(θ*) - log π(θ*), from a ``chain`` that `sample` drew."""
    star = chain["theta"].mean(axis=0)
    log_ordinate = log_mean_exp(log_ordinates(star, chain["centre"], model))
    return float(log_likelihood_times_prior(star, model) - log_ordinate)
