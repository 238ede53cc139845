"""Maps from the whole real line to a ball, and to the positive numbers, for the default sampler."""

import math

import numpy as np
from scipy import special

from bayestreat.arrays import Array

# A length a shrinks to the integral of exp(-(a / _UNIT)^_POWER), which tends to 1. That leaves
# the inside of the ball nearly as it is, where the posterior is closest to normal, and turns
# mass against the boundary into a light tail that a Student-t proposal covers.
_POWER = 8
_UNIT = 1 / math.gamma(1 + 1 / _POWER)
_EDGE = 1 - 1e-12  # as near the boundary as rounding allows
_SHORTEST = 1e-30  # stands for a length of zero, which has no direction

# A coordinate a gives _KNEE log(1 + exp(a / _KNEE)): a itself, except near zero. With exp(a), the
# coordinate would have a long lower tail, which a proposal seldom reaches.
_KNEE = 0.02
_FLOOR = -60  # of a / _KNEE, so that the result's square stays above zero


def into_ball(free: Array, radius: float) -> tuple[Array, Array]:
    """Shrink vectors along their own direction; also return the log Jacobian."""
    size = free.shape[-1]
    length = np.linalg.norm(free, axis=-1).clip(_SHORTEST)
    power = (length / _UNIT) ** _POWER
    ratio = radius * np.minimum(special.gammainc(1 / _POWER, power), _EDGE) / length
    log_jacobian = math.log(radius) - power + (size - 1) * np.log(ratio)
    return free * ratio[..., None], log_jacobian


def out_of_ball(inside: Array, radius: float) -> Array:
    """The inverse of `into_ball`."""
    length = np.linalg.norm(inside, axis=-1, keepdims=True).clip(_SHORTEST)
    stretched = special.gammaincinv(1 / _POWER, length / radius) ** (1 / _POWER)
    return inside * (_UNIT * stretched / length)


def ball_gradient(free: Array, radius: float, slopes: Array) -> Array:
    """The chain rule through `into_ball`, plus the gradient of its log Jacobian."""
    length = np.linalg.norm(free, axis=-1, keepdims=True).clip(_SHORTEST)
    direction = free / length
    power = (length / _UNIT) ** _POWER
    # How much the map stretches a step across the radius, and one along it.
    across = radius * special.gammainc(1 / _POWER, power) / length
    along = radius * np.exp(-power)
    outward = (slopes * direction).sum(axis=-1, keepdims=True)
    by_length = ((free.shape[-1] - 1) * (along / across - 1) - _POWER * power) / length
    return across * slopes + ((along - across) * outward + by_length) * direction


def into_positive(free: Array) -> tuple[Array, Array]:
    """Each entry made positive, and the log of that map's derivative."""
    steep = free / _KNEE
    return _KNEE * np.logaddexp(0, steep.clip(_FLOOR)), special.log_expit(steep)


def out_of_positive(positive: Array) -> Array:
    """The inverse of `into_positive`."""
    return positive + _KNEE * np.log(-np.expm1(-positive / _KNEE))


def positive_gradient(free: Array, slopes: Array) -> Array:
    """The chain rule through `into_positive`, plus the gradient of its log derivative."""
    steep = free / _KNEE
    return slopes * special.expit(steep) + special.expit(-steep) / _KNEE
