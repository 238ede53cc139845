"""The posterior of P(D = 1 | w) = F(w'θ), for a symmetric cdf F."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestreat.arrays import Array, Mask
from bayestreat.mcmc import logcdf
from bayestreat.mcmc.modes import find_modes
from bayestreat.models import classical
from bayestreat.models.priors import Gaussian


@dataclass(frozen=True)
class Link:
    """F, its density, its derivatives, and the default prior's sd on an orthonormal basis."""

    name: str
    log_cdf: Callable[[], logcdf.LogCdf]
    density: Callable[[Array], Array]
    slopes: classical.Slopes
    prior_sd: float

    def cdf(self, index: Array) -> Array:
        """F(index)."""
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

    def at(self, theta: Array) -> float:
        """`log_density` at one point."""
        return float(self.log_density(theta[None])[0])

    def dispersed_start(self, rng: np.random.Generator) -> Array:
        """A point about three posterior standard deviations from the mode."""
        return self._wide.draw(rng, 1)[0]

    @cached_property
    def _wide(self) -> Gaussian:
        (mode, *_) = find_modes(self.log_density, np.zeros((1, self.w.shape[1])))
        return Gaussian(mode.point, 3 * mode.factor)
