"""Find the modes of a log density, and the curvature at each.

Distances are in standard deviations of a normal approximation, unless stated otherwise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from bayestreat.arrays import Array
from bayestreat.mcmc.climbing import climb
from bayestreat.mcmc.target import Target

# When a point belongs to a known mode. The first three are falls in the log density.
_AT_TOP = 0.125  # half a standard deviation away
_ON_SLOPE = 8.0  # four standard deviations away; the pilot explores that far
_NO_HIGHER = -1e-3
_LIKE_NORMAL = 0.1  # by how large a share the fall may differ from a normal's

_CLEARLY_HIGHER = 1.0  # in log density, for a point that is no mode to be kept as one

# Moving a mode's approximation towards the mean.
_CENTRING_ROUNDS = 3
_FAR = 1  # a squared step after which the curvature is measured again
_VERY_FAR = 4  # one that calls for another step
_MIN_NEW_CURVATURE = 0.25  # beside the old; a flatter one would more than double a deviation

# Newton's method at the end of a climb.
_POLISHING_STEPS = 6
_STEP_SHARES = (1, 0.3, 0.1, 0)  # of which the best is taken
_CONVERGED = 0.02  # the length of a step
_MEASURABLE = 0.01  # a curvature that the differences resolve

_PROBE = 1e-3  # a step, in the model's own coordinates, for the first rough curvature
_MAX_CURVATURE = 1e4  # an eigenvalue is kept between this and its reciprocal


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum. ``factor`` is the Cholesky factor of the inverse of minus the Hessian."""

    point: Array
    log_density: float
    factor: Array

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the integral around this mode."""
        volume = np.log(np.diag(self.factor)).sum() + len(self.point) / 2 * math.log(2 * math.pi)
        return self.log_density + float(volume)

    def covers(self, point: Array, log_density: float) -> bool:
        """Whether a point is at this mode, or as far below it as a normal would put it."""
        fall = self.log_density - log_density
        z = solve_triangular(self.factor, point - self.point, lower=True)
        normal_fall = (z**2).sum() / 2
        at_top = normal_fall < _AT_TOP and fall > _NO_HIGHER
        on_slope = normal_fall < _ON_SLOPE and abs(fall - normal_fall) < _LIKE_NORMAL * normal_fall
        return bool(at_top or on_slope)


def find_modes(target: Target, starts: Array) -> list[Mode]:
    """Climb from each start; return the distinct modes, the heaviest first."""
    modes: list[Mode] = []
    dead_ends: list[Mode] = []  # on a ridge, or at the edge of the support
    starts = np.atleast_2d(np.asarray(starts, dtype=float))
    waiting = starts[np.isfinite(target(starts))]

    def is_known(point: Array, log_density: float) -> bool:
        return any(mode.covers(point, log_density) for mode in modes)

    while len(waiting):
        # One at a time, until a mode gives the others their scale.
        climbers, waiting = np.split(waiting, [len(waiting) if modes else 1])
        scale = modes[0].factor if modes else _first_scale(target, climbers[0])
        for end in climb(target, climbers, scale, is_known):
            if is_known(end.point, end.log_density):
                continue
            found, is_mode = _polish(target, end.point, scale @ _power(end.covariance, 0.5))
            if is_known(found.point, found.log_density):
                continue
            if is_mode:
                modes.append(found)
            else:
                dead_ends.append(found)

    if not modes and not dead_ends:
        raise ValueError("The log density is not finite at any starting point.")
    best = max(modes + dead_ends, key=lambda mode: mode.log_density)
    if all(best.log_density > mode.log_density + _CLEARLY_HIGHER for mode in modes):
        modes.append(best)  # it is still the best place to start
    return sorted(modes, key=lambda mode: -mode.log_mass)


def centred(rng: np.random.Generator, target: Target, mode: Mode) -> Mode:
    """Move a mode's normal approximation towards the mass around it.

    With many parameters a posterior's mean lies standard deviations away from its mode, and the
    skew about the mean is slight. The best normal has a mean gradient of zero over its own draws,
    so each round takes a Newton step on that mean, unless the step would lower the same draws.
    """
    k = len(mode.point)
    for _ in range(_CENTRING_ROUNDS):
        z = rng.standard_normal((8 + k // 8, k))  # a few will do, since opposite pairs cancel
        points = mode.point + np.vstack([z, -z]) @ mode.factor.T
        step = target.slopes(points, mode.factor).mean(axis=0)
        move = mode.factor @ step
        before, after = target.around(points, np.array([np.zeros(k), move])).mean(axis=0)
        if not after > before > -math.inf:
            break
        mode = replace(mode, point=mode.point + move)
        if step @ step > _FAR:
            mode = _remeasured(target, mode)
        if step @ step < _VERY_FAR:
            break
    return mode


def _remeasured(target: Target, mode: Mode) -> Mode:
    """With the curvature at its present point, if that is sound."""
    _, hessian = target.expansion(mode.point, mode.factor)
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(-hessian)[0] <= _MIN_NEW_CURVATURE:
        return mode
    covariance = mode.factor @ np.linalg.solve(-hessian, mode.factor.T)
    return replace(mode, factor=np.linalg.cholesky(covariance))


def _first_scale(target: Target, point: Array) -> Array:
    """A root of a rough covariance, which is at most one in any direction.

    Without a gradient it comes from the curvature along each axis alone.
    """
    steps = _PROBE * np.eye(len(point))
    if target.gradient:
        _, hessian = target.expansion(point, steps)
        curvatures, axes = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, 0))
        return axes / np.sqrt(np.maximum(np.abs(curvatures) / _PROBE**2, 1)) @ axes.T
    values = target(np.vstack([point, point + steps, point - steps]))
    up, down = np.split(values[1:], 2)
    curvatures = np.abs(up + down - 2 * values[0]) / _PROBE**2
    curvatures = np.nan_to_num(curvatures, posinf=_MAX_CURVATURE).clip(min=1)
    return np.diag(1 / np.sqrt(curvatures))


def _polish(target: Target, point: Array, scale: Array) -> tuple[Mode, bool]:
    """Newton steps in whitened coordinates. Also says whether the point is a true mode."""
    is_mode = False
    for _ in range(_POLISHING_STEPS):
        gradient, hessian = target.expansion(point, scale)
        if not np.isfinite(hessian).all():
            break
        curvatures = np.linalg.eigvalsh(-hessian)
        whiten = _power(-hessian, -0.5)
        step = whiten @ gradient
        scale = scale @ whiten
        trials = point + np.outer(_STEP_SHARES, scale @ step)
        point = trials[np.argmax(target(trials))]
        converged = np.linalg.norm(step) < _CONVERGED
        is_mode = bool(converged and curvatures[0] > 0)
        if converged and np.abs(curvatures).min() > _MEASURABLE:
            break
    log_density = float(target(point[None])[0])
    return Mode(point, log_density, _triangular(scale)), is_mode


def _triangular(root: Array) -> Array:
    """The Cholesky factor of ``root root'``, without the loss of digits in forming that."""
    upper = np.asarray(np.linalg.qr(root.T, mode="r"))
    return upper.T * np.sign(np.diag(upper))


def _power(matrix: Array, power: float) -> Array:
    """A symmetric matrix to a power, with its eigenvalues made safely positive."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    sizes = np.clip(np.abs(values), 1 / _MAX_CURVATURE, _MAX_CURVATURE)
    return (vectors * sizes**power) @ vectors.T
