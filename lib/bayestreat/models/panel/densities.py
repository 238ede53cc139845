"""The three independent parts of the prior, as densities that can be drawn from."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayestreat.arrays import Array
from bayestreat.models.priors import Gaussian

_LOG_2PI = math.log(2 * math.pi)


@dataclass(frozen=True)
class InverseWishart:
    """The distribution of G when ``G^-1 ~ Wishart(df, scale^-1)``."""

    df: float
    scale: Array  # may have leading axes, for the density

    def log_density(self, root: Array) -> Array:
        """The density of G at ``root root'``, where ``root`` is lower triangular."""
        q = root.shape[-1]
        halves = (self.df - np.arange(q)) / 2
        log_gamma = special.gammaln(halves).sum() + q * (q - 1) / 4 * math.log(math.pi)
        constant = self.df / 2 * np.linalg.slogdet(self.scale / 2)[1] - log_gamma
        trace = np.square(np.linalg.solve(root, np.linalg.cholesky(self.scale))).sum((-2, -1))
        log_size = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(-1)
        return constant - (self.df + q + 1) * log_size - trace / 2

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw by Bartlett's decomposition of the Wishart."""
        q = len(self.scale)
        if not q:
            return np.empty((0, 0))
        bartlett = rng.standard_normal((q, q))  # only the lower triangle is read
        for k in range(q):
            bartlett[k, k] = math.sqrt(rng.chisquare(self.df - k))
        root = lapack.dtrtrs(bartlett, lapack.dpotrf(self.scale)[0], lower=1)[0]
        return root.T.dot(root)


@dataclass(frozen=True)
class ZetaPrior:
    """Independent normals for one state's ``zeta``, cut off unless ``sum_t rho_t^2 < 1``.

    The restricted model has one free ``log sigma`` and one free ``rho`` for all periods. A
    ``rho_sd`` of zero leaves no free ``rho``: there is no confounding.
    """

    periods: int
    restricted: bool
    log_sigma_mean: float
    log_sigma_sd: float
    rho_sd: float

    @property
    def sigmas(self) -> int:
        """The number of free standard deviations."""
        return 1 if self.restricted else self.periods

    @property
    def rhos(self) -> int:
        """The number of free correlations."""
        return self.sigmas if self.rho_sd else 0

    @property
    def radius(self) -> float:
        """The free correlations lie in a ball of this radius."""
        return math.sqrt(self.sigmas / self.periods)

    @cached_property
    def tie(self) -> Array:
        """The matrix that copies the free values to all 2T of them."""
        block = np.ones((1, self.periods)) if self.restricted else np.eye(self.periods)
        return np.kron(np.eye(2), block)[: self.sigmas + self.rhos]

    @cached_property
    def mean(self) -> Array:
        return np.repeat([self.log_sigma_mean, 0.0], [self.sigmas, self.rhos])

    @cached_property
    def sd(self) -> Array:
        return np.repeat([self.log_sigma_sd, self.rho_sd], [self.sigmas, self.rhos])

    @cached_property
    def mass(self) -> float:
        """The probability that the normal gives to the ball: a chi-square probability."""
        if not self.rhos:
            return 1.0
        return float(special.gammainc(self.rhos / 2, (self.radius / self.rho_sd) ** 2 / 2))

    @cached_property
    def _log_constant(self) -> float:
        return -np.log(self.sd).sum() - len(self.sd) * _LOG_2PI / 2 - math.log(self.mass)

    def expand(self, zeta: Array) -> tuple[Array, Array]:
        full = zeta @ self.tie
        return full[..., : self.periods], full[..., self.periods :]

    def allows(self, zeta: Array) -> Array:
        return np.square(zeta[..., self.sigmas :]).sum(-1) < self.radius**2

    def log_density(self, zeta: Array) -> Array:
        squares = np.square((zeta - self.mean) / self.sd).sum(-1)
        return np.where(self.allows(zeta), self._log_constant - squares / 2, -np.inf)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        """Draw the correlations as a direction and a truncated length, which never rejects."""
        noise = rng.standard_normal((*size, len(self.mean)))
        if self.rhos:
            squares = 2 * special.gammaincinv(self.rhos / 2, self.mass * rng.random((*size, 1)))
            direction = noise[..., self.sigmas :]
            direction *= np.sqrt(squares / np.square(direction).sum(-1, keepdims=True))
        return self.mean + self.sd * noise


@dataclass(frozen=True)
class JointPrior:
    """The prior of the coefficients, of each state's ``zeta`` and of ``G``."""

    coefficients: Gaussian
    zeta: ZetaPrior
    G: InverseWishart

    def log_density(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        """The joint density, with G given by its Cholesky factor."""
        return (
            self.coefficients.log_density(coefficients)
            + self.zeta.log_density(zeta).sum(-1)
            + self.G.log_density(root)
        )

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """The parts of ``count`` independent values of the parameters."""
        coefficients = self.coefficients.draw(rng, count)
        G = np.array([self.G.draw(rng) for _ in range(count)])
        return coefficients, self.zeta.draw(rng, (count, 2)), G
