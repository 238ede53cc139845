"""Random-walk Metropolis for the logit, and Chib and Jeliazkov's (2001) evidence."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.options import Settings
from bayestreat.mcmc.chains import run_chains
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.mcmc.metropolis import Walker, random_walk
from bayestreat.models.binary.posterior import Posterior
from bayestreat.models.priors import Gaussian

TARGET_ACCEPTANCE = 0.25


class Model(NamedTuple):
    """Proposals are θ + size × shape @ N(0, I). The first ``tuning`` sweeps adjust the size."""

    posterior: Posterior
    shape: Array
    tuning: int


class State(NamedTuple):
    """The chain's position, its step size, and how many sweeps it has made."""

    walker: Walker
    size: float
    sweeps: int


def sweep(rng: np.random.Generator, state: State, model: Model) -> State:
    """One Metropolis step. During burn-in, acceptance lengthens the next step."""
    size, sweeps = state.size, state.sweeps + 1
    walker = random_walk(rng, state.walker, model.posterior.at, size * model.shape)
    if sweeps <= model.tuning:
        size *= math.exp((walker.accepted - TARGET_ACCEPTANCE) / sweeps**0.6)
    return State(walker, size, sweeps)


def sample(
    posterior: Posterior, settings: Settings, step: Array | None
) -> tuple[Array, Evidence, float]:
    """Draws of θ, the log marginal likelihood and the acceptance rate.

    A fixed ``step`` is the factor of the proposal's covariance. Otherwise the proposal has
    the shape that the posterior would have if every probability were one half.
    """
    if step is None:
        w = posterior.w
        covariance = np.linalg.inv(posterior.prior.precision + w.T @ w / 4)
        shape = 2.4 * np.linalg.cholesky(covariance / w.shape[1])
        model = Model(posterior, shape, tuning=settings.burn)
    else:
        model = Model(posterior, step, tuning=0)

    def start(rng: np.random.Generator) -> State:
        theta = posterior.dispersed_start(rng)
        return State(Walker(theta, posterior.at(theta)), 1.0, 0)

    kept = run_chains(start, partial(sweep, model=model), _record, settings)
    heights, accepted, sizes, thetas = kept[..., 0], kept[..., 1], kept[..., 2], kept[..., 3:]
    rng, used = settings.rng("evidence"), sizes.mean() * model.shape
    return thetas, chib_jeliazkov(rng, thetas, heights, used, posterior), float(accepted.mean())


def _record(state: State) -> Array:
    point, log_density, accepted = state.walker
    return np.concatenate([[log_density, accepted, state.size], point])


def chib_jeliazkov(
    rng: np.random.Generator,
    thetas: Array,
    heights: Array,
    step: Array,
    posterior: Posterior,
) -> Evidence:
    """Detailed balance gives the posterior density at θ* as flow in over flow out.

    In: the mean of α(θ, θ*) q(θ, θ*) over the posterior draws.
    Out: the mean of α(θ*, θ) over fresh proposals from θ*.
    """
    star = thetas.mean(axis=(0, 1))
    height, q = posterior.at(star), Gaussian(star, step)
    inward = np.minimum(0, height - heights) + q.log_density(thetas)
    outward = np.minimum(0, posterior.log_density(q.draw(rng, heights.size)) - height)
    return Evidence(height) - (log_mean(inward) - log_mean(outward))
