"""The random draws that NumPy lacks, and the loop that turns a sweep into a chain."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[Any]
Draws = dict[str, Array]  # by name, with one row for each kept sweep

# Each chapter has its own state and model. These two names stand for any of them.
StateT = TypeVar("StateT")
ModelT = TypeVar("ModelT")
Sweep = Callable[[Generator, StateT, ModelT], StateT]  # gives the next state
Record = Callable[[StateT, ModelT], Mapping[str, ArrayLike]]  # gives what to keep of a state

NORMAL_DF = 1e15  # Student's t with this many degrees of freedom is normal, to rounding error
TINY = 1e-300  # about the smallest positive number that a computer holds
MAX_SUM_DF = 60  # beyond which the sum for Student's cdf is no quicker than SciPy
MIN_SUM = 1e-3  # below which that sum, a difference from 1/2, has lost digits
MIN_TAIL = 1e-280  # a probability that stays above TINY when a uniform draw multiplies it


def run(
    rng: Generator,
    sweep: Sweep[StateT, ModelT],
    state: StateT,
    model: ModelT,
    record: Record[StateT, ModelT],
    draws: int,
    burn: int,
) -> Draws:
    """Repeat ``sweep``: ``burn`` times, and then ``draws`` more, keeping each one's ``record``."""
    if draws < 1 or burn < 0:
        raise ValueError(f"draws must be at least 1 and burn at least 0, not {draws} and {burn}.")
    for _ in range(burn):
        state = sweep(rng, state, model)
    kept = []
    for _ in range(draws):
        state = sweep(rng, state, model)
        kept.append(record(state, model))
    return {name: np.array([row[name] for row in kept]) for name in kept[0]}


def log_uniform(rng: Generator, shape: tuple[int, ...] = ()) -> Array:
    """log U, for uniform draws U of this ``shape``. It is minus a standard exponential."""
    return -rng.standard_exponential(shape)


def accept(rng: Generator, log_ratio: float) -> bool:
    """True with probability min(1, exp(``log_ratio``)); never if the ratio is undefined."""
    return bool(log_uniform(rng) < log_ratio)


def log_mean_exp(logs: Array) -> float:
    """The log of the mean of exp(``logs``), without forming numbers that would round to zero."""
    return float(special.logsumexp(logs) - np.log(logs.size))


def normal_pdf(x: Array) -> Array:
    """φ(``x``), the standard normal density."""
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def t_log_pdf(x: Array, nu: Array | float) -> Array:
    """The log of f(``x``) = (1 + x²/ν)^(-(ν + 1)/2) / (√ν B(ν/2, 1/2)), Student's density.

    nu: the degrees of freedom, which must be finite; one number, or one for each x.
    """
    log_constant = np.log(nu) / 2 + special.betaln(nu / 2, 1 / 2)
    return -(nu + 1) / 2 * np.log1p(x**2 / nu) - log_constant


def t_cdf(x: Array, nu: Array | float) -> Array:
    """F(``x``), Student's cdf, with ``nu`` degrees of freedom: one number, or one for each x.

    It is ``special.stdtr(nu, x)``. That is slow, so we use a finite sum if every x has
    the same small, whole ν.
    """
    nu = np.full(x.shape, nu)
    common = nu.max(initial=1)  # the 1 is for an empty array
    has_sum = (nu == common).all() and float(common).is_integer() and common <= MAX_SUM_DF
    if not has_sum:
        return special.stdtr(nu, x)
    F = t_cdf_by_sum(x, int(common))
    imprecise = F < MIN_SUM
    F[imprecise] = special.stdtr(common, x[imprecise])
    return F


def t_cdf_by_sum(x: Array, nu: int) -> Array:
    """Student's cdf at ``x`` for a whole ``nu``, from integration by parts. With tan α = x / √ν,

    even ν:  F = 1/2 + (sin α / 2) (1 + (1/2) cos² α + (1·3 / 2·4) cos⁴ α + ...),
    odd ν:   F = 1/2 + α/π + (sin α cos α / π) (1 + (2/3) cos² α + (2·4 / 3·5) cos⁴ α + ...),

    and each sum has ν // 2 terms.
    """
    sin = x / np.sqrt(nu + x**2)
    cos_squared = nu / (nu + x**2)
    if nu % 2 == 0:
        F = np.full(x.shape, 1 / 2)
        term = sin / 2
    else:
        F = 1 / 2 + np.arctan(x / np.sqrt(nu)) / np.pi
        term = sin * np.sqrt(cos_squared) / np.pi
    for k in range(2 + nu % 2, nu + 1, 2):
        F += term
        term *= (k - 1) / k * cos_squared
    return F


def normal_from_precision(rng: Generator, precision: Array, shift: Array) -> Array:
    """Draw N(b₁, B₁) from the two sums that a regression gives.

    If L L' = B₁⁻¹ and z is standard normal, then L'⁻¹ z has covariance B₁.

    precision: B₁⁻¹, (k, k).
    shift: B₁⁻¹ b₁, (k,).
    Returns (k,).
    """
    b1 = np.linalg.solve(precision, shift)
    L = np.linalg.cholesky(precision)
    return b1 + np.linalg.solve(L.T, rng.standard_normal(len(b1)))


def inverse_wishart(rng: Generator, df: float, scale: Array) -> Array:
    """Draw Σ ~ InverseWishart(``df``, ``scale``), where both matrices are (p, p).

    In Bartlett's decomposition, A is lower triangular, with N(0, 1) below the diagonal, and on it
    the roots of χ²(df), χ²(df - 1), and so on. Then Σ⁻¹ = (L A)(L A)', for any L with
    L L' = scale⁻¹. We take L = C'⁻¹, where C C' = scale, so that Σ = (C A'⁻¹)(C A'⁻¹)'.
    """
    p = len(scale)
    C = np.linalg.cholesky(scale)
    A = np.tril(rng.standard_normal((p, p)), -1)
    for i in range(p):
        A[i, i] = np.sqrt(rng.chisquare(df - i))
    root = C @ np.linalg.inv(A).T
    return root @ root.T


def truncated_normal(rng: Generator, mean: Array, sd: Array | float, positive: Array) -> Array:
    """Draw N(mean, sd²), restricted to one side of zero.

    A positive draw is mean + sd X, where X is a standard normal above the bound -mean / sd. That
    is sd (X - bound). A negative draw is minus a positive one whose mean has the other sign.

    mean, sd: (n,); one sd may serve for all.
    positive: (n,), true or 1 where the draw must be above zero.
    Returns (n,).
    """
    sign = np.where(positive, 1.0, -1.0)
    bound = -sign * standardised(mean, sd)
    return sign * sd * excess(normal_above(rng, bound), bound)


def truncated_t(
    rng: Generator, mean: Array, scale: Array | float, positive: Array, nu: Array | float
) -> Array:
    """As `truncated_normal`, for Student's t with this ``mean``, ``scale`` and side, ``positive``.

    nu: the degrees of freedom, one number or (n,). It may be infinite.
    """
    if np.isinf(nu).all():
        return truncated_normal(rng, mean, scale, positive)
    sign = np.where(positive, 1.0, -1.0)
    bound = -sign * standardised(mean, scale)
    df = np.full(bound.shape, np.minimum(nu, NORMAL_DF))
    return sign * scale * excess(t_above(rng, bound, df), bound)


def standardised(mean: Array, scale: Array | float) -> Array:
    """``mean`` / ``scale``, or an error if a chain has wandered off to impossible values."""
    if not (np.isfinite(mean) & (scale > 0)).all():
        raise ValueError("A truncated draw needs a finite mean and a positive scale.")
    return mean / scale


def excess(x: Array, bound: Array) -> Array:
    """How far a draw ``x`` is above its ``bound``: a positive number, even after rounding."""
    return np.maximum(x - bound, TINY)


def normal_above(rng: Generator, bound: Array) -> Array:
    """Standard normals above ``bound``, (n,), by inversion: -X = Φ⁻¹(U Φ(-bound)).

    We work with the logarithm of U Φ, since Φ rounds to zero for a bound above 38.
    """
    log_probability = log_uniform(rng, bound.shape) + special.log_ndtr(-bound)
    return -special.ndtri_exp(log_probability)


def t_above(rng: Generator, bound: Array, nu: Array) -> Array:
    """Student's t above ``bound``, with ``nu`` degrees of freedom. All are (n,).

    A t variate is Z / √λ, with Z standard normal and λ ~ χ²(ν) / ν. Draw λ, and then a Z that
    passes the bound. But passing the bound is also news about λ. So keep the row only if another,
    free Z would have passed with the same λ, which gives λ just the right distribution. The other
    rows use inversion, which is as exact but ten times as slow.
    """
    root_lambda = np.sqrt(rng.chisquare(nu) / nu)
    x = normal_above(rng, bound * root_lambda) / root_lambda
    trial = rng.standard_normal(bound.shape) / root_lambda
    failed = trial < bound
    x[failed] = t_above_by_inversion(rng, bound[failed], nu[failed])
    return x


def t_above_by_inversion(rng: Generator, bound: Array, nu: Array) -> Array:
    """-X = F⁻¹(U F(-``bound``)), where F is the cdf of Student's t with ``nu`` degrees of freedom.

    Where F rounds to zero, F(-x) is nearly proportional to (ν + x²)^(-ν/2). Solving
    F(-X) = U F(-bound) then gives X² = bound² + (ν + bound²) (U^(-2/ν) - 1).
    """
    log_u = log_uniform(rng, bound.shape)
    tail = special.stdtr(nu, -bound)
    x = -special.stdtrit(nu, np.exp(log_u) * tail)
    far = tail < MIN_TAIL
    if far.any():
        x_squared = bound**2 + (nu + bound**2) * np.expm1(-2 * log_u / nu)
        x[far] = np.sqrt(x_squared[far])
    return x
