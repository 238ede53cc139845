"""Kernels averaged over pairs of intervals of resistance.

Everything that the model observes or reports is an average of a curve over an interval, so a
kernel here returns ``E k(U, U')`` for independent uniform ``U`` and ``U'`` on two intervals, at
unit scale. An interval of no width is a point. All arguments broadcast.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import erf, ndtri

from bayestreat.arrays import Array

Interval = tuple[Array, Array]

# Differences of antiderivatives lose digits on intervals shorter than this many length scales.
# There a four-point Gauss rule is exact to rounding error.
_SHORT = 0.1
_NODES, _WEIGHTS = (half / 2 for half in np.polynomial.legendre.leggauss(4))


def _bell(x: Array) -> Array:
    return np.exp(-x * x / 2)


def _bell_integral(x: Array) -> Array:
    return np.sqrt(np.pi / 2) * erf(x / np.sqrt(2))


def _bell_double_integral(x: Array) -> Array:
    return x * _bell_integral(x) + np.expm1(-x * x / 2)


def _average_once(gap: Array, width: Array) -> Array:
    """Average exp(-x²/2) over an interval centred at ``gap``."""
    result = np.empty_like(gap)
    short = width < _SHORT
    x, h = gap[short], width[short]
    result[short] = sum(w * _bell(x + t * h) for t, w in zip(_NODES, _WEIGHTS, strict=True))
    x, h = gap[~short], width[~short]
    result[~short] = (_bell_integral(x + h / 2) - _bell_integral(x - h / 2)) / h
    return result


def _average_twice(gap: Array, narrow: Array, wide: Array) -> Array:
    """Average exp(-(x - x')²/2) over two intervals whose centres are ``gap`` apart."""
    result = np.empty_like(gap)
    short = narrow < _SHORT
    x, a, b = gap[short], narrow[short], wide[short]
    nodes = zip(_NODES, _WEIGHTS, strict=True)
    result[short] = sum(w * _average_once(x + t * a, b) for t, w in nodes)
    x, a, b = gap[~short], narrow[~short], wide[~short]
    outer = _bell_double_integral(x + (a + b) / 2) + _bell_double_integral(x - (a + b) / 2)
    inner = _bell_double_integral(x + (b - a) / 2) + _bell_double_integral(x - (b - a) / 2)
    result[~short] = (outer - inner) / (a * b)
    return result


@dataclass(frozen=True)
class SquaredExponential:
    """``k(u, u') = exp(-(u - u')² / 2ℓ²)``: smooth curves of any shape."""

    has_length: ClassVar[bool] = True
    name: ClassVar[str] = "squared-exponential"

    def __call__(self, first: Interval, second: Interval, length: Array | float) -> Array:
        (a, b), (c, d) = first, second
        gap = (a + b - c - d) / 2 / length
        narrow, wide = np.minimum(b - a, d - c) / length, np.maximum(b - a, d - c) / length
        if not np.any(wide):
            return _bell(gap)
        return _average_twice(np.asarray(gap), np.asarray(narrow), np.asarray(wide))


class FiniteKernel:
    """``k(u, u') = f(u)·f(u')``: a regression on a few features, with no length scale."""

    has_length: ClassVar[bool] = False

    def features(self, lower: Array, upper: Array) -> Array:
        """Average each feature over each interval; the features run along a new last axis."""
        raise NotImplementedError

    def __call__(self, first: Interval, second: Interval, length: Array | float) -> Array:
        product = np.einsum("...j,...j->...", self.features(*first), self.features(*second))
        return product * np.ones_like(length)


@dataclass(frozen=True)
class Polynomial(FiniteKernel):
    """Features ``1, u, ..., u^degree``. Degree 1 is the linear kernel ``1 + uu'``."""

    degree: int

    @property
    def name(self) -> str:
        return "linear" if self.degree == 1 else f"degree-{self.degree} polynomial"

    def features(self, lower: Array, upper: Array) -> Array:
        # (b^(j+1) - a^(j+1)) / (b - a), divided out so that a point needs no special case.
        means = [
            sum(lower**i * upper ** (j - i) for i in range(j + 1)) / (j + 1)
            for j in range(self.degree + 1)
        ]
        return np.stack(means, axis=-1)


@dataclass(frozen=True)
class Heckit(FiniteKernel):
    """Features ``1`` and ``Φ⁻¹(u)``: the curves that jointly normal errors imply."""

    name: ClassVar[str] = "Heckit"

    def features(self, lower: Array, upper: Array) -> Array:
        middle, width = (lower + upper) / 2, upper - lower
        short = width <= 1e-5 * np.minimum(middle, 1 - middle)
        drop = (_bell(ndtri(lower)) - _bell(ndtri(upper))) / np.sqrt(2 * np.pi)
        # An empty group sits at 0 or 1, where the quantile is infinite and its weight is zero.
        centre = ndtri(np.clip(middle, 1e-15, 1 - 1e-15))
        quantile = np.where(short, centre, drop / np.where(short, 1.0, width))
        return np.stack([np.ones_like(quantile), quantile], axis=-1)


Kernel = SquaredExponential | Polynomial | Heckit
