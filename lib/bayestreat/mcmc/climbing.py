"""Climb a log density from several starts at once, by the BFGS quasi-Newton method.

SciPy's BFGS takes one start at a time, and a whole gradient at every trial of its line search.
Here one batch holds every climber's gradient, and another holds their trials, which need none.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.mcmc.target import Target

_SHARES = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4])  # of a step, for the line search
_RETREAT = 256  # if no share climbs, the next search takes up below the shortest of them
_MIN_GAIN = 1e-6  # a climber stops when its next step promises less
_LIKE_PARABOLA = 1 / 6  # how far from a half the earned share of a promised gain may be


class End(NamedTuple):
    """Where a climb stopped. ``covariance`` is BFGS's estimate of the inverse curvature in z."""

    point: Array
    log_density: float
    covariance: Array


def climb(
    target: Target, starts: Array, scale: Array, has_arrived: Callable[[Array, float], bool]
) -> list[End]:
    """Ascend in ``start + scale @ z``, to a mode or until ``has_arrived(point, log_density)``."""
    count, k = starts.shape
    points = starts.copy()
    log_densities = target(starts)
    slopes = target.slopes(points, scale)
    covariances = np.tile(np.eye(k), (count, 1, 1))
    caution = np.ones(count)  # a share of its step, for a climber whose last search failed
    active = np.arange(count)
    max_steps = 100 + 10 * min(k, 10)  # far more than a smooth posterior needs
    for _ in range(max_steps):
        steps = caution[active, None] * np.einsum("mij,mj->mi", covariances[active], slopes[active])
        gains = (steps * slopes[active]).sum(axis=1)
        promising = gains > _MIN_GAIN
        active = active[promising]
        if not len(active):
            break

        steps = steps[promising]
        shares, log_densities[active] = _line_search(
            target, points[active], log_densities[active], steps @ scale.T, gains[promising]
        )
        steps *= shares[:, None]
        points[active] += steps @ scale.T
        caution[active] = np.where(shares > 0, 1.0, caution[active] / _RETREAT)

        under_way = [not has_arrived(points[m], log_densities[m]) for m in active]
        active = active[under_way]
        new_slopes = target.slopes(points[active], scale)
        for m, step, slope in zip(active, steps[under_way], new_slopes, strict=True):
            covariances[m] = _bfgs_update(covariances[m], step, fall=slopes[m] - slope)
            slopes[m] = slope
    return list(map(End, points, log_densities.tolist(), covariances))


def _line_search(
    target: Target, points: Array, log_densities: Array, moves: Array, gains: Array
) -> tuple[Array, Array]:
    """The share of each move at which the density first stops rising, and the log density there.

    The highest trial could lie beyond a valley, and a lesser mode would then go unseen. A whole
    move needs no other trial if it ends near a parabola's top: it then earns about half of the
    ``gains`` that the slope promises.
    """
    shares = np.ones(len(points))
    at_ends = target(points + moves)
    earned = (at_ends - log_densities) / gains
    unsure = ~(np.abs(earned - 1 / 2) < _LIKE_PARABOLA)
    trials = target.around(points[unsure], _SHARES[1:, None] * moves[unsure, None])
    values = np.column_stack([log_densities[unsure], trials])
    still_rising = np.logical_and.accumulate(values[:, 1:] > values[:, :-1], axis=1)
    best = still_rising.sum(axis=1)
    shares[unsure] = _SHARES[best]
    at_ends[unsure] = values[np.arange(len(values)), best]
    return shares, at_ends


def _bfgs_update(covariance: Array, step: Array, fall: Array) -> Array:
    """The BFGS formula, skipped unless the slope fell along the step."""
    bend = step @ fall
    if bend <= 0:
        return covariance
    image = covariance @ fall / bend
    half = np.outer(step, (1 + fall @ image) / (2 * bend) * step - image)
    return covariance + half + half.T
