"""Chapter 3: random-walk Metropolis for the logit, and Chib and Jeliazkov's (2001) evidence.

    P(D = 1 | w) = Λ(w'θ) = 1 / (1 + exp(-w'θ)),   θ ~ N(b₀, B₀).

No conditional has a standard form, so the chain proposes a move and accepts or refuses it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from bayestreat.textbook.draws import Array, Draws, Sweep, accept, run

TARGET_ACCEPTANCE = 0.25


@dataclass(frozen=True)
class Model:
    """The data, the prior and the proposal, which is θ + size × shape @ N(0, I)."""

    d: Array  # (n,): 0 or 1
    w: Array  # (n, k)
    b0: Array
    B0_inverse: Array
    step: Array | None = None  # (k, k): a shape of your own
    tuning: int = 0  # the first sweeps, which adjust the size and must be discarded

    @cached_property
    def shape(self) -> Array:
        """By default, the shape that the posterior would have if every probability were 1/2."""
        if self.step is not None:
            return self.step
        covariance = np.linalg.inv(self.B0_inverse + self.w.T @ self.w / 4)
        return 2.4 * np.linalg.cholesky(covariance / len(covariance))

    @cached_property
    def signed(self) -> Array:
        """(2D - 1) w. Since Λ is symmetric, a person's likelihood is Λ(signed @ θ)."""
        return np.asfortranarray(np.where(self.d, 1.0, -1.0)[:, None] * self.w)

    @cached_property
    def log_prior_height(self) -> float:
        return np.linalg.slogdet(self.B0_inverse / (2 * np.pi))[1] / 2

    def log_posterior(self, theta: Array) -> float:
        """log h, where h is likelihood × prior. log Λ(a) is min(a, 0) - log(1 + exp(-|a|))."""
        index, gap = self.signed.dot(theta), theta - self.b0
        likelihood = (np.minimum(index, 0.0) - np.log1p(np.exp(-np.abs(index)))).sum()
        return likelihood + self.log_prior_height - gap.dot(self.B0_inverse).dot(gap) / 2


class Walker(NamedTuple):
    """Where a Metropolis chain stands, and whether its last proposal was accepted."""

    point: Array
    log_density: float
    accepted: bool = True


class State(NamedTuple):
    """The chain's position, its step size, and how many sweeps it has made."""

    walker: Walker
    size: float
    sweeps: int


def random_walk(
    rng: Generator, walker: Walker, log_density: Callable[[Array], float], step: Array
) -> Walker:
    """Propose point + step @ N(0, I). The proposal is symmetric, so it cancels."""
    proposal = walker.point + step @ rng.standard_normal(len(walker.point))
    proposed = log_density(proposal)
    if accept(rng, proposed - walker.log_density):
        return Walker(proposal, proposed, accepted=True)
    return Walker(walker.point, walker.log_density, accepted=False)


def sweep(rng: Generator, state: State, model: Model) -> State:
    """One Metropolis step. While tuning, acceptance lengthens the next step."""
    size, sweeps = state.size, state.sweeps + 1
    walker = random_walk(rng, state.walker, model.log_posterior, size * model.shape)
    if sweeps <= model.tuning:
        size *= np.exp((walker.accepted - TARGET_ACCEPTANCE) / sweeps**0.6)
    return State(walker, size, sweeps)


def start(theta: Array, model: Model) -> State:
    return State(Walker(theta, model.log_posterior(theta)), 1.0, 0)


def record(state: State, model: Model) -> dict[str, Any]:
    theta, height, accepted = state.walker
    return {"theta": theta, "height": height, "accepted": accepted, "size": state.size}


def sample(rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep = sweep) -> Draws:
    """Draws of ``theta`` by one chain from b₀, with each one's ``height accepted size``."""
    return run(rng, sweep, start(model.b0, model), model, record, draws, max(burn, model.tuning))


def marginal_effects(theta: Array, model: Model) -> Array:
    """The mean over people of ∂P(D = 1)/∂w = Λ (1 - Λ) θ, for each row of ``theta``."""
    chances = (special.expit(model.w @ row) for row in theta)
    return theta * np.array([(p * (1 - p)).mean() for p in chances])[:, None]


def flows(
    rng: Generator, theta: Array, heights: Array, step: Array, model: Model
) -> tuple[float, Array, Array]:
    """Detailed balance gives the ordinate π(θ*) at the posterior mean as flow in over flow out.

    In: the mean of α(θ, θ*) q(θ, θ*) over the posterior draws.
    Out: the mean of α(θ*, θ) over fresh proposals from θ*.
    Returns log h(θ*), and the logs of the terms of each mean.
    """
    star = theta.reshape(-1, len(step)).mean(axis=0)
    height = model.log_posterior(star)
    squares = (((theta - star) @ np.linalg.inv(step).T) ** 2).sum(axis=-1)
    log_q = -squares / 2 - np.linalg.slogdet(np.sqrt(2 * np.pi) * step)[1]
    proposals = star + rng.standard_normal((heights.size, len(star))) @ step.T
    proposed = np.array([model.log_posterior(point) for point in proposals])
    return height, np.minimum(0, height - heights) + log_q, np.minimum(0, proposed - height)


def log_evidence(rng: Generator, draws: Draws, model: Model) -> float:
    """log m(y) = log h(θ*) - log π(θ*), from the result of `sample`."""
    step = draws["size"].mean() * model.shape
    height, inward, outward = flows(rng, draws["theta"], draws["height"], step, model)
    return float(height - special.logsumexp(inward) + special.logsumexp(outward))
