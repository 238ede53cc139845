"""The marginal likelihood from Gibbs runs (Chib and Jacobi, 2007, section 4).

At any psi*, m(y) = likelihood * prior / posterior, and the posterior's ordinate is

    pi(G* | y) pi(zeta* | G*, y) pi(coefficients* | G*, zeta*, y).

The main run gives the first factor, and two reduced runs the others. The second is Chib and
Jeliazkov's (2001) ratio of arrivals at zeta* to departures from it. The states' zetas are
independent only given the coefficients and b, so their terms are multiplied and then averaged.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayestreat.arrays import Array
from bayestreat.mcmc.chains import Settings, run_sweeps
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import InverseWishart, Model, Parameters
from bayestreat.models.panel.samplers import Run, without_random_effects
from bayestreat.textbook import panel
from bayestreat.textbook.draws import accept
from bayestreat.textbook.probit import log_normal

_CANDIDATES = 200  # draws that are tried as psi*, beside the mean


class _Reduced(NamedTuple):
    """A reduced run's state, and the log terms of its last sweep."""

    state: panel.State
    log_flow: float = math.nan  # an arrival at zeta*, or a departure from it
    log_ordinate: float = math.nan  # of the coefficients


def gibbs_evidence(model: Model, run: Run, settings: Settings) -> Evidence:
    assert run.scatter is not None
    arrays = model.as_arrays()
    draws = run.pooled
    star, log_likelihood_times_prior = _high_point(model, draws)

    def start(rng: Generator) -> _Reduced:
        psi = draws.at(int(rng.integers(len(draws.G))))
        return _Reduced(without_random_effects(model, psi._replace(G=star.G)))

    first_sweep = partial(_sweep_given_G, star=star)
    second_sweep = partial(_sweep_given_G_and_zeta, star=star)
    first = run_sweeps(start, first_sweep, arrays, _record, settings.derive("G fixed"))
    second = run_sweeps(start, second_sweep, arrays, _record, settings.derive("zeta fixed"))

    given_b = InverseWishart(arrays.g0 + len(arrays.d), arrays.S0 + run.scatter)
    of_G = log_mean(given_b.log_density(np.linalg.cholesky(star.G)))
    of_zeta = log_mean(first["log_flow"]) - log_mean(second["log_flow"])
    of_coefficients = log_mean(second["log_ordinate"])
    return Evidence(log_likelihood_times_prior) - of_G - of_zeta - of_coefficients


def _high_point(model: Model, draws: Parameters) -> tuple[Parameters, float]:
    """The posterior mean, unless one of a few draws has a higher density, as with two modes."""
    mean = Parameters(*(part.mean(axis=0) for part in draws))
    some = range(0, len(draws.G), len(draws.G) // _CANDIDATES + 1)
    points = Parameters.stack([mean, *map(draws.at, some)])
    factored = points.factored()
    log_densities = Likelihood(model)(*factored) + model.prior.log_density(*factored)
    return points.at(int(log_densities.argmax())), float(log_densities.max())


def _record(now: _Reduced, model: panel.Model) -> dict[str, float]:
    return {"log_flow": now.log_flow, "log_ordinate": now.log_ordinate}


def _sweep_given_G(rng: Generator, now: _Reduced, model: panel.Model, star: Parameters) -> _Reduced:
    """Its flow is the product over the states of alpha(zeta, zeta*) q(zeta*)."""
    V, index = panel.residuals(model, now.state.coefficients, now.state.b)
    zeta = now.state.zeta.copy()
    log_flow = 0.0
    for j in (0, 1):
        target = panel.ZetaConditional(model, j, V, index)
        q = target.tailor(star.zeta[j])
        proposal = q.draw(rng)
        at_zeta, at_proposal, at_star = (
            target.log_density(point) - q.log_density(point)
            for point in (zeta[j], proposal, star.zeta[j])
        )
        log_flow += min(0.0, at_star - at_zeta) + q.log_density(star.zeta[j])
        if accept(rng, at_proposal - at_zeta):
            zeta[j] = proposal
    state, _ = _later_blocks(rng, model, V, index, zeta, star.G)
    panel.draw_G(rng, model, state.b)  # unused, but it keeps the generator in step with `sweep`'s
    return _Reduced(state, log_flow)


def _sweep_given_G_and_zeta(
    rng: Generator, now: _Reduced, model: panel.Model, star: Parameters
) -> _Reduced:
    """Its flow is the product over the states of alpha(zeta*, a proposal)."""
    V, index = panel.residuals(model, now.state.coefficients, now.state.b)
    log_flow = 0.0
    for j in (0, 1):
        target = panel.ZetaConditional(model, j, V, index)
        q = target.tailor(star.zeta[j])
        log_flow += min(0.0, panel.log_ratio(target, q, star.zeta[j], q.draw(rng)))
    state, regression = _later_blocks(rng, model, V, index, star.zeta, star.G)
    precision, shift = panel.coefficients_conditional(model, regression)
    mean = np.linalg.solve(precision, shift)
    return _Reduced(state, log_flow, float(log_normal(star.coefficients - mean, precision)))


def _later_blocks(
    rng: Generator, model: panel.Model, V: Array, index: Array, zeta: Array, G: Array
) -> tuple[panel.State, panel.Regression]:
    """The steps of `textbook.panel.sweep` between those for zeta and for G."""
    errors = panel.standardise(model, V, index, zeta)
    latent = panel.draw_latent(rng, model, errors)
    lam = panel.draw_lambda(rng, model, errors, latent)
    regression = panel.whiten(model, errors, latent, lam, G)
    coefficients = panel.draw_coefficients(rng, model, regression)
    b = panel.draw_b(rng, regression, coefficients)
    return panel.State(coefficients, zeta, G, b), regression
