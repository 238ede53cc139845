"""Marginal likelihoods as averages, with their Monte Carlo standard errors."""

import math
from dataclasses import dataclass

import numpy as np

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
