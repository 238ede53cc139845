"""Find the peaks of a log density, and the curvature at each.

Derivatives are finite differences, evaluated as one batch, so a model need only supply its log
density. SciPy's BFGS takes one start at a time, and a whole gradient at every trial of its line
search. Here one batch holds every climber's differences, and another holds their trials, which
need no gradient. That about halves the cost of the search.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayestreat.arrays import Array, LogDensity, blocks

_SLOPE = 8.0  # log units below a peak, which is four deviations; the pilot explores that far
_DIFFERENCE = 3e-4  # a shorter one passes more rounding error on to the draws
_FRACTIONS = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4])  # of the quasi-Newton step
_LEAST_GAIN = 1e-6  # a climber stops when its next step promises less


@dataclass(frozen=True, eq=False)
class Mode:
    """A peak. ``factor`` is the Cholesky factor of the inverse of minus the Hessian."""

    point: Array
    log_density: float
    factor: Array

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the integral under this peak."""
        volume = np.log(np.diag(self.factor)).sum() + len(self.point) / 2 * math.log(2 * math.pi)
        return self.log_density + float(volume)

    def covers(self, point: Array, log_density: float) -> bool:
        """Whether a point is on this peak: at its top, or as far down as a normal would put it."""
        drop = self.log_density - log_density
        expected = (np.linalg.solve(self.factor, point - self.point) ** 2).sum() / 2
        at_top = expected < 0.125 and drop > -1e-3
        return bool(at_top or (expected < _SLOPE and abs(drop - expected) < 0.1 * expected))


def find_modes(log_density: LogDensity, starts: Array) -> list[Mode]:
    """Climb from each start; return the distinct peaks, the heaviest first."""
    modes: list[Mode] = []
    flat: list[Mode] = []
    starts = np.atleast_2d(np.asarray(starts, dtype=float))
    waiting = starts[np.isfinite(log_density(starts))]

    def known(point: Array, height: float) -> bool:
        return any(mode.covers(point, height) for mode in modes)

    while len(waiting):  # singly, until a peak gives the others their scale
        party, waiting = np.split(waiting, [len(waiting) if modes else 1])
        scale = modes[0].factor if modes else _axis_scales(log_density, party[0])
        for point, height, covariance in climb(log_density, party, scale, known):
            if not known(point, height):
                found, is_peak = _polish(log_density, point, scale @ _square_root(covariance, 0.5))
                if not known(found.point, found.log_density):
                    (modes if is_peak else flat).append(found)
    if not modes and not flat:
        raise ValueError("The log density is not finite at any starting point.")
    best = max(modes + flat, key=lambda mode: mode.log_density)
    if not modes or best.log_density > max(mode.log_density for mode in modes) + 1:
        modes.append(best)  # the top of a ridge, or an edge, is still the best place to start
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _axis_scales(log_density: LogDensity, point: Array) -> Array:
    """Rough conditional standard deviations, from the curvature along each axis."""
    steps = 1e-3 * np.eye(len(point))
    values = log_density(np.vstack([point, point + steps, point - steps]))
    curvature = np.abs(values[1:].reshape(2, -1).sum(axis=0) - 2 * values[0]) / 1e-6
    return np.diag(1 / np.sqrt(np.clip(np.nan_to_num(curvature, posinf=1e4), 1, None)))


def _polish(log_density: LogDensity, point: Array, scale: Array) -> tuple[Mode, bool]:
    """Newton steps in whitened coordinates. Also says whether the point is a true peak."""
    is_peak = False
    for _ in range(6):
        height, gradient, hessian = derivatives(log_density, point, scale)
        if not np.isfinite(hessian).all():
            break
        curvatures = np.linalg.eigvalsh(-hessian)
        whiten = _square_root(-hessian, power=-0.5)
        step, scale = whiten @ gradient, scale @ whiten
        moves = point + np.outer([1, 0.3, 0.1, 0], scale @ step)
        point = moves[np.argmax(log_density(moves))]
        is_peak = bool(curvatures[0] > 0 and np.linalg.norm(step) < 0.02)
        if np.linalg.norm(step) < 0.02 and np.abs(curvatures).min() > 0.01:
            break
    height = float(log_density(point[None])[0])
    upper = np.asarray(np.linalg.qr(scale.T, mode="r"))
    return Mode(point, height, upper.T * np.sign(np.diag(upper))), is_peak


def derivatives(log_density: LogDensity, point: Array, scale: Array) -> tuple[float, Array, Array]:
    """Value, gradient and Hessian of ``z -> log_density(point + scale @ z)`` at zero.

    The cross terms are one-sided differences, which cost half as much and suffice for a proposal.
    """
    k, step = len(point), 0.02
    axes = step * scale.T
    rows, columns = np.tril_indices(k, -1)
    centre = float(log_density(point[None])[0])
    up, down = log_density(np.vstack([point + axes, point - axes])).reshape(2, k) - centre
    hessian = np.diag(up + down)
    for part in blocks(len(rows), k, cells=2**18):
        i, j = rows[part], columns[part]
        both = log_density(point + axes[i] + axes[j]) - centre
        hessian[i, j] = hessian[j, i] = both - up[i] - up[j]
    return centre, (up - down) / (2 * step), hessian / step**2


def _square_root(matrix: Array, power: float) -> Array:
    """A symmetric matrix to the power ±1/2, with its eigenvalues made safely positive."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return (vectors * np.clip(np.abs(values), 1e-4, 1e4) ** power) @ vectors.T


def climb(
    log_density: LogDensity, starts: Array, scale: Array, arrived: Callable[[Array, float], bool]
) -> list[tuple[Array, float, Array]]:
    """Ascend in ``start + scale @ z`` to a top or until ``arrived``: (point, height, Var z)."""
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
        moves = steps @ scale.T
        shares, heights[going] = _first_peaks(log_density, points[going], heights[going], moves)
        steps *= shares[:, None]
        points[going] += steps @ scale.T
        reach[going] = np.where(shares > 0, 1.0, reach[going] / 256)
        away = [not arrived(points[m], heights[m]) for m in going]
        going, steps, before = going[away], steps[away], slopes[going[away]]
        slopes[going] = _slopes(log_density, points[going], heights[going], scale)
        for m, step, fall in zip(going, steps, before - slopes[going], strict=True):
            covariances[m] = _updated(covariances[m], step, fall)
    return list(zip(points, heights.tolist(), covariances, strict=True))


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
