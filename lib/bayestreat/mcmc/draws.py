"""Random draws that NumPy lacks."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from bayestreat.arrays import Array, Mask
from bayestreat.mcmc.jit import compiled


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
    return _truncated(rng, mean, scale, np.ascontiguousarray(positive, dtype=bool), nu)


@compiled()
def _truncated(
    rng: np.random.Generator, mean: Array, scale: Array, positive: Mask, nu: Array
) -> Array:
    """Each draw is the scale times a standard variate's excess over its lower bound.

    Near the centre, draw until the bound is passed. In the tail, propose from the density
    proportional to x (nu + x²)^(-nu/2 - 1), whose cdf inverts; as nu grows this becomes
    Marsaglia's method for the normal tail.
    """
    out = np.empty(len(mean))
    for i in range(len(mean)):
        s, df = scale[i if len(scale) > 1 else 0], nu[i if len(nu) > 1 else 0]
        side = 1.0 if positive[i] else -1.0
        bound = -side * mean[i] / s
        if not (abs(bound) < 1e150 and s > 0 and df > 0):
            raise ValueError("A truncated draw needs a finite mean and positive scale and nu.")
        normal, excess = df == math.inf, 0.0
        while excess <= 0:
            if bound < 0.6:
                x = rng.standard_normal() if normal else rng.standard_t(df)
                excess = (abs(x) if bound >= 0 else x) - bound
            else:
                gap = 2 * rng.standard_exponential()  # x² - bound²
                if not normal:
                    gap = (df + bound**2) * math.expm1(gap / df)
                square = bound**2 + gap
                if rng.random() ** 2 * (1 / df + 1 / bound**2) < 1 / df + 1 / square:
                    excess = gap / (math.sqrt(square) + bound)
        out[i] = side * s * excess
    return out


def normal_from_precision(rng: np.random.Generator, precision: Array, shift: Array) -> Array:
    """Draw N(precision⁻¹ shift, precision⁻¹), the form that regression conditionals take."""
    factor = np.linalg.cholesky(precision)
    whitened = solve_triangular(factor, shift, lower=True, check_finite=False)
    noise = rng.standard_normal(len(shift))
    return solve_triangular(factor.T, whitened + noise, check_finite=False)
