"""The marginal likelihood from Gibbs output (Chib and Jacobi, 2007, section 4).

At any point psi*, m(y) = likelihood * prior / posterior, and the posterior's ordinate is

    pi(G* | y) pi(zeta* | G*, y) pi(coefficients* | G*, zeta*, y).

The main run gives the first factor. The others need two reduced runs: one holds G at G*, and
one holds zeta at zeta* as well.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayestreat.arrays import Array
from bayestreat.mcmc.chains import Settings, run_chains
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import InverseWishart, Model, Parameters
from bayestreat.models.panel.posterior import Run, at_rest
from bayestreat.textbook import panel
from bayestreat.textbook.probit import log_normal

Rng = np.random.Generator
Carried = tuple[panel.State, Array]  # a reduced run's state, and the terms of its last sweep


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
    arrays = model.as_arrays()

    def start(rng: Rng) -> Carried:
        psi = run.pooled.at(int(rng.integers(len(run.pooled.G))))
        return at_rest(model, psi._replace(G=star.G)), np.zeros(3)

    first, second = (
        run_chains(start, partial(step, arrays, star), lambda now: now[1], settings.derive(name))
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


def _with_G_fixed(model: panel.Model, star: Parameters, rng: Rng, now: Carried) -> Carried:
    """One sweep, less its draw of G; then each state's term for the move to zeta*."""
    state, terms = panel.sweep(rng, now[0], model, anchor=star.zeta), np.zeros(3)
    targets = panel.zeta_conditionals(model, *panel.residuals(model, state.coefficients, state.b))
    for j, target in enumerate(targets):
        q = target.tailor(star.zeta[j])
        log_ratio = panel.log_ratio(target, q, state.zeta[j], star.zeta[j])
        terms[j] = min(0.0, log_ratio) + q.log_density(star.zeta[j])
    return state._replace(G=star.G), terms


def _with_zeta_fixed(model: panel.Model, star: Parameters, rng: Rng, now: Carried) -> Carried:
    """Each state's term for a move from zeta*; then a sweep that leaves zeta* and G* alone."""
    (v, index), terms = panel.residuals(model, now[0].coefficients, now[0].b), np.zeros(3)
    for j, target in enumerate(panel.zeta_conditionals(model, v, index)):
        q = target.tailor(star.zeta[j])
        terms[j] = min(0.0, panel.log_ratio(target, q, star.zeta[j], q.draw(rng)))
    errors = panel.standardise(model, v, index, star.zeta)
    latent = panel.draw_latent(rng, model, errors)
    scale = panel.draw_lambda(rng, model, errors, latent)
    regression = panel.whiten(model.stacked, errors.sigma, errors.rho, latent, scale, star.G)
    precision, shift = panel.coefficients_conditional(model, regression)
    terms[2] = log_normal(star.coefficients - np.linalg.solve(precision, shift), precision)
    c = panel.draw_coefficients(rng, model, regression)
    return panel.State(c, star.zeta, star.G, panel.draw_b(rng, regression, c)), terms
