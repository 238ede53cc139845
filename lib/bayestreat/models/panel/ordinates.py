"""The marginal likelihood from Gibbs output (Chib and Jacobi, 2007, section 4).

At any point psi*, m(y) = likelihood * prior / posterior, and the posterior's ordinate is

    pi(G* | y) pi(zeta* | G*, y) pi(coefficients* | G*, zeta*, y).

The main run gives the first factor. The others need two reduced runs: one holds G at G*, and
one holds zeta at zeta* as well.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.options import Settings
from bayestreat.mcmc.chains import run_chains
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.models.panel import gibbs
from bayestreat.models.panel.densities import InverseWishart
from bayestreat.models.panel.gibbs import State
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import Model, Parameters
from bayestreat.models.panel.routes import Run, at_rest
from bayestreat.models.panel.whitening import whiten

Rng = np.random.Generator


@dataclass(frozen=True, eq=False)
class Ordinates:
    """The logarithms of the terms to be averaged, with leading axes (chain, draw)."""

    height: float  # log likelihood + log prior at psi*
    G: Array  # the conditional density of G*
    towards: Array  # (..., state): alpha(zeta, zeta*) q(zeta*)
    away: Array  # (..., state): alpha(zeta*, zeta'), with zeta' drawn from q
    coefficients: Array  # the conditional density of the coefficients*

    def zeta(self) -> Evidence:
        """Chib and Jeliazkov's (2001) ratio, for both states at once.

        The states' zetas are independent only given the coefficients and b, so their terms
        are multiplied before the average is taken.
        """
        return log_mean(self.towards.sum(axis=-1)) - log_mean(self.away.sum(axis=-1))

    def evidence(self) -> Evidence:
        """The log marginal likelihood, on the samplers' scale."""
        return Evidence(self.height) - log_mean(self.G) - self.zeta() - log_mean(self.coefficients)


def ordinates(model: Model, run: Run, settings: Settings) -> Ordinates:
    """Make the two reduced runs, each as long as the main one."""
    assert run.scatter is not None
    star, height = _high_point(model, run.pooled)
    conditional = InverseWishart(
        model.prior.G.df + len(model.units), model.prior.G.scale + run.scatter
    )
    start = partial(_start, model=model, draws=run.pooled, star=star)
    first, second = (
        run_chains(start, partial(step, model=model, star=star), _terms, settings.derive(name))
        for name, step in (("G fixed", _with_G_fixed), ("zeta fixed", _with_zeta_fixed))
    )
    G = conditional.log_density(np.linalg.cholesky(star.G))
    return Ordinates(height, G, first[..., :2], second[..., :2], second[..., 2])


def _high_point(model: Model, draws: Parameters) -> tuple[Parameters, float]:
    """The posterior mean, unless one of a few draws is higher, as with two modes."""
    some = draws.at(slice(None, None, len(draws.G) // 200 + 1))
    points = Parameters(
        *(np.concatenate([[a.mean(0)], b]) for a, b in zip(draws, some, strict=True))
    )
    heights = Likelihood(model)(*points.factored()) + model.prior.log_density(*points.factored())
    return points.at(int(heights.argmax())), float(heights.max())


def _start(rng: Rng, model: Model, draws: Parameters, star: Parameters) -> tuple[State, Array]:
    psi = draws.at(int(rng.integers(len(draws.G))))._replace(G=star.G)
    return at_rest(model, psi), np.zeros(3)


def _terms(carried: tuple[State, Array]) -> Array:
    return carried[1]


def _with_G_fixed(
    rng: Rng, carried: tuple[State, Array], model: Model, star: Parameters
) -> tuple[State, Array]:
    """One sweep, less its draw of G; then each state's term for the move to zeta*."""
    psi, b = gibbs.sweep(rng, carried[0], model, anchor=star.zeta)
    terms = np.zeros(3)
    targets = gibbs.zeta_conditionals(model, *gibbs.residuals(model, psi.coefficients, b))
    for j, target in enumerate(targets):
        q = target.tailor(star.zeta[j])
        log_ratio = gibbs.log_ratio(target, q, psi.zeta[j], star.zeta[j])
        terms[j] = min(0.0, log_ratio) + q.log_density(star.zeta[j])
    return State(psi._replace(G=star.G), b), terms


def _with_zeta_fixed(
    rng: Rng, carried: tuple[State, Array], model: Model, star: Parameters
) -> tuple[State, Array]:
    """Each state's term for a move from zeta*; then a sweep that leaves zeta* and G* alone."""
    errors, index = gibbs.residuals(model, carried[0].psi.coefficients, carried[0].b)
    terms = np.zeros(3)
    for j, target in enumerate(gibbs.zeta_conditionals(model, errors, index)):
        q = target.tailor(star.zeta[j])
        terms[j] = min(0.0, gibbs.log_ratio(target, q, star.zeta[j], q.draw(rng)))
    scaled = gibbs.standardise(model, errors, index, star.zeta)
    latent = gibbs.draw_latent(rng, model, scaled)
    scale = gibbs.draw_lambda(rng, model, scaled, latent)
    regression = whiten(model.stacked, scaled.sigma, scaled.rho, latent, scale, star.G)
    terms[2] = _log_normal(star.coefficients, *gibbs.coefficients_conditional(model, regression))
    coefficients = gibbs.draw_coefficients(rng, model, regression)
    b = gibbs.draw_b(rng, regression, coefficients)
    return State(star._replace(coefficients=coefficients), b), terms


def _log_normal(x: Array, precision: Array, shift: Array) -> float:
    gap = x - np.linalg.solve(precision, shift)
    return (np.linalg.slogdet(precision / (2 * math.pi))[1] - gap @ precision @ gap) / 2
