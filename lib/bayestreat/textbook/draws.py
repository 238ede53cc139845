"""The random draws that NumPy lacks, and the loop that turns a sweep into a chain."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.linalg import lapack

Array = NDArray[Any]
Draws = dict[str, Array]  # by name, with one row for each kept sweep
Sweep = Callable[[Generator, Any, Any], Any]  # (generator, state, model) -> the next state


def run(
    rng: Generator,
    sweep: Sweep,
    state: Any,
    model: Any,
    record: Callable[[Any, Any], Mapping[str, ArrayLike]],
    draws: int,
    burn: int,
) -> Draws:
    """Make ``burn`` sweeps, then ``draws`` more, keeping ``record(state, model)`` after each."""
    if draws < 1 or burn < 0:
        raise ValueError(f"draws must be at least 1 and burn at least 0, not {draws} and {burn}.")
    kept = []
    for number in range(burn + draws):
        state = sweep(rng, state, model)
        if number >= burn:
            kept.append(record(state, model))
    return {name: np.array([row[name] for row in kept]) for name in kept[0]}


def accept(rng: Generator, log_ratio: float) -> bool:
    """True with probability min(1, exp(log_ratio)); never if the ratio is undefined."""
    return bool(-rng.standard_exponential() < log_ratio)


def cholesky(matrix: Array) -> Array:
    """``np.linalg.cholesky`` without its wrapper, which costs far more than a small factor."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return factor


def inverse(matrix: Array) -> Array:
    """``np.linalg.inv``, likewise."""
    if not len(matrix):  # which LAPACK refuses, as in a panel with no random effects
        return matrix
    factors, pivots, failed = lapack.dgetrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return lapack.dgetri(factors, pivots)[0]


def normal_from_precision(rng: Generator, precision: Array, shift: Array) -> Array:
    """Draw N(precision⁻¹ shift, precision⁻¹), the form that regression conditionals take."""
    factor = cholesky(precision)
    noise = factor.dot(rng.standard_normal(len(shift)))  # its variance is the precision
    return lapack.dpotrs(factor, shift + noise, lower=True)[0] if len(noise) else noise


def inverse_wishart(rng: Generator, df: float, scale: Array) -> Array:
    """Draw the matrix whose inverse is Wishart(df, scale⁻¹), by Bartlett's decomposition."""
    size = len(scale)
    A = rng.standard_normal((size, size))
    for i in range(size):
        A[i, i], A[i, i + 1 :] = np.sqrt(rng.chisquare(df - i)), 0
    root = inverse(A) @ cholesky(scale).T
    return root.T @ root


def truncated_normal(rng: Generator, mean: Array, sd: ArrayLike, positive: Array) -> Array:
    """Draw N(mean, sd²) above zero where ``positive`` holds, and below zero elsewhere."""
    unit, bound = _standardise(mean, sd, positive)
    return unit * _normal_excess(rng, bound)


def truncated_t(
    rng: Generator, mean: Array, scale: ArrayLike, positive: Array, nu: ArrayLike
) -> Array:
    """The same for Student's t, with one ``nu`` or one for each row. It may be infinite.

    A t variate is a normal over sqrt(λ). If a trial pair passes the bound, its λ is a draw
    given the truncation, and a truncated normal finishes the job. Only the other rows need the
    t's own quantile function, which is ten times as slow.
    """
    if np.isinf(nu).all():
        return truncated_normal(rng, mean, scale, positive)
    unit, bound = _standardise(mean, scale, positive)
    df = np.minimum(nu, 1e15)
    root = np.sqrt(rng.chisquare(df, bound.shape) / df)
    excess = _normal_excess(rng, bound * root) / root
    failed = rng.standard_normal(bound.shape) < bound * root
    excess[failed] = _t_excess(rng, bound[failed], np.full(bound.shape, df)[failed])
    return unit * excess


def t_cdf(nu: float, a: Array) -> Array:
    """Student's cdf. For whole nu a short sum is within 1e-14 of SciPy's, and far quicker."""
    if nu % 1 or nu >= 100:
        return special.stdtr(nu, a)
    u, (powers, weights) = a / np.sqrt(nu), _series(nu)
    first = 0.5 + np.arctan(u) / np.pi if nu % 2 else 0.5
    return first + weights.dot(np.exp(powers * np.log1p(u**2))) * u


@cache
def _series(nu: float) -> tuple[Array, Array]:
    """From k to k + 2 degrees of freedom at a fixed u, F gains weight * (1 + u^2)^power * u."""
    k = np.arange(nu % 2, nu, 2)
    return -(k[:, None] + 1) / 2, special.poch(k / 2 + 1, -0.5) / (2 * np.sqrt(np.pi))


def _standardise(mean: Array, scale: ArrayLike, positive: Array) -> tuple[Array, Array]:
    """Each draw is unit × (X - bound), for a standard variate X above the bound."""
    valid = np.isfinite(mean) & np.greater(scale, 0.0)
    if np.count_nonzero(valid) < valid.size:
        raise ValueError("A truncated draw needs a finite mean and a positive scale.")
    unit = np.where(positive, scale, np.negative(scale))
    return unit, -mean / unit


def _normal_excess(rng: Generator, bound: Array) -> Array:
    """Solve Φ(-X) = U Φ(-bound) for a uniform U, in logarithms where the tail could underflow.

    Drawing until the bound is passed is exact too. But then a draw jumps as its bound moves,
    the chains amplify rounding error, and one seed gives different draws on two processors.
    """
    minus_log_u = rng.standard_exponential(bound.shape)
    excess = -special.ndtri(special.ndtr(-bound) / np.exp(minus_log_u)) - bound
    if np.count_nonzero(far := bound > 30.0):
        b, e = bound[far], minus_log_u[far]
        in_logs = -special.ndtri_exp(special.log_ndtr(-b) - e) - b
        excess[far] = np.where(b > 1e3, e / b, in_logs)  # in the end the tail is exponential
    return np.maximum(excess, 1e-300)


def _t_excess(rng: Generator, bound: Array, nu: Array) -> Array:
    """Solve F(-X) = U F(-bound), where F is the cdf of Student's t.

    Where F is too small to invert, the tail's leading term (nu + X²)^(-nu/2) stands in for it.
    """
    minus_log_u = rng.standard_exponential(bound.shape)
    tail = special.stdtr(nu, -bound)
    excess = -special.stdtrit(nu, tail * np.exp(-minus_log_u)) - bound
    if (far := tail < 1e-280).any():
        gap = (nu + bound**2) * np.expm1(2 * minus_log_u / nu)  # X² - bound²
        excess[far] = gap[far] / (np.sqrt(bound**2 + gap) + bound)[far]
    return np.maximum(excess, 1e-300)
