"""A log density with its derivatives: the model's own where it has them, otherwise differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayestreat.arrays import Array, LogDensity, blocks

Derivative = Callable[[Array], Array]

# In units of a scale that is near the posterior's. Shorter steps pass more rounding error on.
_SHORT = 3e-4  # for a first derivative
_LONG = 0.02  # for a second
_BATCH = 512  # points at once, which bounds a model's memory and paces the progress bar


@dataclass(frozen=True)
class Target:
    """``gradient`` takes a batch of points, as ``log_density`` does, and ``hessian`` one point.

    They only shape the proposal, and the weights correct for that, so they need not be exact.
    ``count`` is told how many points each batch held.
    """

    log_density: LogDensity
    gradient: Derivative | None = None
    hessian: Derivative | None = None
    count: Callable[[int], object] | None = None

    def __call__(self, points: Array) -> Array:
        """The log density. Overflow far out in the tails means a density of zero."""
        return self._in_batches(self.log_density, points, np.empty(len(points)), -np.inf)

    def slopes(self, points: Array, scale: Array, lost: float = 0.0) -> Array:
        """The gradient of ``z -> self(point + scale @ z)`` at each point; ``lost`` if undefined."""
        if self.gradient:
            return self._in_batches(self.gradient, points, np.empty(points.shape), lost) @ scale
        values = self.around(points, _SHORT * np.vstack([np.zeros(len(scale)), scale.T]))
        with np.errstate(invalid="ignore"):  # off the support
            rises = values[:, 1:] - values[:, :1]
        return np.where(np.isfinite(rises), rises / _SHORT, lost)

    def expansion(self, point: Array, scale: Array) -> tuple[Array, Array]:
        """The same gradient at one point, and the Hessian, which may not be finite."""
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            if self.hessian:
                return self.slopes(point[None], scale)[0], scale.T @ self.hessian(point) @ scale
            if self.gradient:
                slopes = self.slopes(np.vstack([point, point + _LONG * scale.T]), scale, np.nan)
                changes = (slopes[1:] - slopes[0]) / _LONG
                return slopes[0], (changes + changes.T) / 2
            k = len(point)
            return differences(self(point + _LONG * stencil(k) @ scale.T), k, _LONG)

    def around(self, points: Array, offsets: Array) -> Array:
        """The log density at every offset from every point, as an array (point, offset)."""
        moved = points[:, None] + offsets
        return self(moved.reshape(-1, moved.shape[2])).reshape(moved.shape[:2])

    def _in_batches(self, function: Derivative, points: Array, out: Array, lost: float) -> Array:
        for batch in blocks(len(points), 1, cells=_BATCH):
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                out[batch] = function(points[batch])
            if self.count:
                self.count(batch.stop - batch.start)
        return np.where(np.isfinite(out), out, lost)


def stencil(k: int) -> Array:
    """No step, a step up each axis, a step down each, and a step up each pair."""
    axes = np.eye(k)
    i, j = np.tril_indices(k, -1)
    return np.vstack([np.zeros(k), axes, -axes, axes[i] + axes[j]])


def differences(values: Array, k: int, step: float) -> tuple[Array, Array]:
    """The gradient and the Hessian from values on `stencil`. Further axes of ``values`` stay last.

    The cross terms are one-sided, which costs half as much and suffices for a proposal.
    """
    up, down, both = np.split(values[1:] - values[0], [k, 2 * k])
    i, j = np.tril_indices(k, -1)
    hessian = np.empty((k, k, *values.shape[1:]))
    hessian[np.diag_indices(k)] = up + down
    hessian[i, j] = hessian[j, i] = both - up[i] - up[j]
    return (up - down) / (2 * step), hessian / step**2
