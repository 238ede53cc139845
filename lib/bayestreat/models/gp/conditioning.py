"""Condition the process on the cell means, for many scales and lengths at once.

The cell means have covariance ``s² K + N``, where ``N`` is their sampling covariance plus the
prior covariance of the levels. For each length, one change of basis makes both ``K`` and ``N``
diagonal, and every scale ``s`` then costs only a division. Results have shape
(slices, scales, targets); a slice is one length and one set of propensities.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestreat.arrays import Array, Mask, blocks
from bayestreat.models.gp.effects import Targets
from bayestreat.models.gp.process import Process
from bayestreat.textbook.gp_mte import condition, decorrelate, log_likelihood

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
        return decorrelate(kernel, self.noise + self._levels)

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
        return log_likelihood(self.residual, self.spectrum(scales), self.noise + self._levels)

    def leave_one_out(self, scales: Array, i: int) -> Array:
        """The log density of each cell mean given the others, in slice ``i``: (scales, cells)."""
        inverse, basis = 1 / self.spectrum(scales, i), self.basis[i]
        precision, pull = inverse @ basis.T**2, (inverse * self.residual[i]) @ basis.T
        return (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2

    def moments(self, targets: Targets, scales: Array) -> tuple[Array, Array]:
        """Equations (13) and (14): the posterior mean and variance of each target."""
        parts = [(shift, (R**2).sum(axis=-2)) for _, shift, R in self._conditioned(targets, scales)]
        shift, explained = map(np.concatenate, zip(*parts, strict=True))
        mean, prior = self.process.mean(targets)[:, None], self._prior_variance(targets, scales)
        # Where the data leave nothing to learn, the difference is rounding error of either sign.
        return mean + shift, np.maximum(prior - explained, 1e-16 * prior)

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
        parts = []
        for at, _, R in self._conditioned(targets, scales):
            gain = R / np.sqrt(self.spectrum(scales, at))[..., None]
            levels = (self._regressors.T @ self.basis[at])[:, None] @ gain
            parts.append((gain**2).sum(axis=-2) - (levels**2).sum(axis=-2))
        return np.concatenate(parts).clip(min=0)

    def _prior_variance(self, targets: Targets, scales: Array) -> Array:
        levels = (self.process.regressors(targets) ** 2).sum(axis=-1)
        kernel = self.process.variance(targets, self.lengths)
        return scales[:, None] ** 2 * kernel[:, None] + levels[:, None]

    def _cross(self, targets: Targets) -> tuple[Array, Array]:
        kernel = self.process.covariance(self.observed, targets, self.lengths)
        return kernel, self._regressors @ self.process.regressors(targets).mT

    def _conditioned(self, targets: Targets, scales: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Chapter 8's `condition` at every node, a block of slices at a time."""
        kernel, levels = ((self.basis.mT @ part)[:, None] for part in self._cross(targets))
        residual = self.residual
        for at in blocks(len(kernel), len(scales) * kernel[0].size):
            cross = scales[:, None, None] ** 2 * kernel[at] + levels[at]
            yield at, *condition(residual[at], self.spectrum(scales, at), cross)
