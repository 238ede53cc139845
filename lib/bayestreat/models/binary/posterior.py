"""The posterior of P(D = 1 | w) = F(w'θ), for a symmetric cdf F, and the chapters' routes to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestreat.arrays import Array, Mask
from bayestreat.mcmc import logcdf
from bayestreat.mcmc.chains import Settings, run_sweeps
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.mcmc.modes import find_modes
from bayestreat.mcmc.target import Target
from bayestreat.models import classical
from bayestreat.models.priors import Gaussian
from bayestreat.textbook import logit, probit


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


def _normal_density(index: Array) -> Array:
    return np.exp(-(index**2) / 2) / math.sqrt(2 * math.pi)


def _logistic_density(index: Array) -> Array:
    odds = np.exp(-np.abs(index))
    return odds / (1 + odds) ** 2


PROBIT = Link("Probit", logcdf.normal, _normal_density, classical.probit_slopes, 2.5)
LOGIT = Link("Logit", logcdf.logistic, _logistic_density, classical.logit_slopes, 4.0)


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

    def by_gibbs(self, settings: Settings) -> tuple[Array, Evidence]:
        """Chapter 2's sampler: draws of θ, shape (chain, draw, k), and Chib's evidence."""
        model = probit.Model(self.d, self.w, self.prior.mean, self.prior.precision)

        def start(rng: np.random.Generator) -> probit.State:
            return probit.State(theta := self.dispersed_start(rng), theta)

        kept = run_sweeps(start, probit.sweep, model, probit.record, settings)
        return kept["theta"], chib_evidence(kept["theta"], kept["centre"], model)

    def by_random_walk(
        self, settings: Settings, step: Array | None
    ) -> tuple[Array, Evidence, float]:
        """Chapter 3's chain: the same, and its acceptance rate. Without a ``step`` it is tuned."""
        tuning = settings.burn if step is None else 0
        model = logit.Model(self.d, self.w, self.prior.mean, self.prior.precision, step, tuning)

        def start(rng: np.random.Generator) -> logit.State:
            return logit.start(self.dispersed_start(rng), model)

        kept = run_sweeps(start, logit.sweep, model, logit.record, settings)
        rng, used = settings.rng("evidence"), kept["size"].mean() * model.shape
        evidence = chib_jeliazkov(rng, kept["theta"], kept["height"], used, model)
        return kept["theta"], evidence, float(kept["accepted"].mean())

    def dispersed_start(self, rng: np.random.Generator) -> Array:
        """A point about three posterior standard deviations from the mode."""
        return self._wide.draw(rng, 1)[0]

    @cached_property
    def _wide(self) -> Gaussian:
        (mode, *_) = find_modes(Target(self.log_density), np.zeros((1, self.w.shape[1])))
        return Gaussian(mode.point, 3 * mode.factor)


def chib_evidence(thetas: Array, centres: Array, model: probit.Model) -> Evidence:
    """The probit's log marginal likelihood, with its Monte Carlo standard error."""
    return Evidence(0.0) - log_mean(probit.chib_terms(thetas, centres, model))


def chib_jeliazkov(
    rng: np.random.Generator, thetas: Array, heights: Array, step: Array, model: logit.Model
) -> Evidence:
    """The logit's, likewise."""
    height, inward, outward = logit.flows(rng, thetas, heights, step, model)
    return Evidence(height) - (log_mean(inward) - log_mean(outward))
