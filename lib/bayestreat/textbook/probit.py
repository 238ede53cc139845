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

from bayestreat.textbook.draws import Array, Draws, Sweep, run, truncated_normal


@dataclass(frozen=True)
class Model:
    """The data and the prior."""

    d: Array  # (n,): 0 or 1
    w: Array  # (n, k)
    b0: Array
    B0_inverse: Array

    @cached_property
    def B1(self) -> Array:
        """(B₀⁻¹ + W'W)⁻¹, which is the same in every sweep."""
        return np.linalg.inv(self.B0_inverse + self.w.T @ self.w)

    @cached_property
    def B1_root(self) -> Array:
        return np.linalg.cholesky(self.B1)


class State(NamedTuple):
    """The coefficients, and the mean b₁ of the conditional that they came from."""

    theta: Array
    centre: Array


def draw_utility(rng: Generator, theta: Array, model: Model) -> Array:
    """D* | θ, D ~ N(w'θ, 1), above zero if D = 1 and below zero if D = 0."""
    return truncated_normal(rng, model.w @ theta, 1.0, positive=model.d)


def draw_theta(rng: Generator, utility: Array, model: Model) -> State:
    """θ | D* ~ N(b₁, B₁), where b₁ = B₁ (B₀⁻¹ b₀ + W'D*)."""
    b1 = model.B1 @ (model.B0_inverse @ model.b0 + utility @ model.w)
    return State(b1 + model.B1_root @ rng.standard_normal(len(b1)), b1)


def sweep(rng: Generator, state: State, model: Model) -> State:
    """One pass through the two conditionals."""
    utility = draw_utility(rng, state.theta, model)
    return draw_theta(rng, utility, model)


def record(state: State, model: Model) -> dict[str, Array]:
    return state._asdict()


def sample(rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep = sweep) -> Draws:
    """Draws of ``theta``, and of its conditional mean ``centre``, by one chain from b₀."""
    return run(rng, sweep, State(model.b0, model.b0), model, record, draws, burn)


def marginal_effects(theta: Array, model: Model) -> Array:
    """The mean over people of ∂P(D = 1)/∂w = φ(w'θ) θ, for each row of ``theta``."""
    heights = [np.exp(-((model.w @ row) ** 2) / 2).mean() for row in theta]
    return theta * np.array(heights)[:, None] / np.sqrt(2 * np.pi)


def chib_terms(theta: Array, centre: Array, model: Model) -> Array:
    """m(y) = f(y | θ*) p(θ*) / π(θ*): likelihood, prior and ordinate at the posterior mean.

    The ordinate is the average of N(θ*; b₁, B₁) over the sweeps. So 1 / m(y) is the average
    of N(θ*; b₁, B₁) / (likelihood × prior). These are the logs of its terms.
    """
    star = theta.reshape(-1, theta.shape[-1]).mean(axis=0)
    likelihood = special.log_ndtr(np.where(model.d, 1, -1) * (model.w @ star)).sum()
    prior = log_normal(star - model.b0, model.B0_inverse)
    return log_normal(star - centre, np.linalg.inv(model.B1)) - likelihood - prior


def log_evidence(draws: Draws, model: Model) -> float:
    """log m(y), from the result of `sample`."""
    terms = chib_terms(draws["theta"], draws["centre"], model)
    return float(np.log(terms.size) - special.logsumexp(terms))


def log_normal(gap: Array, precision: Array) -> Array:
    """The log density of a normal at these distances from its mean."""
    return (np.linalg.slogdet(precision / (2 * np.pi))[1] - np.vecdot(gap @ precision, gap)) / 2
