"""Find the peaks of a log density, and the curvature at each.

SciPy's BFGS takes one start at a time, and a whole gradient at every trial of its line search.
Here one batch holds every climber's gradient, and another holds their trials, which need none.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from bayestreat.arrays import Array
from bayestreat.mcmc.target import Target

_SLOPE = 8.0  # log units below a peak, which is four deviations; the pilot explores that far
_FRACTIONS = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4])  # of the quasi-Newton step
_FAR = 1  # a squared step, in deviations, after which the curvature is measured again
_VERY_FAR = 4  # one that calls for another step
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
        expected = (solve_triangular(self.factor, point - self.point, lower=True) ** 2).sum() / 2
        at_top = expected < 0.125 and drop > -1e-3
        return bool(at_top or (expected < _SLOPE and abs(drop - expected) < 0.1 * expected))


def find_modes(target: Target, starts: Array) -> list[Mode]:
    """Climb from each start; return the distinct peaks, the heaviest first."""
    modes: list[Mode] = []
    flat: list[Mode] = []
    starts = np.atleast_2d(np.asarray(starts, dtype=float))
    waiting = starts[np.isfinite(target(starts))]

    def known(point: Array, height: float) -> bool:
        return any(mode.covers(point, height) for mode in modes)

    while len(waiting):  # singly, until a peak gives the others their scale
        party, waiting = np.split(waiting, [len(waiting) if modes else 1])
        scale = modes[0].factor if modes else _first_scale(target, party[0])
        for point, height, covariance in climb(target, party, scale, known):
            if not known(point, height):
                found, is_peak = _polish(target, point, scale @ _square_root(covariance, 0.5))
                if not known(found.point, found.log_density):
                    (modes if is_peak else flat).append(found)
    if not modes and not flat:
        raise ValueError("The log density is not finite at any starting point.")
    best = max(modes + flat, key=lambda mode: mode.log_density)
    if not modes or best.log_density > max(mode.log_density for mode in modes) + 1:
        modes.append(best)  # the top of a ridge, or an edge, is still the best place to start
    return sorted(modes, key=lambda mode: -mode.log_mass)


def centred(rng: np.random.Generator, target: Target, mode: Mode) -> Mode:
    """Move a peak's normal approximation towards the mass around it.

    With many parameters a posterior's mean lies deviations away from its mode, and the skew
    about the mean is slight. The best normal has a mean gradient of zero over its own draws, so
    each round takes a Newton step on that mean, unless the step would lower the same draws.
    """
    k = len(mode.point)
    for _ in range(3):
        z = rng.standard_normal((8 + k // 8, k))
        points = mode.point + np.vstack([z, -z]) @ mode.factor.T
        step = target.slopes(points, mode.factor).mean(axis=0)
        moves = np.outer([0, 1], mode.factor @ step)
        before, after = target.around(points, moves).mean(axis=0)
        if not after > before > -math.inf:
            break
        mode = replace(mode, point=mode.point + moves[1])
        if step @ step > _FAR:
            curvature = -target.expansion(mode.point, mode.factor)[1]
            if np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0.25:
                covariance = mode.factor @ np.linalg.solve(curvature, mode.factor.T)
                mode = replace(mode, factor=np.linalg.cholesky(covariance))
        if step @ step < _VERY_FAR:
            break
    return mode


def _first_scale(target: Target, point: Array) -> Array:
    """A root of a rough covariance; without a gradient, from the curvature along each axis."""
    steps = 1e-3 * np.eye(len(point))
    if target.gradient:
        hessian = target.expansion(point, steps)[1]
        curvatures, axes = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, 0))
        return axes / np.sqrt(np.maximum(np.abs(curvatures) / 1e-6, 1)) @ axes.T
    values = target(np.vstack([point, point + steps, point - steps]))
    curvature = np.abs(values[1:].reshape(2, -1).sum(axis=0) - 2 * values[0]) / 1e-6
    return np.diag(1 / np.sqrt(np.clip(np.nan_to_num(curvature, posinf=1e4), 1, None)))


def _polish(target: Target, point: Array, scale: Array) -> tuple[Mode, bool]:
    """Newton steps in whitened coordinates. Also says whether the point is a true peak."""
    is_peak = False
    for _ in range(6):
        gradient, hessian = target.expansion(point, scale)
        if not np.isfinite(hessian).all():
            break
        curvatures = np.linalg.eigvalsh(-hessian)
        whiten = _square_root(-hessian, power=-0.5)
        step, scale = whiten @ gradient, scale @ whiten
        moves = point + np.outer([1, 0.3, 0.1, 0], scale @ step)
        point = moves[np.argmax(target(moves))]
        is_peak = bool(curvatures[0] > 0 and np.linalg.norm(step) < 0.02)
        if np.linalg.norm(step) < 0.02 and np.abs(curvatures).min() > 0.01:
            break
    height = float(target(point[None])[0])
    upper = np.asarray(np.linalg.qr(scale.T, mode="r"))
    return Mode(point, height, upper.T * np.sign(np.diag(upper))), is_peak


def _square_root(matrix: Array, power: float) -> Array:
    """A symmetric matrix to the power ±1/2, with its eigenvalues made safely positive."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return (vectors * np.clip(np.abs(values), 1e-4, 1e4) ** power) @ vectors.T


def climb(
    target: Target, starts: Array, scale: Array, arrived: Callable[[Array, float], bool]
) -> list[tuple[Array, float, Array]]:
    """Ascend in ``start + scale @ z`` to a top or until ``arrived``: (point, height, Var z)."""
    count, k = starts.shape
    points, heights = starts.copy(), target(starts)
    slopes = target.slopes(points, scale)
    covariances, reach = np.tile(np.eye(k), (count, 1, 1)), np.ones(count)
    going = np.arange(count)
    for _ in range(100 + 10 * min(k, 10)):
        steps = reach[going, None] * np.einsum("mij,mj->mi", covariances[going], slopes[going])
        gains = (steps * slopes[going]).sum(axis=1)
        going, steps, gains = (values[gains > _LEAST_GAIN] for values in (going, steps, gains))
        if not len(going):
            break
        moves = steps @ scale.T
        shares, heights[going] = _first_peaks(target, points[going], heights[going], moves, gains)
        steps *= shares[:, None]
        points[going] += steps @ scale.T
        reach[going] = np.where(shares > 0, 1.0, reach[going] / 256)
        away = [not arrived(points[m], heights[m]) for m in going]
        going, steps, before = going[away], steps[away], slopes[going[away]]
        slopes[going] = target.slopes(points[going], scale)
        for m, step, fall in zip(going, steps, before - slopes[going], strict=True):
            covariances[m] = _updated(covariances[m], step, fall)
    return list(zip(points, heights.tolist(), covariances, strict=True))


def _first_peaks(
    target: Target, points: Array, heights: Array, moves: Array, gains: Array
) -> tuple[Array, Array]:
    """The share of each move at which the density first stops rising, and the height there.

    The highest trial could lie beyond a valley, and a lesser mode would then go unseen. A whole
    move needs no other trial if it ends near a parabola's top: it then earns about half of the
    ``gains`` that the slope promises.
    """
    shares, ends = np.ones(len(points)), target(points + moves)
    unsure = ~(np.abs((ends - heights) / gains - 1 / 2) < 1 / 6)
    trials = target.around(points[unsure], _FRACTIONS[1:, None] * moves[unsure, None])
    values = np.column_stack([heights[unsure], trials])
    rises = np.cumprod(values[:, 1:] > values[:, :-1], axis=1).sum(axis=1)
    shares[unsure], ends[unsure] = _FRACTIONS[rises], values[np.arange(len(values)), rises]
    return shares, ends


def _updated(covariance: Array, step: Array, fall: Array) -> Array:
    """The BFGS formula, skipped unless the slope fell along the step."""
    bend = step @ fall
    if bend <= 0:
        return covariance
    image = covariance @ fall / bend
    half = np.outer(step, (1 + fall @ image) / (2 * bend) * step - image)
    return covariance + half + half.T
