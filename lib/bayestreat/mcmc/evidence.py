"""Marginal likelihoods as averages, with their Monte Carlo errors and a check on the tail."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayestreat.arrays import Array, statistics

_MIN_TERMS = 4  # for a standard error
# The estimate of Pareto k is pulled towards this value, as if by so many more weights.
_PRIOR_K = 0.5
_PRIOR_POINTS = 10


@dataclass(frozen=True)
class Evidence:
    """An estimated logarithm, ``value``, with its Monte Carlo standard error, ``se``.

    Sums and differences treat the two estimates as independent.
    """

    value: float
    se: float = 0.0

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.value + other.value, math.hypot(self.se, other.se))

    def __sub__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.value - other.value, math.hypot(self.se, other.se))

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        return f"{self.value:.3f} (Monte Carlo se {self.se:.3f})"


def log_mean(log_terms: Array) -> Evidence:
    """The log of the mean of ``exp(log_terms)``, with a delta-method standard error.

    A vector is taken as independent draws, and a (chain, draw) array as Markov chains.
    """
    largest = log_terms.max()
    terms = np.exp(log_terms - largest)
    if terms.shape[-1] < _MIN_TERMS:
        error = math.nan
    elif terms.ndim == 1 or np.ptp(terms) == 0:
        error = terms.std(ddof=1) / math.sqrt(terms.size)
    else:
        error = float(statistics().mcse(terms))
    return Evidence(float(largest + np.log(terms.mean())), float(error / terms.mean()))


def effective_size(log_weights: Array) -> float:
    """Kish's effective sample size of importance weights: (Σ w)² / Σ w²."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / (softmax(log_weights) ** 2).sum())


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' upper tail; above 0.7 their mean converges too slowly.

    This is Zhang and Stephens's (2009) estimate, with the constants of Vehtari and others (2024).
    ArviZ gives the same number, but takes longer to import than most fits take to run.
    """
    weights = np.sort(np.exp(log_weights - log_weights.max()), axis=None)
    n = int(min(3 * math.sqrt(len(weights)), len(weights) / 5))
    threshold = weights[-n - 1]
    excesses = weights[-n:] - threshold
    quartile = excesses[(n + 2) // 4 - 1]
    if quartile == 0:  # nearly all the weights are zero, or they are equal
        return math.inf if threshold == 0 else 0.0

    # The posterior mean of the rate k / σ, over a grid; at each rate, the best k is a mean.
    nodes = 30 + math.isqrt(n)
    rates = (np.sqrt(nodes / np.arange(0.5, nodes)) - 1) / (3 * quartile) - 1 / excesses[-1]
    shapes = np.log1p(np.outer(rates, excesses)).mean(axis=1)
    log_likelihoods = n * (np.log(rates / shapes) - shapes)
    rate = softmax(log_likelihoods) @ rates
    k = np.log1p(rate * excesses).mean()
    return float((n * k + _PRIOR_POINTS * _PRIOR_K) / (n + _PRIOR_POINTS))
