"""Mixtures of multivariate Student-t densities, which serve as proposals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln, softmax

from bayestreat.arrays import Array
from bayestreat.mcmc.modes import Mode

_HEAVY_NU = 4.0
_HEAVY_SHARE = 0.04


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with ``weights``, ``centres`` and Cholesky ``factors`` of their scales.

    Each component is itself mostly a near-normal Student-t, for efficiency, and a little of
    one with 4 degrees of freedom, which keeps the weights bounded in the tails.
    """

    weights: Array
    centres: Array
    factors: Array

    @classmethod
    def at(cls, modes: Sequence[Mode]) -> "Mixture":
        """A component at each mode; even a light one is tried often enough to be weighed."""
        weights = softmax([mode.log_mass for mode in modes]) + 0.05
        centres = np.array([mode.point for mode in modes])
        return cls(weights / weights.sum(), centres, np.array([mode.factor for mode in modes]))

    @property
    def dimension(self) -> int:
        """The length of a point."""
        return self.centres.shape[1]

    @property
    def _light_nu(self) -> float:
        return 20.0 + 4 * self.dimension

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent points, shape (count, dimension)."""
        component = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(count))
        nu = np.where(rng.random(count) < _HEAVY_SHARE, _HEAVY_NU, self._light_nu)
        points = rng.standard_normal((count, self.dimension))
        points *= np.sqrt(nu / rng.chisquare(nu))[:, None]
        for index, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            points[component == index] = centre + points[component == index] @ factor.T
        return points

    def log_density(self, points: Array) -> Array:
        """The normalised log density at each point."""
        return np.logaddexp.reduce(self.log_parts(points), axis=0)

    def log_parts(self, points: Array) -> Array:
        """The log of weight times density, shape (component, point)."""
        squares = np.array([(self.whiten(c, points) ** 2).sum(1) for c in range(len(self.weights))])
        light = math.log1p(-_HEAVY_SHARE) + _log_t(squares, self._light_nu, self.dimension)
        heavy = math.log(_HEAVY_SHARE) + _log_t(squares, _HEAVY_NU, self.dimension)
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return np.logaddexp(light, heavy) + (np.log(self.weights) - volumes)[:, None]

    def whiten(self, component: int, points: Array) -> Array:
        """Points in the coordinates where one component is standard."""
        offsets = (points - self.centres[component]).T
        return solve_triangular(self.factors[component], offsets, lower=True, check_finite=False).T

    def refit(self, points: Array, weights: Array, inertia: float, steps: int = 4) -> "Mixture":
        """Move towards weighted points by EM; ``weights`` sum to one.

        ``inertia`` is the number of points that the present scale matrices are worth, which
        keeps them sound when the sample is small. With infinite inertia only the centres
        and the mixing weights move.
        """
        size, fitted = 1 / (weights**2).sum(), self
        for _ in range(steps if len(self.weights) > 1 else 1):
            shares = softmax(fitted.log_parts(points), axis=0) * weights
            masses = shares.sum(axis=1)
            counts = size * masses
            centres = (size * shares @ points + self.centres) / (counts + 1)[:, None]
            factors = self.factors.copy()
            for c in range(len(masses) if math.isfinite(inertia) else 0):
                scatter = (points - centres[c]) * np.sqrt(size * shares[c])[:, None]
                pooled = scatter.T @ scatter + inertia * self.factors[c] @ self.factors[c].T
                factors[c] = np.linalg.cholesky(pooled / (counts[c] + inertia))
            fitted = Mixture((masses + 0.005) / (masses + 0.005).sum(), centres, factors)
        return fitted

    def split(self, points: Array, weights: Array) -> "Mixture":
        """Split in two the component that fits worst, along the direction of its skew."""
        shares = softmax(self.log_parts(points), axis=0) * weights
        skews = []
        for c, share in enumerate(shares):
            z = self.whiten(c, points)
            skews.append((share * (np.minimum((z**2).sum(1), 9 * z.shape[1]) - z.shape[1])) @ z)
        worst = int(np.argmax(np.linalg.norm(skews, axis=1)))
        direction = skews[worst] / max(float(np.linalg.norm(skews[worst])), 1e-300)
        offset = 0.6 * self.factors[worst] @ direction
        grown = self.plus(self.centres[worst] + offset, worst, self.weights[worst] / 2)
        grown.centres[worst] -= offset
        return grown

    def plus(self, centre: Array, like: int, weight: float) -> "Mixture":
        """Add a component with the shape of component ``like``, and some of its weight."""
        weights = np.append(self.weights, weight)
        weights[like] -= weight
        factors = np.concatenate([self.factors, self.factors[[like]]])
        return Mixture(weights, np.vstack([self.centres, centre]), factors)

    def widened(self, by: float) -> "Mixture":
        """Half this mixture, and half a copy with every scale multiplied."""
        factors = np.concatenate([self.factors, by * self.factors])
        return Mixture(np.tile(self.weights, 2) / 2, np.tile(self.centres, (2, 1)), factors)


def _log_t(squares: Array, nu: float, k: int) -> Array:
    constant = gammaln((nu + k) / 2) - gammaln(nu / 2) - k / 2 * math.log(nu * math.pi)
    return constant - (nu + k) / 2 * np.log1p(squares / nu)
