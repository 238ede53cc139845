"""Finite mixtures of normals: the posterior of a target over a grid of hyperparameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayestreat.arrays import Array


@dataclass(frozen=True)
class Mixture:
    """One mixture per target. ``means`` and ``variances`` have shape (components, targets)."""

    weights: Array
    means: Array
    variances: Array

    @property
    def mean(self) -> Array:
        return self.weights @ self.means

    @property
    def between(self) -> Array:
        """The variance of the components' means."""
        return self.weights @ (self.means - self.mean) ** 2

    @property
    def sd(self) -> Array:
        return np.sqrt(self.weights @ self.variances + self.between)

    def quantile(self, probability: float) -> Array:
        """Solve ``F(x) = probability`` by Newton's method, bisecting when a step leaves the
        bracket. The components' own quantiles give the first bracket."""
        sds, tolerance = np.sqrt(self.variances), 1e-10 * self.sd
        own = self.means + ndtri(probability) * sds
        low, high, x = own.min(axis=0), own.max(axis=0), self.weights @ own
        for _ in range(100):
            z = (x - self.means) / sds
            excess = self.weights @ ndtr(z) - probability
            density = self.weights @ (np.exp(-z * z / 2) / sds) / np.sqrt(2 * np.pi)
            low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
            newton = x - excess / np.maximum(density, 1e-12 / self.sd)
            previous, x = x, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            if (np.abs(x - previous) <= tolerance).all():
                break
        return x
