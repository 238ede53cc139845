"""The sampler of Chib and Jacobi (2007, section 2.5): one function for each conditional.

Arrays hold the units along their last axis. An unseen period holds zeros, and so drops out of
every sum.
"""

from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.mcmc.draws import normal_from_precision, truncated_t
from bayestreat.mcmc.metropolis import accept
from bayestreat.models.panel.densities import InverseWishart
from bayestreat.models.panel.model import Model, Parameters
from bayestreat.models.panel.tailored import Proposal, ZetaConditional
from bayestreat.models.panel.whitening import Regression, whiten

Rng = np.random.Generator


class State(NamedTuple):
    """What one sweep hands to the next."""

    psi: Parameters
    b: Array


class Errors(NamedTuple):
    """Each unit's errors given b, and what they imply for its latent utility."""

    sigma: Array  # (period, unit)
    rho: Array  # (period, unit), zero where unseen
    squares: Array  # e'e, where e is the outcome errors divided by sigma
    m: Array  # w'theta + rho'e
    eta: Array  # sqrt(1 - rho'rho)


def sweep(rng: Rng, state: State, model: Model, anchor: Array) -> State:
    """Draw (zeta, D*, lambda) given b, then (coefficients, b), then G."""
    psi = state.psi
    errors, index = residuals(model, psi.coefficients, state.b)
    targets = zeta_conditionals(model, errors, index)
    zeta = np.array([draw_zeta(rng, targets[j], psi.zeta[j], anchor[j]) for j in (0, 1)])
    scaled = standardise(model, errors, index, zeta)
    latent = draw_latent(rng, model, scaled)
    scale = draw_lambda(rng, model, scaled, latent)
    regression = whiten(model.stacked, scaled.sigma, scaled.rho, latent, scale, psi.G)
    coefficients = draw_coefficients(rng, model, regression)
    b = draw_b(rng, regression, coefficients)
    return State(Parameters(coefficients, zeta, draw_G(rng, model, b)), b)


def draw_zeta(rng: Rng, target: ZetaConditional, zeta: Array, anchor: Array) -> Array:
    """zeta_j | coefficients, b, with D* and lambda integrated out.

    A Metropolis-Hastings step whose proposal q is a Student-t at the target's mode.
    """
    q = target.tailor(anchor)
    proposal = q.draw(rng)
    return proposal if accept(rng, log_ratio(target, q, zeta, proposal)) else zeta


def log_ratio(target: ZetaConditional, q: Proposal, old: Array, new: Array) -> float:
    """The log of pi(new) q(old) / (pi(old) q(new)), where pi is the target."""
    gain = target.log_density(new) - target.log_density(old)
    return gain + q.log_density(old) - q.log_density(new)


def draw_latent(rng: Rng, model: Model, errors: Errors) -> Array:
    """D*_i | coefficients, zeta, b_i, with lambda_i integrated out.

    Student-t with nu + T degrees of freedom, centre m and squared scale h eta^2, where
    h = (nu + e'e) / (nu + T), truncated to the side of zero that D_i shows.
    """
    df = model.nu + model.periods_seen
    h = 1 + (errors.squares - model.periods_seen) / df  # in a form that allows nu = inf
    return truncated_t(rng, errors.m, np.sqrt(h) * errors.eta, model.units.d, df)


def draw_lambda(rng: Rng, model: Model, errors: Errors, latent: Array) -> Array:
    """lambda_i | everything else.

    Gamma((nu + T + 1) / 2, rate = (nu + e'e + (D* - m)^2 / eta^2) / 2).
    """
    if model.normal:
        return np.ones_like(latent)
    rate = (model.nu + errors.squares + ((latent - errors.m) / errors.eta) ** 2) / 2
    return rng.standard_gamma((model.nu + model.periods_seen + 1) / 2) / rate


def draw_coefficients(rng: Rng, model: Model, regression: Regression) -> Array:
    """(beta_0, beta_1, theta) | zeta, G, D*, lambda, with b integrated out."""
    return normal_from_precision(rng, *coefficients_conditional(model, regression))


def coefficients_conditional(model: Model, regression: Regression) -> tuple[Array, Array]:
    """The precision P and the shift s of the conditional N(P^-1 s, P^-1).

    P = B0^-1 + sum X_i' K_i X_i and s = B0^-1 b0 + sum X_i' K_i y_i, where
    K_i = (I + R_i G R_i')^-1 = I - R_i (L_i L_i')^-1 R_i'.
    """
    prior = model.prior.coefficients
    sums = regression.gram
    return prior.precision + sums[:-1, :-1], prior.precision @ prior.mean + sums[:-1, -1]


def draw_b(rng: Rng, regression: Regression, coefficients: Array) -> Array:
    """b_i | everything else: N(C_i R_i'(y_i - X_i c), C_i), with C_i = (L_i L_i')^-1."""
    shift = np.append(-coefficients, 1.0) @ regression.cross
    return regression.back_solve(shift + rng.standard_normal(shift.shape))


def draw_G(rng: Rng, model: Model, b: Array) -> Array:
    """G | b: inverse Wishart(g0 + n, S0 + sum b_i b_i')."""
    prior = model.prior.G
    return InverseWishart(prior.df + len(model.units), prior.scale + b @ b.T).draw(rng)


def residuals(model: Model, coefficients: Array, b: Array) -> tuple[Array, Array]:
    """The outcome errors y - x'beta_j - r'b, and the index w'theta."""
    fitted = coefficients @ model.stacked[len(b) : -1].swapaxes(0, 1)
    errors = model.units.y - fitted[:-1] - np.einsum("tqn,qn->tn", model.units.r, b)
    return errors, fitted[-1]


def zeta_conditionals(model: Model, errors: Array, index: Array) -> list[ZetaConditional]:
    """Each state's zeta depends on that state's units alone."""
    return [
        ZetaConditional(arm, model.prior.zeta, errors.take(members, axis=1), index[members])
        for arm, members in zip(model.arms, model.members, strict=True)
    ]


def standardise(model: Model, errors: Array, index: Array, zeta: Array) -> Errors:
    """Give each unit the sigma and rho of its own state."""
    log_sigma, rho = model.expand(zeta)
    sigma = np.exp(log_sigma).T @ model.in_state
    rho = rho.T @ model.in_state * model.units.seen
    e = errors / sigma
    m, eta = index + (rho * e).sum(axis=0), np.sqrt(1 - (rho * rho).sum(axis=0))
    return Errors(sigma, rho, (e * e).sum(axis=0), m, eta)
