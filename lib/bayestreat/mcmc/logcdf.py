"""Fast log distribution functions, and their sums over rows.

Most of the time of a default fit goes into one log cdf for each row and draw. Within 32 of
zero we read it from quintics on intervals of width 1/32, which agree with SciPy to rounding
error and are about ten times quicker. SciPy gives the values beyond. Sums of the normal and
logistic log cdfs are quicker still as logs of products, of polynomials: a loop that calls the C
library, or reads a table, handles one row at a time, but one of plain arithmetic vectorises.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import special

from bayestreat.arrays import Array, tiles
from bayestreat.mcmc.jit import REORDER, compiled

Function = Callable[[Array], Array]

REACH = 32.0
_PER_UNIT = 32.0


class LogCdf:
    """A fast stand-in for the function ``exact``, with perhaps a faster way to its sums."""

    def __init__(self, exact: Function, by_products: Function | None = None) -> None:
        nodes = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2
        edges = np.arange(2 * REACH * _PER_UNIT + 1)  # one more, for rounding at the end
        values = exact((edges[:, None] + nodes) / _PER_UNIT - REACH)
        powers = np.vander(nodes, increasing=True)
        self.exact, self.by_products = exact, by_products
        self.table = np.linalg.solve(powers, values.T).T.ravel()

    def __call__(self, x: Array) -> Array:
        flat = np.ascontiguousarray(x, dtype=float).ravel()
        values, beyond = _each(self.table, flat)
        if beyond:
            far = ~(np.abs(flat) < REACH)
            values[far] = self.exact(flat[far])
        return values.reshape(np.shape(x))

    def row_sums(self, x: Array) -> Array:
        """The sum of the log cdfs in each row of a matrix."""
        if self.by_products is None:
            return self(x).sum(axis=1)
        sums = self.by_products(np.ascontiguousarray(x, dtype=float))
        if (lost := np.isnan(sums)).any():
            sums[lost] = self(x[lost]).sum(axis=1)
        return sums

    def linear_sums(self, coefficients: Array, columns: Array) -> Array:
        """``row_sums(coefficients @ columns)`` for (m, k) by (k, n), in blocks that stay cached."""
        sums = np.zeros(len(coefficients))
        for draws, rows in tiles(len(coefficients), columns.shape[1]):
            sums[draws] += self.row_sums(coefficients[draws] @ columns[:, rows])
        return sums


@cache
def normal() -> LogCdf:
    """log Φ."""
    return LogCdf(special.log_ndtr, _normal_row_sums)


@cache
def logistic() -> LogCdf:
    """-log(1 + exp(-x))."""
    return LogCdf(special.log_expit, _logistic_row_sums)


@cache
def student(nu: float) -> LogCdf:
    """The log cdf of Student's t; the normal's if ``nu`` is infinite."""
    return normal() if math.isinf(nu) else LogCdf(partial(_log_student, nu))


def _log_student(nu: float, x: Array) -> Array:
    tail = special.stdtr(nu, -np.abs(x))
    return np.where(x < 0, special.xlogy(1, tail), np.log1p(-tail))


@compiled(inline="always", fastmath=REORDER)
def lookup(table: Array, x: float) -> float:
    """The tabulated function at ``x``. The caller must see to it that ``abs(x) < REACH``."""
    position = (x + REACH) * _PER_UNIT
    interval = int(position)
    t, at = position - interval, np.uint64(6 * interval)
    value = table[at + np.uint64(5)]
    for power in range(4, -1, -1):
        value = value * t + table[at + np.uint64(power)]
    return value


@compiled(fastmath=REORDER)
def _each(table: Array, x: Array) -> tuple[Array, bool]:
    values, beyond = np.empty(len(x)), False
    for i in range(len(x)):
        if abs(x[i]) < REACH:
            values[i] = lookup(table, x[i])
        else:
            beyond = True
    return values, beyond


@compiled(fastmath=REORDER)
def _normal_row_sums(x: Array) -> Array:
    """A row's sum is NaN if one of its products underflows."""
    sums = np.zeros(len(x))
    for row in range(x.shape[0]):
        for start in range(0, x.shape[1], 256):
            part, exponents, product = x[row, start : start + 256], 0.0, 1.0
            for i in range(len(part)):
                factor, exponent = normal_cdf(part[i])
                exponents += exponent
                product *= factor
            sums[row] += exponents + math.log(product) if product > 1e-300 else math.nan
    return sums


@compiled(fastmath=REORDER)
def _logistic_row_sums(x: Array) -> Array:
    """Sum min(x, 0) - log(1 + exp(-|x|))."""
    sums = np.zeros(len(x))
    for row in range(x.shape[0]):
        for start in range(0, x.shape[1], 512):  # the product stays below 2 ** 512
            part, negative, product = x[row, start : start + 512], 0.0, 1.0
            for i in range(len(part)):
                negative += 0.0 if part[i] > 0 else part[i]
                product *= 1 + decay(abs(part[i]))
            sums[row] += negative - math.log(product)
    return sums


def _tail_polynomial() -> Array:
    """Coefficients, highest first, of ``Phi(-z) exp(z^2 / 2) / w`` in ``1 - w``.

    Here ``w = 10 / (5 + z)``, so that ``1 - w`` runs from -1 to 1 as z goes from 0 to infinity.
    """
    fit = np.polynomial.Chebyshev.interpolate(
        lambda t: special.erfcx((10 / (1 - t) - 5) / math.sqrt(2)) / (2 * (1 - t)), 17
    )
    return fit.convert(kind=np.polynomial.Polynomial).coef[::-1].copy()


_TAIL = _tail_polynomial()
_TAYLOR = 1 / special.factorial(np.arange(9, -1, -1))


@compiled(inline="always")
def _polynomial(coefficients: Array, pairs: int, t: float) -> float:
    """Horner's rule on the odd and the even powers apart, which a processor can overlap."""
    odd, even = coefficients[0], coefficients[1]
    for k in range(1, pairs):
        odd, even = odd * (t * t) + coefficients[2 * k], even * (t * t) + coefficients[2 * k + 1]
    return float(odd * t + even)


@compiled(inline="always")
def decay(x: float) -> float:
    """``exp(-x)`` for ``x >= 0``, to within 1e-14: a Taylor polynomial, squared five times."""
    y = _polynomial(_TAYLOR, 5, min(x, 40.0) / -32)
    for _ in range(5):
        y *= y
    return y


@compiled(inline="always")
def normal_cdf(z: float) -> tuple[float, float]:
    """``Phi(z)`` as a factor and an exponent, so that the lower tail cannot underflow."""
    w = 10 / (5 + abs(z))
    tail = _polynomial(_TAIL, 9, 1 - w) * w
    upper = 1 - tail * decay(z * z / 2)
    return (tail if z < 0 else upper), (-z * z / 2 if z < 0 else 0.0)
