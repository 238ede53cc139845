"""Albert and Chib's (1993) Gibbs sampler for the probit, and Chib's (1995) evidence."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.options import Settings
from bayestreat.mcmc.chains import run_chains
from bayestreat.mcmc.draws import truncated_normal
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.models.binary.posterior import Posterior
from bayestreat.models.priors import Gaussian


class Model(NamedTuple):
    """The posterior, with B₁ = (B₀⁻¹ + W'W)⁻¹ and its Cholesky factor, which never change."""

    posterior: Posterior
    covariance: Array
    factor: Array


class State(NamedTuple):
    """The coefficients, and the mean b₁ of the conditional that they came from."""

    theta: Array
    centre: Array


def prepare(posterior: Posterior) -> Model:
    """Factorise once what every sweep needs."""
    covariance = np.linalg.inv(posterior.prior.precision + posterior.w.T @ posterior.w)
    return Model(posterior, covariance, np.linalg.cholesky(covariance))


def draw_utility(rng: np.random.Generator, theta: Array, model: Model) -> Array:
    """D* | θ, D ~ N(w'θ, 1), above zero if D = 1 and below zero if D = 0."""
    w, d = model.posterior.w, model.posterior.d
    return truncated_normal(rng, w @ theta, 1.0, positive=d)


def draw_theta(rng: np.random.Generator, utility: Array, model: Model) -> State:
    """θ | D* ~ N(b₁, B₁), where b₁ = B₁ (B₀⁻¹ b₀ + W'D*)."""
    w, prior = model.posterior.w, model.posterior.prior
    centre = model.covariance @ (prior.precision @ prior.mean + utility @ w)
    return State(centre + model.factor @ rng.standard_normal(len(centre)), centre)


def sweep(rng: np.random.Generator, state: State, model: Model) -> State:
    """One pass through the two conditionals."""
    utility = draw_utility(rng, state.theta, model)
    return draw_theta(rng, utility, model)


def sample(posterior: Posterior, settings: Settings) -> tuple[Array, Evidence]:
    """Draws of θ, shape (chain, draw, k), and the log marginal likelihood."""
    model = prepare(posterior)

    def start(rng: np.random.Generator) -> State:
        theta = posterior.dispersed_start(rng)
        return State(theta, theta)

    kept = run_chains(start, partial(sweep, model=model), np.concatenate, settings)
    thetas, centres = np.split(kept, 2, axis=-1)
    return thetas, chib_evidence(thetas, centres, model)


def chib_evidence(thetas: Array, centres: Array, model: Model) -> Evidence:
    """m(y) = likelihood × prior / posterior, all at the posterior mean θ*.

    The posterior density there is the average of N(θ*; b₁, B₁) over the sweeps.
    """
    star = thetas.mean(axis=(0, 1))
    ordinate = log_mean(Gaussian(star, model.factor).log_density(centres))
    return Evidence(model.posterior.at(star)) - ordinate
