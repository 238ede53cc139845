"""Chapter 9: marginal treatment effects with controls, from a few regression coefficients.

The model is separable (Brinch, Mogstad and Wiswall, 2017), with a probit propensity:

    E[Y_0 | x, u] = x'b_0 + mu(u),    E[Y_1 | x, u] = x'b_1 + mu(u) + tau(u),    p = Φ(w'θ).

Each curve is a sum of known terms, and c holds the coefficients of mu and then of tau. This file
reduces the data to moments m ~ N(A c, Σ), and any effect to a linear function of c. Chapter 8's
conditioning does the rest. Nothing is assumed of the outcome but that m is nearly normal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, legendre
from scipy import linalg, sparse, special

from bayestreat.textbook.draws import Array

POWERS = np.arange(14)  # of the Legendre polynomials; two terms in the normal quantile follow
TERMS = len(POWERS) + 2
_NORMS = np.sqrt(2 * POWERS + 1)
_SLOPES = np.array([np.append(legendre.legder(row), 0) for row in np.diag(_NORMS)])[1:].T
_SLOPES *= 2 / (POWERS * (POWERS + 1))[1:]


def terms(index: Array) -> Array:
    """The terms at u = Φ(index). All but the first, a constant, have mean 0 and variance 1."""
    polynomials = legendre.legvander(2 * special.ndtr(index) - 1, POWERS[-1]) * _NORMS
    return np.column_stack([polynomials, index, (index**2 - 1) / np.sqrt(2)])


def surprise(index: Array, d: Array | bool) -> Array:
    """The probit's generalised residual: φ/Φ for the treated, and -φ/(1 - Φ) for the rest."""
    sign = np.where(d, 1.0, -1.0)
    return sign * np.sqrt(2 / np.pi) / special.erfcx(-sign * index / np.sqrt(2))


def averages(index: Array, d: Array | bool) -> Array:
    """Each term's average over (0, p) for the treated, and over (p, 1) for the untreated."""
    p, residual = special.ndtr(index), surprise(index, d)
    polynomials = (p - d)[:, None] * (legendre.legvander(2 * p - 1, POWERS[-1]) @ _SLOPES)
    return np.column_stack([np.ones(len(p)), polynomials, -residual, -residual * index / np.sqrt(2)])


def prior(kernel: Callable[[Array, Array], Array], tails: float) -> Array:
    """The covariance of one curve's coefficients, at unit scale: the kernel's projection on the
    polynomials, and a standard deviation of ``tails`` for each term in the quantile."""
    t, weights = legendre.leggauss(48)
    project = legendre.legvander(t, POWERS[-1]).T * _NORMS[:, None] * weights / 2
    u = (t + 1) / 2
    return linalg.block_diag(project @ kernel(u[:, None], u) @ project.T, tails**2 * np.eye(2))


def probit(w: Array, d: Array, weight: Array) -> tuple[Array, Array]:
    """Weighted maximum likelihood by Newton's method: θ and the inverse information.

    If nobody is treated at some value of the instrument, θ has no maximum. A faint ridge stops it
    where that propensity is zero for all purposes. The columns of ``w`` should be of unit size.
    """
    theta, ridge = np.zeros(w.shape[1]), 1e-10 * weight.sum()
    for _ in range(200):
        index = w @ theta
        residual = surprise(index, d)
        information = (w.T * (weight * residual * (residual + index))) @ w
        inverse = np.linalg.inv(information + ridge * np.eye(len(theta)))
        step = inverse @ ((weight * residual) @ w - ridge * theta)
        theta = theta + step
        if np.abs(step).max() < 1e-7:
            break
    return theta, inverse


def bends(index: Array, weight: Array) -> Array:
    """Four polynomials in the rank of the controls' index. Tied rows share a rank."""
    position = np.unique(index.round(9), return_inverse=True)[1]
    mass = np.bincount(position, weight) / weight.sum()
    rank = (np.cumsum(mass) - mass / 2)[position]
    return np.column_stack([Legendre.basis(j, [0, 1])(rank) for j in (1, 2, 3, 4)])
