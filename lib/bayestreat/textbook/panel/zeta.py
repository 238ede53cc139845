"""Block 1's conditional density of ζ_j, and the Metropolis-Hastings step that draws from it."""

import numpy as np
from numpy.random import Generator

from bayestreat.textbook.draws import NORMAL_DF, TINY, Array, accept, t_cdf, t_log_pdf

from .derivatives import Terms, derivatives
from .model import Model, errors_given
from .tailoring import Expansion, Proposal, tailor


class ZetaConditional:
    """π(ζ_j | c, b), with D* and λ integrated out: the prior, times a term for each person in j.

        S^(-df/2) F(z) / Π_t σ_t,    S = ν + e'e,    df = ν + T,    z = a m,

    where a = (2j - 1) / (η √h), h = S / df, and F is Student's cdf with df degrees of freedom.

    j: the state.
    V, index: the result of `residuals`, for everybody.
    """

    def __init__(self, model: Model, j: int, V: Array, index: Array) -> None:
        people = np.flatnonzero(model.d == j)
        self.model = model
        self.j = j
        self.V = V.take(people, axis=1)
        self.index = index[people]
        self.seen = model.seen.T.take(people, axis=1)
        self.nu = min(model.nu, NORMAL_DF)
        self.df = self.nu + model.periods[people]

    def terms(self, zeta: Array) -> Terms | None:
        """Each person's S, z and log F(z) at ``zeta``, (free,); or None, unless ρ'ρ < 1."""
        sigma, rho = self.model.sigma_and_rho(zeta)
        if not (rho**2).sum() < 1:
            return None
        errors = errors_given(self.V, self.index, sigma, rho * self.seen)
        S = self.nu + errors.squares
        h = S / self.df
        a = (2 * self.j - 1) / (errors.eta * np.sqrt(h))
        z = a * errors.m
        return Terms(errors, self.seen, self.df, S, a, z, t_log_cdf(z, self.df))

    def log_density(self, zeta: Array) -> float:
        """log π at ``zeta``, (free,), up to a constant."""
        terms = self.terms(zeta)
        if terms is None:
            return -np.inf
        return self.log_likelihood(terms) + self.log_prior(zeta)

    def log_likelihood(self, terms: Terms) -> float:
        """The log of the product of the people's ``terms``."""
        errors = terms.errors
        # S / ν differs from S by a constant factor, and keeps its digits when ν is huge.
        log_S_over_nu = np.log1p(errors.squares / self.nu)
        log_sigmas = (self.seen * np.log(errors.sigma)).sum()
        return -self.df @ log_S_over_nu / 2 + terms.log_F.sum() - log_sigmas

    def log_prior(self, zeta: Array) -> float:
        """The log of the normal prior at ``zeta``, up to a constant."""
        standard = (zeta - self.model.zeta_mean) / self.model.zeta_sd
        return -standard @ standard / 2

    def expansion(self, zeta: Array) -> Expansion | None:
        """log π at ``zeta``, (free,), with its derivatives; or None, unless ρ'ρ < 1."""
        terms = self.terms(zeta)
        if terms is None:
            return None
        gradient, hessian = derivatives(terms)
        tie = self.model.tie  # a free parameter moves every period that shares it
        prior_precision = 1 / self.model.zeta_sd**2
        return Expansion(
            point=zeta,
            log_density=self.log_likelihood(terms) + self.log_prior(zeta),
            gradient=tie @ gradient - prior_precision * (zeta - self.model.zeta_mean),
            curvature=np.diag(prior_precision) - tie @ hessian @ tie.T,
        )

    def tailor(self, anchor: Array) -> Proposal:
        """The proposal at the mode, which a search from the ``anchor``, (free,), finds."""
        return tailor(self.expansion, anchor)


def t_log_cdf(z: Array, df: Array) -> Array:
    """log F(``z``), for Student's t with ``df`` degrees of freedom. All are (people,).

    Far in the lower tail F rounds to zero. There it is close to f(z) (df + z²) / (df |z|).
    """
    F = t_cdf(z, df)
    log_F = np.log(np.maximum(F, TINY))
    far = F < TINY
    if far.any():
        ratio = (df[far] + z[far] ** 2) / (df[far] * np.abs(z[far]))
        log_F[far] = t_log_pdf(z[far], df[far]) + np.log(ratio)
    return log_F


def log_ratio(target: ZetaConditional, q: Proposal, old: Array, new: Array) -> float:
    """The log of π(new) q(old) / (π(old) q(new)), where π is the ``target``.

    q, old, new: the proposal, and two values of ζ_j, each (free,).
    """
    log_target_ratio = target.log_density(new) - target.log_density(old)
    return log_target_ratio + q.log_density(old) - q.log_density(new)


def draw_zeta(rng: Generator, target: ZetaConditional, zeta: Array, anchor: Array) -> Array:
    """ζ_j | c, b: a Metropolis-Hastings step for the ``target``, with a tailored proposal q.

    zeta, anchor: the chain's ζ_j, and where the search for the mode starts. Both are (free,).
    """
    q = target.tailor(anchor)
    proposal = q.draw(rng)
    if accept(rng, log_ratio(target, q, zeta, proposal)):
        return proposal
    return zeta
