"""Random draws that NumPy lacks."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import solve_triangular

from bayestreat.arrays import Array, Mask
from bayestreat.mcmc.jit import compiled
from bayestreat.mcmc.series import decay, normal_cdf

_TAIL = 0.6  # standard deviations


def truncated_normal(rng: np.random.Generator, mean: Array, sd: ArrayLike, positive: Mask) -> Array:
    """Draw N(mean, sd²) above zero where ``positive`` holds, and below zero elsewhere."""
    return truncated_t(rng, mean, sd, positive, math.inf)


def truncated_t(
    rng: np.random.Generator, mean: Array, scale: ArrayLike, positive: Mask, nu: ArrayLike
) -> Array:
    """Draw Student-t variates above zero where ``positive`` holds, and below it elsewhere.

    ``scale`` and ``nu`` are numbers or vectors, and ``nu`` may be infinite. The draws are
    exact however far the mean lies on the wrong side.
    """
    mean, scale, nu = (np.ascontiguousarray(a, dtype=float) for a in (mean, scale, nu))
    if len(positive) != len(mean) or not {len(scale), len(nu)} <= {1, len(mean)}:
        raise ValueError("mean, scale, positive and nu must have the same length.")
    positive = np.ascontiguousarray(positive, dtype=bool)
    bound = _bounds(mean, scale, positive, nu)
    excess, root = _by_rejection(rng, bound, nu)
    # Near the centre we invert the normal cdf, so that a draw moves smoothly with its bound.
    # Drawing until the bound is passed is exact too, but then the Roy samplers amplify rounding
    # error, and within 200 sweeps one seed gives unrelated chains on two kinds of processor.
    normal = -special.ndtri(_upper_tails(rng, bound, root))
    return scale * _signed(np.where(bound < _TAIL, normal / root - bound, excess), positive)


@compiled()
def _bounds(mean: Array, scale: Array, positive: Mask, nu: Array) -> Array:
    """Each draw is the scale times a standard variate's excess over this lower bound."""
    bound = np.where(positive, -mean, mean) / scale
    if not ((np.abs(bound) < 1e150).all() and (scale > 0).all() and (nu > 0).all()):
        raise ValueError("A truncated draw needs a finite mean and positive scale and nu.")
    return bound


@compiled(fastmath={"contract"})
def _upper_tails(rng: np.random.Generator, bound: Array, root: Array) -> Array:
    """For each bound near the centre, a uniform share of the normal's mass above it."""
    tails = np.empty(len(bound))
    for i in range(len(bound)):
        factor, exponent = normal_cdf(-bound[i] * root[i])
        tails[i] = factor * decay(-exponent)
    for i in range(len(bound)):
        tails[i] = tails[i] * (1 - rng.random()) if bound[i] < _TAIL else 1.0
    return tails


@compiled()
def _signed(excess: Array, positive: Mask) -> Array:
    """Rounding must not put a draw on the wrong side of zero."""
    return np.where(positive, 1.0, -1.0) * np.maximum(excess, 1e-300)


@compiled()
def _by_rejection(rng: np.random.Generator, bound: Array, nu: Array) -> tuple[Array, Array]:
    """The excess over each bound in the tail, and for the others the root of a latent precision.

    A Student-t variate is a normal over that root, so keep a root when the ratio passes the
    bound. In the tail, propose from the density proportional to x (nu + x²)^(-nu/2 - 1), whose
    cdf inverts; as nu grows this becomes Marsaglia's method for the normal tail.
    """
    excess, root = np.zeros(len(bound)), np.ones(len(bound))
    for i, low in enumerate(bound):
        df = nu[i if len(nu) > 1 else 0]
        while low < _TAIL and df < math.inf:
            root[i], x = math.sqrt(rng.chisquare(df) / df), rng.standard_normal()
            if (abs(x) if low >= 0 else x) > low * root[i]:
                break
        while low >= _TAIL and excess[i] <= 0:
            gap = 2 * rng.standard_exponential()  # x² - low²
            if df < math.inf:
                gap = (df + low**2) * math.expm1(gap / df)
            square = low**2 + gap
            if rng.random() ** 2 * (1 / df + 1 / low**2) < 1 / df + 1 / square:
                excess[i] = gap / (math.sqrt(square) + low)
    return excess, root


def normal_from_precision(rng: np.random.Generator, precision: Array, shift: Array) -> Array:
    """Draw N(precision⁻¹ shift, precision⁻¹), the form that regression conditionals take."""
    factor = np.linalg.cholesky(precision)
    whitened = solve_triangular(factor, shift, lower=True, check_finite=False)
    noise = rng.standard_normal(len(shift))
    return solve_triangular(factor.T, whitened + noise, check_finite=False)
