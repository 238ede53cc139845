"""The exponential and the normal cdf as polynomials, for use inside compiled loops.

A loop that calls the C library, or reads a table, handles one row at a time. These use only
arithmetic, so the compiler can give the loop vector instructions.
"""

import math

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.mcmc.jit import compiled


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
