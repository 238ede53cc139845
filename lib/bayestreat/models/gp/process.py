"""The joint prior of any targets: Opper's equation (8), plus levels and covariate shifts.

Two targets have covariance ``s² K + R R'``. ``K`` comes from a kernel, averaged over their two
intervals of resistance. The columns of ``R`` are the regressors of the levels and the covariate
shifts, each times its prior standard deviation.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from bayestreat.arrays import Array, blocks
from bayestreat.models.gp.effects import Targets
from bayestreat.textbook.gp_mte import Interval, kappa


@dataclass(frozen=True)
class SquaredExponential:
    """``k(u, u') = exp(-(u - u')² / 2ℓ²)``: smooth curves of any shape."""

    has_length: ClassVar[bool] = True
    name: ClassVar[str] = "squared-exponential"

    def __call__(self, first: Interval, second: Interval, length: Array | float) -> Array:
        return kappa(first, second, length)


class FiniteKernel:
    """``k(u, u') = f(u)·f(u')``: a regression on a few features, with no length scale."""

    has_length: ClassVar[bool] = False

    def features(self, lower: Array, upper: Array) -> Array:
        """Average each feature over each interval; the features run along a new last axis."""
        raise NotImplementedError

    def __call__(self, first: Interval, second: Interval, length: Array | float) -> Array:
        product = np.einsum("...j,...j->...", self.features(*first), self.features(*second))
        return product * np.ones_like(length)


@dataclass(frozen=True)
class Polynomial(FiniteKernel):
    """Features ``1, u, ..., u^degree``. Degree 1 is the linear kernel ``1 + uu'``."""

    degree: int

    @property
    def name(self) -> str:
        return "linear" if self.degree == 1 else f"degree-{self.degree} polynomial"

    def features(self, lower: Array, upper: Array) -> Array:
        # (b^(j+1) - a^(j+1)) / (b - a), divided out so that a point needs no special case.
        means = [
            sum(lower**i * upper ** (j - i) for i in range(j + 1)) / (j + 1)
            for j in range(self.degree + 1)
        ]
        return np.stack(means, axis=-1)


@dataclass(frozen=True)
class Heckit(FiniteKernel):
    """Features ``1`` and ``Φ⁻¹(u)``: the curves that jointly normal errors imply."""

    name: ClassVar[str] = "Heckit"

    def features(self, lower: Array, upper: Array) -> Array:
        middle, width = (lower + upper) / 2, upper - lower
        short = width <= 1e-5 * np.minimum(middle, 1 - middle)
        drop = (np.exp(-(ndtri(lower) ** 2) / 2) - np.exp(-(ndtri(upper) ** 2) / 2)) / np.sqrt(
            2 * np.pi
        )
        # An empty group sits at 0 or 1, where the quantile is infinite and its weight is zero.
        centre = ndtri(np.clip(middle, 1e-15, 1 - 1e-15))
        quantile = np.where(short, centre, drop / np.where(short, 1.0, width))
        return np.stack([np.ones_like(quantile), quantile], axis=-1)


Kernel = SquaredExponential | Polynomial | Heckit


@dataclass(frozen=True)
class Process:
    """Independent Gaussian processes for ``mu`` and ``tau`` that share one kernel."""

    kernel: Kernel
    level: float = 0.0
    level_sd: float = 0.0
    covariate_sd: float = 0.0

    def mean(self, targets: Targets) -> Array:
        return self.level * targets.design()[..., 0]

    def regressors(self, targets: Targets) -> Array:
        sd = [self.level_sd] + [self.covariate_sd] * targets.covariates.shape[1]
        return targets.design() * np.tile(sd, 2)

    def covariance(self, rows: Targets, columns: Targets, lengths: Array) -> Array:
        """``K`` between two sets of targets, for each slice: (slices, rows, columns)."""
        shared = np.outer(rows.mu, columns.mu) + np.outer(rows.tau, columns.tau)
        a, b, c, d = (
            np.broadcast_to(end, (len(lengths), end.shape[1]))
            for end in (rows.lower, rows.upper, columns.lower, columns.upper)
        )
        pieces = np.empty((len(lengths), *shared.shape))
        for i in blocks(len(lengths), shared.size):
            first, second = (a[i, :, None], b[i, :, None]), (c[i, None], d[i, None])
            pieces[i] = shared * self.kernel(first, second, lengths[i, None, None])
        return columns.combine(rows.combine(pieces).mT).mT

    def variance(self, targets: Targets, lengths: Array) -> Array:
        """The diagonal of ``K``: (slices, targets)."""
        if targets.weights is not None:
            return np.diagonal(self.covariance(targets, targets, lengths), axis1=1, axis2=2)
        interval = targets.lower, targets.upper
        return (targets.mu**2 + targets.tau**2) * self.kernel(interval, interval, lengths[:, None])

    def sample(
        self, targets: Targets, kernel: Array, scales: Array, rng: np.random.Generator
    ) -> Array:
        """A row of prior draws for each scale, given ``K`` for one slice of the targets."""
        shapes = scales[:, None] * correlated(kernel_root(kernel), len(scales), rng)
        levels = correlated(self.regressors(targets)[0], len(scales), rng)
        return self.mean(targets) + shapes + levels


def correlated(root: Array, n: int, rng: np.random.Generator) -> Array:
    """``n`` rows from a normal with mean zero and covariance ``root root'``."""
    return rng.standard_normal((n, root.shape[1])) @ root.T


def kernel_root(covariance: Array) -> Array:
    """A Cholesky factor of ``K``, which smooth kernels leave singular to rounding error."""
    size = np.diagonal(covariance, axis1=-2, axis2=-1).max(axis=-1)[..., None, None]
    return np.linalg.cholesky(covariance + 1e-10 * size * np.eye(covariance.shape[-1]))
