"""Chapter 8: Opper's (2024) Gaussian-process posterior for marginal treatment effects.

At resistance u, the mean untreated outcome is mu(u) and the marginal treatment effect tau(u).
The two curves are independent Gaussian processes, with mean zero and covariance s² k(u, u'):

    k(u, u') = exp(-(u - u')² / 2ℓ²),    log s and log ℓ independent and normal.

Where the propensity is p, the treated show the average of mu + tau over (0, p), and the
untreated that of mu over (p, 1). Each effect is an average of tau over an interval. Averages
of a Gaussian process are jointly normal, so no Markov chain is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from bayestreat.textbook.draws import Array, Draws

Interval = tuple[Array, Array]  # the lower ends and the upper ends; a point has no width

# Differences of antiderivatives lose digits on intervals shorter than this many length scales.
# There a four-point Gauss rule is exact to rounding error.
_SHORT = 0.1
_NODES, _WEIGHTS = (half / 2 for half in np.polynomial.legendre.leggauss(4))


def _bell(x: Array) -> Array:
    return np.exp(-x * x / 2)


def _bell_integral(x: Array) -> Array:
    return np.sqrt(np.pi / 2) * special.erf(x / np.sqrt(2))


def _bell_double_integral(x: Array) -> Array:
    return x * _bell_integral(x) + np.expm1(-x * x / 2)


def average_once(gap: Array, width: Array) -> Array:
    """Average exp(-x²/2) over an interval centred at ``gap``."""
    result = np.empty_like(gap)
    short = width < _SHORT
    x, h = gap[short], width[short]
    result[short] = sum(w * _bell(x + t * h) for t, w in zip(_NODES, _WEIGHTS, strict=True))
    x, h = gap[~short], width[~short]
    result[~short] = (_bell_integral(x + h / 2) - _bell_integral(x - h / 2)) / h
    return result


def average_twice(gap: Array, narrow: Array, wide: Array) -> Array:
    """Average exp(-(x - x')²/2) over two intervals whose centres are ``gap`` apart."""
    result = np.empty_like(gap)
    short = narrow < _SHORT
    x, a, b = gap[short], narrow[short], wide[short]
    nodes = zip(_NODES, _WEIGHTS, strict=True)
    result[short] = sum(w * average_once(x + t * a, b) for t, w in nodes)
    x, a, b = gap[~short], narrow[~short], wide[~short]
    outer = _bell_double_integral(x + (a + b) / 2) + _bell_double_integral(x - (a + b) / 2)
    inner = _bell_double_integral(x + (b - a) / 2) + _bell_double_integral(x - (b - a) / 2)
    result[~short] = (outer - inner) / (a * b)
    return result


def kappa(first: Interval, second: Interval, length: Array | float) -> Array:
    """The average of k(u, u') with u in one interval and u' in another. Arguments broadcast."""
    (a, b), (c, d) = first, second
    gap = (a + b - c - d) / 2 / length
    narrow, wide = np.minimum(b - a, d - c) / length, np.maximum(b - a, d - c) / length
    if not np.any(wide):
        return _bell(gap)
    return average_twice(np.asarray(gap), np.asarray(narrow), np.asarray(wide))


@dataclass(frozen=True)
class Model:
    """The cells, each the treated or the untreated at one value of the instrument."""

    y: Array  # (cells,): mean outcomes
    Sigma: Array  # (cells, cells): their sampling covariance
    treated: Array  # (cells,): 0 or 1
    propensity: Array  # (cells,)
    kernel: Callable[[Interval, Interval, float], Array] = kappa


def covariances(model: Model, wanted: Interval, length: float) -> tuple[Array, Array, Array]:
    """K, C and K_δ at unit scale, where δ holds the averages of tau over ``wanted``.

    Each curve that two averages share adds the kernel's average over their two intervals.
    """
    p, treated, count = model.propensity, model.treated == 1, len(model.y)
    lower = np.append(np.where(treated, 0.0, p), wanted[0])
    upper = np.append(np.where(treated, p, 1.0), wanted[1])
    has_mu = np.arange(len(lower)) < count
    has_tau = np.append(treated, np.ones(len(lower) - count))
    shared = np.outer(has_mu, has_mu) + np.outer(has_tau, has_tau)
    whole = shared * model.kernel((lower[:, None], upper[:, None]), (lower, upper), length)
    return whole[:count, :count], whole[:count, count:], whole[count:, count:]


def decorrelate(K: Array, Sigma: Array) -> tuple[Array, Array]:
    """A matrix B with B'ΣB = I and B'KB diagonal. Returns that diagonal, then B.

    The rotated means B'y are independent, with variances s² × diagonal + 1. So one
    decomposition serves every scale s, and (s² K + Σ)⁻¹ = B diag(1 / variances) B'.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(Sigma)).T
    signal, rotation = np.linalg.eigh(whiten.T @ K @ whiten)
    return signal.clip(min=0), whiten @ rotation


def log_likelihood(rotated: Array, variances: Array, Sigma: Array) -> Array:
    """log N(y; 0, s² K + Σ), from the rotated means and their variances along the last axis."""
    terms = np.log(2 * np.pi * variances) + rotated**2 / variances
    return -(terms.sum(axis=-1) + np.linalg.slogdet(Sigma)[1]) / 2


def condition(rotated: Array, variances: Array, cross: Array) -> tuple[Array, Array]:
    """δ | y ~ N(C'(K + Σ)⁻¹ y, K_δ - C'(K + Σ)⁻¹ C), with every matrix at the scale s.

    ``cross`` is B'C. Returns the mean, and a matrix R with R'R = C'(K + Σ)⁻¹ C.
    """
    R = cross / np.sqrt(variances)[..., None]
    return ((rotated / np.sqrt(variances))[..., None, :] @ R)[..., 0, :], R


def posterior(model: Model, wanted: Interval, scale: float, length: float) -> tuple[Array, Array]:
    """The mean and the covariance of δ at fixed hyperparameters."""
    K, C, K_delta = (scale**2 * block for block in covariances(model, wanted, length))
    signal, B = decorrelate(K, model.Sigma)
    mean, R = condition(model.y @ B, signal + 1, B.T @ C)
    return mean, K_delta - R.T @ R


class LogNormal(NamedTuple):
    """The prior of the scale or the length. A ``spread`` of zero fixes it at its median."""

    median: float
    spread: float  # the standard deviation of its logarithm

    def grid(self) -> tuple[Array, Array]:
        """Values that are evenly spaced in their logarithms, and each one's log prior weight."""
        z = np.linspace(-6, 6, 61) if self.spread else np.zeros(1)
        return self.median * np.exp(self.spread * z), -(z**2) / 2


def full_bayes(model: Model, scale: LogNormal, length: LogNormal) -> tuple[Array, Array, Array]:
    """A grid's scales and lengths, and p(s, ℓ | y) ∝ p(s) p(ℓ) N(y; 0, s² K + Σ) at its nodes."""
    (scales, scale_prior), (lengths, length_prior) = scale.grid(), length.grid()
    log_weights, nothing = scale_prior[:, None] + length_prior, (np.empty(0), np.empty(0))
    for j, value in enumerate(lengths):
        signal, B = decorrelate(covariances(model, nothing, value)[0], model.Sigma)
        variances = scales[:, None] ** 2 * signal + 1
        log_weights[:, j] += log_likelihood(model.y @ B, variances, model.Sigma)
    return scales, lengths, special.softmax(log_weights)


def sample(
    rng: Generator, model: Model, wanted: Interval, scale: LogNormal, length: LogNormal, draws: int
) -> Draws:
    """Independent draws: ``scale`` and ``length`` from the grid, then δ, the ``effects``."""
    scales, lengths, weights = full_bayes(model, scale, length)
    nodes = rng.choice(weights.size, draws, p=weights.ravel())
    i, j = np.unravel_index(nodes, weights.shape)
    effects = rng.standard_normal((draws, len(wanted[0])))
    for node, first in zip(*np.unique(nodes, return_index=True), strict=True):
        mean, covariance = posterior(model, wanted, scales[i[first]], lengths[j[first]])
        jitter = 1e-10 * scales[i[first]] ** 2 * np.eye(len(mean))  # smooth curves make it singular
        root = np.linalg.cholesky(covariance + jitter)
        effects[nodes == node] = mean + effects[nodes == node] @ root.T
    return {"scale": scales[i], "length": lengths[j], "effects": effects}
