"""Fast log distribution functions, and their sums over rows.

Most of the time of a default fit goes into one log cdf for each row and draw. Within 32 of
zero we read it from quintics on intervals of width 1/32, which agree with SciPy to rounding
error and are about ten times quicker. SciPy gives the values beyond. Sums of the normal and
logistic log cdfs are quicker still as logs of products, of polynomials: a loop that calls the C
library, or reads a table, handles one row at a time, but one of plain arithmetic vectorises.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
from scipy import special

from bayestreat.arrays import Array, tiles
from bayestreat.mcmc.jit import REORDER, compiled, inlined

Function = Callable[[Array], Array]
Sums = Callable[[Array, Array], None]  # adds each row's sum to its second argument

REACH = 32.0  # of a table, on each side of zero
_PER_UNIT = 32.0  # its intervals
_COEFFICIENTS = 6  # of the polynomial on each
DECAYED = 40.0  # beyond which `decay` falls no further
RUN = 256  # factors whose product is taken before its logarithm; it seldom leaves the floats' range
_LOGISTIC_RUN = 512  # of factors between 1 and 2, whose product never does


class LogCdf:
    """A fast stand-in for the function ``exact``, with perhaps a faster way to its sums."""

    def __init__(self, exact: Function, by_products: Sums | None = None) -> None:
        angles = np.pi * (np.arange(_COEFFICIENTS) + 0.5) / _COEFFICIENTS
        nodes = (1 - np.cos(angles)) / 2  # Chebyshev's, on (0, 1)
        edges = np.arange(2 * REACH * _PER_UNIT + 1)  # one more, for rounding at the end
        values = exact((edges[:, None] + nodes) / _PER_UNIT - REACH)
        powers = np.vander(nodes, increasing=True)
        self.exact = exact
        self.by_products = by_products
        self.table = np.linalg.solve(powers, values.T).T.ravel()

    def __call__(self, x: Array) -> Array:
        flat = np.ascontiguousarray(x, dtype=float).ravel()
        values = np.empty(len(flat))
        some_are_far = _each(self.table, flat, values)
        if some_are_far:
            far = ~(np.abs(flat) < REACH)
            values[far] = self.exact(flat[far])
        return values.reshape(np.shape(x))

    def row_sums(self, x: Array) -> Array:
        """The sum of the log cdfs in each row of a matrix."""
        if self.by_products is None:
            return self(x).sum(axis=1)
        sums = np.zeros(len(x))
        self.by_products(np.ascontiguousarray(x, dtype=float), sums)
        lost = np.isnan(sums)
        if lost.any():
            sums[lost] = self(x[lost]).sum(axis=1)
        return sums

    def linear_sums(self, coefficients: Array, columns: Array) -> Array:
        """``row_sums(coefficients @ columns)`` for (m, k) by (k, n), in blocks that stay cached."""
        sums = np.zeros(len(coefficients))
        for draws, rows in tiles(len(coefficients), columns.shape[1]):
            sums[draws] += self.row_sums(coefficients[draws] @ columns[:, rows])
        return sums

    def linear_gradients(self, coefficients: Array, columns: Array) -> Array:
        """The gradients of `linear_sums` in the coefficients."""
        sums = np.zeros(coefficients.shape)
        for draws, rows in tiles(len(coefficients), columns.shape[1]):
            sums[draws] += self.slope(coefficients[draws] @ columns[:, rows]) @ columns[:, rows].T
        return sums

    @cached_property
    def slope(self) -> "LogCdf":
        """The derivative, from its own table."""
        step = 2.0**-6  # with which these differences are right to about 1e-10

        def differences(x: Array) -> Array:
            near = self.exact(x + step) - self.exact(x - step)
            far = self.exact(x + 2 * step) - self.exact(x - 2 * step)
            return (8 * near - far) / (12 * step)

        return LogCdf(differences)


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


@inlined
def lookup(table: Array, x: float) -> float:
    """The tabulated function at ``x``. The caller must see to it that ``abs(x) < REACH``."""
    position = (x + REACH) * _PER_UNIT
    interval = int(position)
    t = position - interval
    at = np.uint64(_COEFFICIENTS * interval)  # unsigned, so that no index is tested for a minus
    value = table[at + np.uint64(_COEFFICIENTS - 1)]
    for power in range(_COEFFICIENTS - 2, -1, -1):
        value = value * t + table[at + np.uint64(power)]
    return value


@compiled(fastmath=REORDER)
def _each(table: Array, x: Array, values: Array) -> bool:
    """Fill in ``values``, and say whether any ``x`` was beyond the table."""
    beyond = False
    for i in range(len(x)):
        if abs(x[i]) < REACH:
            values[i] = lookup(table, x[i])
        else:
            beyond = True
    return beyond


@compiled(fastmath=REORDER)
def _normal_row_sums(x: Array, sums: Array) -> None:
    """A row's sum is NaN if one of its products underflows."""
    for row in range(x.shape[0]):
        for start in range(0, x.shape[1], RUN):
            part = x[row, start : start + RUN]
            exponents = 0.0
            product = 1.0
            for i in range(len(part)):
                factor, exponent = normal_cdf(part[i], False)
                exponents += exponent
                product *= factor
            sums[row] += exponents + math.log(product) if product > 1e-300 else math.nan


@compiled(fastmath=REORDER)
def _logistic_row_sums(x: Array, sums: Array) -> None:
    """Sum min(x, 0) - log(1 + exp(-|x|))."""
    for row in range(x.shape[0]):
        for start in range(0, x.shape[1], _LOGISTIC_RUN):
            part = x[row, start : start + _LOGISTIC_RUN]
            negative = 0.0
            product = 1.0
            for i in range(len(part)):
                negative += 0.0 if part[i] > 0 else part[i]
                product *= 1 + decay(abs(part[i]), False)
            sums[row] += negative - math.log(product)


def _tail_polynomial(degree: int) -> Array:
    """Coefficients, highest first, of ``Phi(-z) exp(z^2 / 2) / w`` in ``1 - w``.

    Here ``w = 10 / (5 + z)``, so that ``1 - w`` runs from -1 to 1 as z goes from 0 to infinity.
    """
    fit = np.polynomial.Chebyshev.interpolate(
        lambda t: special.erfcx((10 / (1 - t) - 5) / math.sqrt(2)) / (2 * (1 - t)), degree
    )
    return fit.convert(kind=np.polynomial.Polynomial).coef[::-1].copy()


def _exponential_series(degree: int) -> Array:
    """Taylor's coefficients of ``exp``, highest first."""
    return 1 / special.factorial(np.arange(degree, -1, -1))


# The least odd degrees that give the accuracies of `normal_cdf` and `decay`.
_TAIL = _tail_polynomial(17)
_ROUGH_TAIL = _tail_polynomial(9)
_TAYLOR = _exponential_series(9)
_ROUGH_TAYLOR = _exponential_series(5)


@compiled(inline="always")  # so that its loop is unrolled, without which no caller vectorises
def _polynomial(coefficients: Array, pairs: int, t: float) -> float:
    """Horner's rule on the odd and the even powers apart, which a processor can overlap."""
    odd = coefficients[0]
    even = coefficients[1]
    for k in range(1, pairs):
        odd = odd * (t * t) + coefficients[2 * k]
        even = even * (t * t) + coefficients[2 * k + 1]
    return float(odd * t + even)


@inlined
def decay(x: float, rough: bool) -> float:
    """``exp(-x)`` for ``x >= 0``, within 1e-14 or, if ``rough``, 1e-8.

    It is Taylor's series for ``exp(-x / 32)``, squared five times.
    """
    t = (DECAYED if x > DECAYED else x) / -32
    y = _polynomial(_ROUGH_TAYLOR, 3, t) if rough else _polynomial(_TAYLOR, 5, t)
    for _ in range(5):
        y *= y
    return y


@inlined
def normal_cdf(z: float, rough: bool) -> tuple[float, float]:
    """``Phi(z)`` as a factor and an exponent, so that the lower tail cannot underflow.

    Its relative error is below 1e-12 or, if ``rough``, 3e-7.
    """
    w = 10 / (5 + abs(z))
    tail = (_polynomial(_ROUGH_TAIL, 5, 1 - w) if rough else _polynomial(_TAIL, 9, 1 - w)) * w
    upper = 1 - tail * decay(z * z / 2, rough)
    return (tail if z < 0 else upper), (-z * z / 2 if z < 0 else 0.0)
