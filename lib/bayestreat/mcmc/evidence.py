"""Marginal likelihoods as averages, with their Monte Carlo errors and a check on the tail."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayestreat.arrays import Array, statistics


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
    if terms.shape[-1] < 4:
        error = math.nan
    elif terms.ndim == 1 or np.ptp(terms) == 0:
        error = terms.std(ddof=1) / math.sqrt(terms.size)
    else:
        error = float(statistics().mcse(terms))
    return Evidence(float(largest + np.log(terms.mean())), float(error / terms.mean()))


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' upper tail; above 0.7 their mean converges too slowly.

    This is Zhang and Stephens's (2009) estimate, as Vehtari and others (2024) apply it. ArviZ
    gives the same number, but takes longer to import than most fits take to run.
    """
    weights = np.sort(np.exp(log_weights - log_weights.max()), axis=None)
    n = int(min(3 * math.sqrt(len(weights)), len(weights) / 5))
    tail, nodes = weights[-n:] - weights[-n - 1], 30 + math.isqrt(n)
    if not (quartile := tail[(n + 2) // 4 - 1]):
        return math.inf if weights[-n - 1] == 0 else 0.0  # nearly all are zero, or equal
    rates = (np.sqrt(nodes / np.arange(0.5, nodes)) - 1) / (3 * quartile) - 1 / tail[-1]
    shapes = np.log1p(np.outer(rates, tail)).mean(axis=1)
    rate = softmax(n * (np.log(rates / shapes) - shapes)) @ rates
    return float((np.log1p(rate * tail).sum() + 10 * 0.5) / (n + 10))
