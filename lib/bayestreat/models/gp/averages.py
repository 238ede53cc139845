"""`textbook.gp_mte.kappa` for whole arrays at once, and to rounding error on any intervals.

Here an interval is its width and its centre's gap from the other's, both in length-scales.
"""

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.textbook.gp_mte import Interval

# Differences of antiderivatives lose digits on intervals shorter than this many length-scales.
# There a four-point Gauss rule is exact to rounding error.
_SHORT = 0.1
_nodes, _weights = np.polynomial.legendre.leggauss(4)
_GAUSS_RULE = list(zip(_nodes / 2, _weights / 2, strict=True))  # on an interval of width one


def kappa(first: Interval, second: Interval, length: Array | float) -> Array:
    """The average of k(u, u') with u in one interval and u' in another. Arguments broadcast."""
    a, b = first
    c, d = second
    gap = (a + b - c - d) / 2 / length
    narrow = np.minimum(b - a, d - c) / length
    wide = np.maximum(b - a, d - c) / length
    if not np.any(wide):
        return _kernel(gap)
    return _average_twice(np.asarray(gap), np.asarray(narrow), np.asarray(wide))


def _average_twice(gap: Array, narrow: Array, wide: Array) -> Array:
    average = np.empty_like(gap)
    short = narrow < _SHORT
    average[short] = _twice_by_quadrature(gap[short], narrow[short], wide[short])
    average[~short] = _twice_by_corners(gap[~short], narrow[~short], wide[~short])
    return average


def _twice_by_quadrature(gap: Array, narrow: Array, wide: Array) -> Array:
    terms = [weight * _average_once(gap + node * narrow, wide) for node, weight in _GAUSS_RULE]
    return np.sum(terms, axis=0)


def _twice_by_corners(gap: Array, narrow: Array, wide: Array) -> Array:
    far = (wide + narrow) / 2
    near = (wide - narrow) / 2
    added = _double_integral(gap + far) + _double_integral(gap - far)
    subtracted = _double_integral(gap + near) + _double_integral(gap - near)
    return (added - subtracted) / (narrow * wide)


def _average_once(gap: Array, width: Array) -> Array:
    average = np.empty_like(gap)
    short = width < _SHORT
    average[short] = _once_by_quadrature(gap[short], width[short])
    average[~short] = _once_by_ends(gap[~short], width[~short])
    return average


def _once_by_quadrature(gap: Array, width: Array) -> Array:
    return np.sum([weight * _kernel(gap + node * width) for node, weight in _GAUSS_RULE], axis=0)


def _once_by_ends(gap: Array, width: Array) -> Array:
    return (_integral(gap + width / 2) - _integral(gap - width / 2)) / width


def _kernel(x: Array) -> Array:
    return np.exp(-x * x / 2)


def _integral(x: Array) -> Array:
    return np.sqrt(np.pi / 2) * special.erf(x / np.sqrt(2))


def _double_integral(x: Array) -> Array:
    return x * _integral(x) + np.expm1(-x * x / 2)
