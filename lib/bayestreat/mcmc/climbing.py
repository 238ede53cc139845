"""Climb a log density by BFGS, from several starts in step.

SciPy's BFGS takes one start at a time, and a whole gradient at every trial of its line search.
Here one batch holds every climber's differences, and another holds their trials, which need no
gradient. That about halves the cost of the search.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array, LogDensity

_DIFFERENCE = 3e-4  # a shorter one passes more rounding error on to the draws
_FRACTIONS = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4])  # of the quasi-Newton step
_LEAST_GAIN = 1e-6  # a climber stops when its next step promises less


class Summit(NamedTuple):
    """Where a climber stopped, and its estimate of the covariance in its own coordinates."""

    point: Array
    height: float
    covariance: Array


def climb(
    log_density: LogDensity, starts: Array, scale: Array, arrived: Callable[[Array, float], bool]
) -> list[Summit]:
    """Ascend in the coordinates ``start + scale @ z``, to a top or until ``arrived``."""
    count, k = starts.shape
    points, heights = starts.copy(), log_density(starts)
    slopes = _slopes(log_density, points, heights, scale)
    covariances, reach = np.tile(np.eye(k), (count, 1, 1)), np.ones(count)
    going = np.arange(count)
    for _ in range(100 + 10 * k):
        steps = reach[going, None] * np.einsum("mij,mj->mi", covariances[going], slopes[going])
        promising = (steps * slopes[going]).sum(axis=1) > _LEAST_GAIN
        going, steps = going[promising], steps[promising]
        if not len(going):
            break
        shares, heights[going] = _first_peaks(
            log_density, points[going], heights[going], steps @ scale.T
        )
        steps *= shares[:, None]
        points[going] += steps @ scale.T
        reach[going] = np.where(shares > 0, 1.0, reach[going] / 256)
        away = [not arrived(points[m], heights[m]) for m in going]
        going, steps, before = going[away], steps[away], slopes[going[away]]
        slopes[going] = _slopes(log_density, points[going], heights[going], scale)
        for m, step, fall in zip(going, steps, before - slopes[going], strict=True):
            covariances[m] = _updated(covariances[m], step, fall)
    return list(map(Summit, points, heights.tolist(), covariances))


def _slopes(log_density: LogDensity, points: Array, heights: Array, scale: Array) -> Array:
    """Forward differences; zero along an axis that leads out of the support."""
    if not len(points):
        return points
    values = _around(log_density, points, _DIFFERENCE * scale.T)
    return np.where(np.isfinite(values), values - heights[:, None], 0) / _DIFFERENCE


def _first_peaks(
    log_density: LogDensity, points: Array, heights: Array, moves: Array
) -> tuple[Array, Array]:
    """The share of each move at which the density first stops rising, and the height there.

    The highest trial could lie beyond a valley, and a lesser mode would then go unseen.
    """
    trials = _around(log_density, points, _FRACTIONS[1:, None] * moves[:, None])
    values = np.column_stack([heights, trials])
    rises = np.cumprod(values[:, 1:] > values[:, :-1], axis=1).sum(axis=1)
    return _FRACTIONS[rises], values[np.arange(len(values)), rises]


def _around(log_density: LogDensity, points: Array, offsets: Array) -> Array:
    """The log density at every offset from every point, as an array (point, offset)."""
    moved = points[:, None] + offsets
    return log_density(moved.reshape(-1, points.shape[1])).reshape(len(points), -1)


def _updated(covariance: Array, step: Array, fall: Array) -> Array:
    """The BFGS formula, skipped unless the slope fell along the step."""
    bend = step @ fall
    if bend <= 0:
        return covariance
    keep = np.eye(len(step)) - np.outer(step, fall) / bend
    return keep @ covariance @ keep.T + np.outer(step, step) / bend
