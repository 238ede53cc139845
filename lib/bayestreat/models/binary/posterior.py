"""The posterior of P(D = 1 | w) = F(w'θ), for a symmetric cdf F, and its three samplers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array, Mask
from bayestreat.mcmc import engine, logcdf
from bayestreat.mcmc.chains import Settings, run_sweeps
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.mcmc.modes import find_modes
from bayestreat.mcmc.target import Target
from bayestreat.models import classical
from bayestreat.models.priors import Gaussian
from bayestreat.textbook import logit, probit
from bayestreat.textbook.draws import Draws, normal_pdf


@dataclass(frozen=True)
class Link:
    """F, its density, its derivatives, and the default prior's sd on an orthonormal basis."""

    name: str
    log_cdf: Callable[[], logcdf.LogCdf]
    density: Callable[[Array], Array]
    slopes: classical.Slopes
    prior_sd: float

    def cdf(self, index: Array) -> Array:
        return np.exp(self.log_cdf()(index))


def _logistic_density(index: Array) -> Array:
    odds = np.exp(-np.abs(index))
    return odds / (1 + odds) ** 2


PROBIT = Link("Probit", logcdf.normal, normal_pdf, classical.probit_slopes, 2.5)
LOGIT = Link("Logit", logcdf.logistic, _logistic_density, classical.logit_slopes, 4.0)


class Run(NamedTuple):
    """What a sampler found. ``theta`` has shape (chain, draw, k)."""

    theta: Array
    evidence: Evidence
    method: str
    diagnostics: dict[str, float]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Choices ``d``, their design matrix ``w``, and a normal prior on its coefficients."""

    link: Link
    w: Array
    d: Mask
    prior: Gaussian

    @cached_property
    def signed(self) -> Array:
        """(2d - 1) w, transposed. By symmetry, a row's likelihood is F(θ @ signed)."""
        return np.ascontiguousarray(self.w.T * np.where(self.d, 1.0, -1.0))

    def log_density(self, thetas: Array) -> Array:
        """Log prior plus log likelihood, for each row of ``thetas``."""
        likelihood = self.link.log_cdf().linear_sums(thetas, self.signed)
        return self.prior.log_density(thetas) + likelihood

    def gradient(self, thetas: Array) -> Array:
        """That of `log_density`."""
        likelihood = self.link.log_cdf().linear_gradients(thetas, self.signed)
        return self.prior.gradient(thetas) + likelihood

    def by_default_sampler(self, settings: Settings, start: Array) -> Run:
        """Adaptive importance resampling, with the search for the mode begun at ``start``."""
        sampled = engine.sample(self.log_density, start[None], settings, gradient=self.gradient)
        return Run(sampled.points, sampled.evidence, sampled.method, sampled.diagnostics)

    def by_gibbs(self, settings: Settings) -> Run:
        """Chapter 2's sampler, and Chib's evidence."""
        model = probit.Model(self.d, self.w, self.prior.mean, self.prior.precision)

        def start(rng: np.random.Generator) -> probit.State:
            theta = self.dispersed_start(rng)
            return probit.State(theta, centre=theta)

        chains = run_sweeps(start, probit.sweep, model, probit.record, settings)
        evidence = chib_evidence(chains, model)
        return Run(chains["theta"], evidence, "Albert and Chib's Gibbs sampler", {})

    def by_random_walk(self, settings: Settings, step: Array | None) -> Run:
        """Chapter 3's chain, and Chib and Jeliazkov's evidence. Without a ``step`` it is tuned."""
        tuning = settings.burn if step is None else 0
        model = logit.Model(self.d, self.w, self.prior.mean, self.prior.precision, step, tuning)

        def start(rng: np.random.Generator) -> logit.State:
            return logit.start(self.dispersed_start(rng), model)

        chains = run_sweeps(start, logit.sweep, model, logit.record, settings)
        evidence = chib_jeliazkov(settings.rng("evidence"), chains, model)
        diagnostics = {"acceptance": float(chains["accepted"].mean())}
        return Run(chains["theta"], evidence, "random-walk Metropolis", diagnostics)

    def dispersed_start(self, rng: np.random.Generator) -> Array:
        """A point about three posterior standard deviations from the mode."""
        return self._wide.draw(rng, 1)[0]

    @cached_property
    def _wide(self) -> Gaussian:
        mode = find_modes(Target(self.log_density), np.zeros((1, self.w.shape[1])))[0]
        return Gaussian(mode.point, 3 * mode.factor)


def chib_evidence(chains: Draws, model: probit.Model) -> Evidence:
    """`textbook.probit.log_evidence` for several chains, with its Monte Carlo standard error."""
    star = np.concatenate(chains["theta"]).mean(axis=0)
    log_ordinate = log_mean(probit.log_ordinates(star, chains["centre"], model))
    return Evidence(float(probit.log_likelihood_times_prior(star, model))) - log_ordinate


def chib_jeliazkov(rng: np.random.Generator, chains: Draws, model: logit.Model) -> Evidence:
    """`textbook.logit.log_evidence`, likewise."""
    star = np.concatenate(chains["theta"]).mean(axis=0)
    step = chains["size"].mean() * model.step_shape
    arrivals = logit.log_arrivals(star, chains, step, model)
    departures = logit.log_departures(rng, star, step, arrivals.size, model)
    return Evidence(model.log_posterior(star)) - (log_mean(arrivals) - log_mean(departures))
