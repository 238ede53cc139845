"""Condition the process on the cell means, for many scales and lengths at once.

The cell means have covariance ``s² K + N``, where ``N`` is their sampling covariance plus the
prior covariance of the levels. For each length, one change of basis makes both ``K`` and ``N``
diagonal, and every scale ``s`` then costs only a division. Results have shape
(slices, scales, targets); a slice is one length and one set of propensities.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestreat.arrays import Array, Mask
from bayestreat.models.gp.process import Process
from bayestreat.models.gp.targets import Targets

# Many cell means are collinear to rounding error, so "exact" ones keep this share of variance.
_EXACT = 1e-12


@dataclass(frozen=True)
class Conditioned:
    """The process given ``values`` of the ``observed`` targets, measured with ``noise``."""

    process: Process
    observed: Targets
    values: Array
    noise: Array
    lengths: Array

    @cached_property
    def _diagonalised(self) -> tuple[Array, Array]:
        """The diagonal of ``B'KB``, and the basis ``B``, for which ``B'NB = I``."""
        kernel = self.process.covariance(self.observed, self.observed, self.lengths)
        whiten = np.linalg.inv(np.linalg.cholesky(self.noise + self._levels)).T
        signal, rotation = np.linalg.eigh(whiten.T @ kernel @ whiten)
        return signal.clip(min=0), whiten @ rotation

    @cached_property
    def _regressors(self) -> Array:
        return self.process.regressors(self.observed)[0]

    @property
    def _levels(self) -> Array:
        return self._regressors @ self._regressors.T

    @property
    def basis(self) -> Array:
        return self._diagonalised[1]

    @property
    def residual(self) -> Array:
        """The observed values less their prior mean, in the basis: (slices, 1, cells)."""
        return (self.values - self.process.mean(self.observed)[:1]) @ self.basis

    def spectrum(self, scales: Array, slices: int | slice = slice(None)) -> Array:
        """The diagonal of ``B'(s² K + N)B``: (slices, scales, cells)."""
        return scales[:, None] ** 2 * self._diagonalised[0][slices, None] + 1

    def log_likelihood(self, scales: Array) -> Array:
        """Equation (11): the log density of the cell means, with the curves integrated out."""
        spectrum = self.spectrum(scales)
        constant = np.linalg.slogdet(self.noise + self._levels)[1]
        terms = np.log(2 * np.pi * spectrum) + self.residual**2 / spectrum
        return -(terms.sum(axis=-1) + constant) / 2

    def leave_one_out(self, scales: Array, i: int) -> Array:
        """The log density of each cell mean given the others, in slice ``i``: (scales, cells)."""
        inverse, basis = 1 / self.spectrum(scales, i), self.basis[i]
        precision, pull = inverse @ basis.T**2, (inverse * self.residual[i]) @ basis.T
        return (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2

    def moments(self, targets: Targets, scales: Array) -> tuple[Array, Array]:
        """Equations (13) and (14): the posterior mean and variance of each target."""
        link, precision = self._link(targets, scales), 1 / self.spectrum(scales)
        mean = self.process.mean(targets)[:, None] + link.times(precision * self.residual)
        prior = self._prior_variance(targets, scales)
        # Where the data leave nothing to learn, the difference is rounding error of either sign.
        return mean, np.maximum(prior - link.squared_times(precision), 1e-16 * prior)

    def extrapolation_variance(self, targets: Targets, scales: Array, wanted: Mask) -> Array:
        """Equation (15) at the ``wanted`` (slice, scale) nodes: a row for each of them."""
        own = self.process.covariance(self.observed, self.observed, self.lengths)
        kernel, levels, explained = *self._cross(targets), []
        levels, base = np.broadcast_to(levels, kernel.shape), self._levels
        for i, j in np.argwhere(wanted):
            cells, cross = scales[j] ** 2 * own[i] + base, scales[j] ** 2 * kernel[i] + levels[i]
            cells += _EXACT * np.diag(np.diag(cells))
            explained.append((cross * np.linalg.solve(cells, cross)).sum(axis=0))
        return (self._prior_variance(targets, scales)[wanted] - explained).clip(min=0)

    def frequentist_variance(self, targets: Targets, scales: Array) -> Array:
        """Equation (17). In the basis, the sampling covariance is ``I - B'RR'B``."""
        link, precision = self._link(targets, scales), 1 / self.spectrum(scales)
        variance = link.squared_times(precision**2)
        for column in self._regressors.T:
            variance -= link.times(precision * (column @ self.basis)[:, None]) ** 2
        return variance.clip(min=0)

    def _prior_variance(self, targets: Targets, scales: Array) -> Array:
        levels = (self.process.regressors(targets) ** 2).sum(axis=-1)
        kernel = self.process.variance(targets, self.lengths)
        return scales[:, None] ** 2 * kernel[:, None] + levels[:, None]

    def _cross(self, targets: Targets) -> tuple[Array, Array]:
        kernel = self.process.covariance(self.observed, targets, self.lengths)
        return kernel, self._regressors @ self.process.regressors(targets).mT

    def _link(self, targets: Targets, scales: Array) -> "_Link":
        kernel, levels = self._cross(targets)
        return _Link(scales[:, None] ** 2, self.basis.mT @ kernel, self.basis.mT @ levels)


@dataclass(frozen=True)
class _Link:
    """The covariance ``s² kernel + levels`` of the rotated cell means with the targets."""

    s2: Array
    kernel: Array
    levels: Array

    def times(self, rows: Array) -> Array:
        return self.s2 * (rows @ self.kernel) + rows @ self.levels

    def squared_times(self, rows: Array) -> Array:
        cross = 2 * rows @ (self.kernel * self.levels)
        return self.s2 * (self.s2 * (rows @ self.kernel**2) + cross) + rows @ self.levels**2
