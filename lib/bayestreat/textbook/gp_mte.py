"""Chapter 8: Opper's (2024) Gaussian-process posterior for marginal treatment effects.

At resistance u, the mean untreated outcome is μ(u) and the marginal treatment effect is τ(u).
The two curves are independent Gaussian processes, with mean zero and covariance s² k(u, u'):

    k(u, u') = exp(-(u - u')² / 2ℓ²),    log s and log ℓ independent and normal.

Where the propensity score is p, the treated show the average of μ + τ over (0, p), and the
untreated that of μ over (p, 1). Each effect is an average of τ over an interval. Averages of a
Gaussian process are jointly normal, so no Markov chain is needed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from bayestreat.textbook.draws import Array, Draws

Interval = tuple[Array, Array]  # the lower ends and the upper ends; a point has no width

POINT = 1e-5  # a narrower interval is taken as its midpoint, since its four corners would cancel
GRID_SPAN = 6  # prior standard deviations each way, beyond which the prior has no mass to speak of
GRID_NODES = 61  # a fifth of a standard deviation apart
JITTER = 1e-10  # in prior variances; nearby points of a smooth curve have a singular covariance


def k(x: float) -> float:
    """The kernel, exp(-x²/2), as a function of ``x`` = (u - u') / ℓ."""
    return math.exp(-(x**2) / 2)


def G_prime(x: float) -> float:
    """The integral of the kernel from 0 to ``x``."""
    return math.sqrt(math.pi / 2) * math.erf(x / math.sqrt(2))


def G(x: float) -> float:
    """The integral of G' from 0 to ``x``, so that G'' is the kernel. expm1(y) is exp(y) - 1."""
    return x * G_prime(x) + math.expm1(-(x**2) / 2)


def kernel_average(a: float, b: float, c: float, d: float, length: float) -> float:
    """κ(A, B), for the intervals A = (``a``, ``b``) and B = (``c``, ``d``), at one ``length``."""
    if b - a > d - c:
        return kernel_average(c, d, a, b, length)  # κ is symmetric, so let A be the narrower
    u = (a + b) / 2
    if d - c < POINT:
        return k((u - (c + d) / 2) / length)
    if b - a < POINT:
        return length * (G_prime((u - c) / length) - G_prime((u - d) / length)) / (d - c)
    added = G((b - c) / length) + G((a - d) / length)
    subtracted = G((a - c) / length) + G((b - d) / length)
    return length**2 * (added - subtracted) / ((b - a) * (d - c))


def kappa(first: Interval, second: Interval, length: float) -> Array:
    """`kernel_average` for arrays of intervals, ``first`` and ``second``, at one ``length``.

    Their four arrays of ends broadcast together, and the result has that shape.
    """
    return np.vectorize(kernel_average, otypes=[float])(*first, *second, length)


@dataclass(frozen=True)
class Model:
    """The cells, each the treated or the untreated at one value of the instrument."""

    y: Array  # (cells,): mean outcomes
    Sigma: Array  # (cells, cells): their sampling covariance
    treated: Array  # (cells,): 0 or 1
    propensity: Array  # (cells,)
    kernel: Callable[[Interval, Interval, float], Array] = kappa  # κ: the kernel, as its averages

    @property
    def intervals(self) -> Interval:
        """Each cell's resistances: (0, p) for the treated, and (p, 1) for the untreated."""
        lower = np.where(self.treated, 0.0, self.propensity)
        upper = np.where(self.treated, self.propensity, 1.0)
        return lower, upper

    def kernel_matrix(self, rows: Interval, columns: Interval, length: float) -> Array:
        """κ of each interval in ``rows`` with each in ``columns``, at one ``length``."""
        lower, upper = rows
        return self.kernel((lower[:, None], upper[:, None]), columns, length)


class Covariances(NamedTuple):
    """The prior's covariances at scale s = 1."""

    K: Array  # (cells, cells): among the true cell means
    C: Array  # (cells, effects): of those means with the effects δ
    K_delta: Array  # (effects, effects): among the effects


def cell_covariance(model: Model, length: float) -> Array:
    """K at one ``length``: κ for μ, which all cells share, and κ again if both cells hold τ."""
    shared_curves = 1 + np.outer(model.treated, model.treated)
    return shared_curves * model.kernel_matrix(model.intervals, model.intervals, length)


def covariances(model: Model, wanted: Interval, length: float) -> Covariances:
    """K, C and K_δ at one ``length``. An effect shares τ with the treated cells alone.

    wanted: the ends of the intervals over which δ averages τ, each (effects,).
    """
    with_effects = model.kernel_matrix(model.intervals, wanted, length)
    return Covariances(
        K=cell_covariance(model, length),
        C=np.where(model.treated[:, None], with_effects, 0),
        K_delta=model.kernel_matrix(wanted, wanted, length),
    )


def condition(model: Model, unit: Covariances, scale: float) -> tuple[Array, Array]:
    """δ | y ~ N(C'(K + Σ)⁻¹ y,  K_δ - C'(K + Σ)⁻¹ C).

    unit, scale: the covariances at s = 1, and s.
    Returns the mean, (effects,), and the covariance, (effects, effects).
    """
    K = scale**2 * unit.K
    C = scale**2 * unit.C
    K_delta = scale**2 * unit.K_delta
    weights = np.linalg.solve(K + model.Sigma, C).T  # C'(K + Σ)⁻¹
    return weights @ model.y, K_delta - weights @ C


def posterior(model: Model, wanted: Interval, scale: float, length: float) -> tuple[Array, Array]:
    """The mean and the covariance of δ, the averages of τ over ``wanted``.

    scale, length: the hyperparameters s and ℓ.
    """
    return condition(model, covariances(model, wanted, length), scale)


class LogNormal(NamedTuple):
    """The prior of the scale or the length-scale. A ``spread`` of zero fixes it at its median."""

    median: float
    spread: float  # the standard deviation of its logarithm

    def grid(self) -> tuple[Array, Array]:
        """Values that are evenly spaced in their logarithms, and each one's log prior weight."""
        z = np.linspace(-GRID_SPAN, GRID_SPAN, GRID_NODES) if self.spread else np.zeros(1)
        return self.median * np.exp(self.spread * z), -(z**2) / 2


def log_likelihood(model: Model, K: Array) -> float:
    """log N(y; 0, K + Σ) = -(log |K + Σ| + y'(K + Σ)⁻¹ y) / 2, up to a constant.

    K: the cell means' prior covariance at the scale s, (cells, cells).
    """
    log_determinant = np.linalg.slogdet(K + model.Sigma).logabsdet
    return -(log_determinant + model.y @ np.linalg.solve(K + model.Sigma, model.y)) / 2


def full_bayes(
    model: Model, scale_prior: LogNormal, length_prior: LogNormal
) -> tuple[Array, Array, Array]:
    """π ∝ p(log s) p(log ℓ) N(y; 0, K + Σ), on a grid that is even in log s and log ℓ.

    scale_prior, length_prior: the priors of s and ℓ.
    Returns the grid's scales, its length-scales, and the weights π, (scales, length-scales).
    """
    scales, log_prior_of_scale = scale_prior.grid()
    lengths, log_prior_of_length = length_prior.grid()
    log_weights = np.add.outer(log_prior_of_scale, log_prior_of_length)
    for j, ell in enumerate(lengths):
        unit_K = cell_covariance(model, ell)
        for i, s in enumerate(scales):
            log_weights[i, j] += log_likelihood(model, s**2 * unit_K)
    return scales, lengths, special.softmax(log_weights)  # which makes them sum to one


def sample(
    rng: Generator,
    model: Model,
    wanted: Interval,
    scale_prior: LogNormal,
    length_prior: LogNormal,
    draws: int,
) -> Draws:
    """Independent draws: pick a node (s, ℓ) with probability π, and then δ from its normal.

    wanted, scale_prior, length_prior: the intervals of δ, and the priors of s and ℓ.
    Returns ``scale`` and ``length``, (draws,), and δ as ``effects``, (draws, effects).
    """
    scales, lengths, weights = full_bayes(model, scale_prior, length_prior)
    nodes = rng.choice(weights.size, draws, p=weights.ravel())
    which_scale, which_length = np.unravel_index(nodes, weights.shape)
    count = len(wanted[0])
    normals = rng.standard_normal((draws, count))
    effects = np.empty((draws, count))
    for j in np.unique(which_length):
        unit = covariances(model, wanted, lengths[j])
        for i in np.unique(which_scale[which_length == j]):
            s = float(scales[i])
            mean, covariance = condition(model, unit, s)
            root = np.linalg.cholesky(covariance + JITTER * s**2 * np.eye(count))
            at_node = (which_scale == i) & (which_length == j)
            effects[at_node] = mean + normals[at_node] @ root.T
    return {"scale": scales[which_scale], "length": lengths[which_length], "effects": effects}
