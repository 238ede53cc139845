"""Chapter 3: random-walk Metropolis for the logit, and Chib and Jeliazkov's (2001) evidence.

    P(D = 1 | w) = Λ(w'θ) = 1 / (1 + exp(-w'θ)),   θ ~ N(b₀, B₀).

No conditional has a standard form, so the chain proposes a move and accepts or refuses it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from bayestreat.textbook.draws import Array, Draws, Sweep, accept, log_mean_exp, run

BEST_STEP = 2.4  # for a normal target in k dimensions, the best step is 2.4 / √k of its spread
TARGET_ACCEPTANCE = 0.25  # about the rate at which such steps are accepted
TUNING_DECAY = 0.6  # any power between 1/2 and 1 lets the size travel far, and yet settle


@dataclass(frozen=True)
class Model:
    """The data, the prior and the proposal, which is θ + size × step_shape @ N(0, I)."""

    d: Array  # (n,): 0 or 1
    w: Array  # (n, k)
    b0: Array  # (k,)
    B0_inverse: Array  # (k, k)
    step: Array | None = None  # (k, k): a step_shape of your own; untuned, it is the whole step
    tuning: int = 0  # the first sweeps, which adjust the size and must be discarded

    @cached_property
    def step_shape(self) -> Array:
        """By default 2.4 / √k times a root of H⁻¹. With every Λ at 1/2, H = B₀⁻¹ + W'W / 4."""
        if self.step is not None:
            return self.step
        H = self.B0_inverse + self.w.T @ self.w / 4
        return BEST_STEP / np.sqrt(len(H)) * np.linalg.cholesky(np.linalg.inv(H))

    @cached_property
    def signed(self) -> Array:
        """(2D - 1) w, (n, k). Since Λ is symmetric, a person's likelihood is Λ(signed @ θ)."""
        return (2.0 * self.d - 1)[:, None] * self.w

    @cached_property
    def log_prior_constant(self) -> float:
        """log |B₀⁻¹ / 2π| / 2, the normal prior's constant."""
        return np.linalg.slogdet(self.B0_inverse / (2 * np.pi)).logabsdet / 2

    def log_posterior(self, theta: Array) -> float:
        """log h(θ) = Σ log Λ((2D - 1) w'θ) + log p(θ), where ``theta`` is (k,)."""
        log_likelihood = log_logistic_cdf(self.signed @ theta).sum()
        gap = theta - self.b0
        log_prior = self.log_prior_constant - gap @ self.B0_inverse @ gap / 2
        return log_likelihood + log_prior


def log_logistic_cdf(v: Array) -> Array:
    """log Λ(``v``) = min(v, 0) - log(1 + exp(-|v|)), a form in which exp cannot overflow."""
    return np.minimum(v, 0) - np.log1p(np.exp(-np.abs(v)))


class Walker(NamedTuple):
    """Where a Metropolis chain stands, and whether its last proposal was accepted."""

    point: Array  # (k,): θ
    log_density: float  # log h(θ)
    accepted: bool = True


class State(NamedTuple):
    """The chain's position, its step size, and how many sweeps it has made."""

    walker: Walker
    size: float
    sweeps: int


def random_walk(
    rng: Generator, walker: Walker, log_target: Callable[[Array], float], step: Array
) -> Walker:
    """Propose θ + step @ N(0, I), and accept with probability min(1, h(proposal) / h(θ)).

    walker: where the chain stands.
    log_target: the function log h.
    step: (k, k).
    """
    proposal = walker.point + step @ rng.standard_normal(len(walker.point))
    proposed_log_density = log_target(proposal)
    if accept(rng, proposed_log_density - walker.log_density):
        return Walker(proposal, proposed_log_density, accepted=True)
    return Walker(walker.point, walker.log_density, accepted=False)


def sweep(rng: Generator, state: State, model: Model) -> State:
    """One Metropolis step. In tuning sweep r, log size then gains (accepted - 1/4) / r^0.6."""
    walker = random_walk(rng, state.walker, model.log_posterior, state.size * model.step_shape)
    sweeps = state.sweeps + 1
    size = state.size
    if sweeps <= model.tuning:
        size *= np.exp((walker.accepted - TARGET_ACCEPTANCE) / sweeps**TUNING_DECAY)
    return State(walker, size, sweeps)


def start(theta: Array, model: Model) -> State:
    """A chain that stands at ``theta``, (k,)."""
    return State(Walker(theta, model.log_posterior(theta)), size=1.0, sweeps=0)


def record(state: State, model: Model) -> dict[str, ArrayLike]:
    """What to keep of each sweep."""
    return {
        "theta": state.walker.point,
        "log_density": state.walker.log_density,
        "accepted": state.walker.accepted,
        "size": state.size,
    }


def sample(
    rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep[State, Model] = sweep
) -> Draws:
    """One chain from b₀, which discards ``burn`` sweeps, or all that tune, and keeps ``draws``.

    sweep: one of your own, if you like.
    Returns ``theta``, (draws, k); and ``log_density``, ``accepted`` and ``size``, each (draws,).
    """
    return run(rng, sweep, start(model.b0, model), model, record, draws, max(burn, model.tuning))


def marginal_effects(theta: Array, model: Model) -> Array:
    """The mean over people of ∂P(D = 1)/∂w = Λ (1 - Λ) θ.

    theta: (draws, k).
    Returns (draws, k).
    """
    effects = []
    for draw in theta:
        p = special.expit(model.w @ draw)
        effects.append(np.mean(p * (1 - p)) * draw)
    return np.array(effects)


def log_arrivals(star: Array, chain: Draws, step: Array, model: Model) -> Array:
    """log α(θ, θ*) q(θ, θ*) at each draw of the ``chain``: the numerator's terms.

    star, step: θ*, (k,), and the proposal's matrix, (k, k).
    Returns (draws,).
    """
    log_alpha = np.minimum(0, model.log_posterior(star) - chain["log_density"])
    z = (star - chain["theta"]) @ np.linalg.inv(step).T  # the normals that would propose θ*
    log_constant = np.linalg.slogdet(np.sqrt(2 * np.pi) * step).logabsdet
    log_q = -np.sum(z**2, axis=-1) / 2 - log_constant
    return log_alpha + log_q


def log_departures(rng: Generator, star: Array, step: Array, count: int, model: Model) -> Array:
    """log α(θ*, θ) at ``count`` fresh proposals θ from θ*: the denominator's terms.

    star, step: θ*, (k,), and the proposal's matrix, (k, k).
    Returns (count,).
    """
    proposals = star + rng.standard_normal((count, len(star))) @ step.T
    log_densities = np.array([model.log_posterior(theta) for theta in proposals])
    return np.minimum(0, log_densities - model.log_posterior(star))


def log_evidence(rng: Generator, chain: Draws, model: Model) -> float:
    """log m(y) = log h(θ*) - log π(θ*), from a ``chain`` that `sample` drew."""
    star = chain["theta"].mean(axis=0)
    step = chain["size"][-1] * model.step_shape
    arrivals = log_arrivals(star, chain, step, model)
    departures = log_departures(rng, star, step, len(arrivals), model)
    log_ordinate = log_mean_exp(arrivals) - log_mean_exp(departures)
    return float(model.log_posterior(star) - log_ordinate)
