"""Both Roy models, with latent utility and counterfactuals integrated out.

A point is (beta0, beta1, theta, log sigma, atanh rho). With k_j = omega_j / tau_j, both priors
give (log tau, k) a log density of the form ``-df sum(log tau) + H(a, b)``, where

    a = sum(scale_j / tau_j^2) + pull * sum(k_j^2),     b = pull * k_0 * k_1.

In the marginal model H = -a / 2. In the joint model exp(H) is an integral over t, the inverse
hyperbolic tangent of the outcomes' correlation given V_D. NUTS is spared that awkward
coordinate: it is summed over a grid, and drawn afterwards.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.targets.shared import (
    Array,
    Coefficients,
    compiled,
    log_normal_cdf,
    normal_prior,
)

NU = 15  # odd, so that the cdf with NU + 1 degrees of freedom is a polynomial in a sine
_DEGREE = (NU - 1) // 2
_SERIES = np.cumprod([1.0, *((2 * i - 1) / (2 * i) for i in range(1, _DEGREE + 1))])
_GRID = np.linspace(-5, 5, 201)
_COSH2, _SINH_COSH, _LOG_COSH = np.cosh(_GRID) ** 2, np.sinh(2 * _GRID) / 2, np.log(np.cosh(_GRID))


class Roy:
    def __init__(
        self, data: pd.DataFrame, x: Sequence[str], w: Sequence[str], prior: Any, joint: bool
    ) -> None:
        arms = [(data["d"] == j).to_numpy() for j in (0, 1)]
        equations = {"y0:": (data[arms[0]], x), "y1:": (data[arms[1]], x), "treatment:": (data, w)}
        self.coefficients, self.joint = Coefficients(equations, prior.coefficients()), joint
        bases, y = self.coefficients.bases, data["y"].to_numpy()
        rows = tuple(
            (y[arm], bases[f"y{j}:"], bases["treatment:"].compress(arm, axis=1))
            for j, arm in enumerate(arms)
        )
        pull = prior.treatment_scale if joint else 1 / prior.omega_variance
        self.errors = float(prior.df), np.array(prior.outcome_scale), float(pull)
        self.arguments: tuple[Any, ...] = rows, joint, self.coefficients.prior, self.errors

    def point(self, draw: Mapping[str, float]) -> Array:
        sigma, rho = ([draw[f"{name}{j}"] for j in (0, 1)] for name in ("sigma", "rho"))
        return np.r_[self.coefficients.point(draw), np.log(sigma), np.arctanh(rho)]

    def named(self, points: Array) -> dict[str, Array]:
        named = self.coefficients.named(points)
        named["sigma0"], named["sigma1"] = np.moveaxis(np.exp(points[..., -4:-2]), -1, 0)
        named["rho0"], named["rho1"] = rho = np.moveaxis(np.tanh(points[..., -2:]), -1, 0)
        if self.joint:
            rng = np.random.default_rng(0)
            partial = np.apply_along_axis(self._draw_partial, -1, points[..., -4:], rng)
            named["rho10"] = rho.prod(0) + partial * np.sqrt((1 - rho**2).prod(0))
        return named

    def _draw_partial(self, ends: Array, rng: np.random.Generator) -> float:
        df, scale, pull = self.errors
        k = np.sinh(ends[2:])
        a = scale @ ((1 + k**2) * np.exp(-2 * ends[:2])) + pull * k @ k
        log_kernel = (df + 2) * _LOG_COSH - a / 2 * _COSH2 + pull * k.prod() * _SINH_COSH
        return math.tanh(_GRID[np.argmax(log_kernel + rng.gumbel(size=len(_GRID)))])


@compiled
def log_density(
    point: Array, rows: tuple, joint: bool, prior: tuple, errors: tuple
) -> tuple[float, Array]:
    value, gradient = normal_prior(point, prior)
    value += _error_prior(point[-4:-2], point[-2:], joint, errors, gradient[-4:])
    for j in range(2):
        y, x, w = rows[j]
        k, sign = len(x), 2.0 * j - 1
        sigma, angle = math.exp(point[j - 4]), point[j - 2]
        cosh, sinh = sign * math.cosh(angle), sign * math.sinh(angle)
        e, utility = (y - point[j * k : j * k + k] @ x) / sigma, point[2 * k : -4] @ w
        index = cosh * utility + sinh * e
        terms, by_e, by_index = _normal(e, index) if joint else _student(e, index)
        by_e += sinh * by_index
        value += terms - len(y) * point[j - 4]
        gradient[j * k : j * k + k] -= x @ by_e / sigma
        gradient[2 * k : -4] += cosh * (w @ by_index)
        gradient[j - 4] -= e @ by_e + len(y)
        gradient[j - 2] += sinh * (by_index @ utility) + cosh * (by_index @ e)
    return value, gradient


@compiled
def _normal(e: Array, index: Array) -> tuple[float, Array, Array]:
    """The sum of log phi(e) + log Phi(index), and its derivatives in each."""
    total, by_index = -np.dot(e, e) / 2, np.empty(len(e))
    for i in range(len(e)):
        term, by_index[i] = log_normal_cdf(index[i])
        total += term
    return total, -e, by_index


@compiled
def _student(e: Array, index: Array) -> tuple[float, Array, Array]:
    """The same for Student's t, with one square root and one logarithm for each row."""
    terms, by_e, by_index = np.empty(len(e)), np.empty(len(e)), np.empty(len(e))
    for i in range(len(e)):
        shrink, inverse = NU / (NU + e[i] ** 2), 1 / math.sqrt(NU + e[i] ** 2 + index[i] ** 2)
        sine, series = index[i] * inverse, 0.0
        cos2 = 1 - sine**2
        for power in range(_DEGREE, -1, -1):
            series = series * cos2 + _SERIES[power]
        twice_cdf = 1 + sine * series
        by_sine = NU * _SERIES[_DEGREE] * cos2**_DEGREE / twice_cdf
        terms[i] = twice_cdf * shrink ** (_DEGREE + 1)
        by_e[i] = -e[i] * (by_sine * sine * inverse**2 + (NU + 1) / NU * shrink)
        by_index[i] = by_sine * cos2 * inverse
    return np.log(terms).sum(), by_e, by_index


@compiled
def _error_prior(log_sigma: Array, angle: Array, joint: bool, errors: tuple, out: Array) -> float:
    """The log prior of (log sigma, atanh rho). Its gradient is added to ``out``."""
    df, scale, pull = errors
    k, cosh = np.sinh(angle), np.cosh(angle)
    log_tau = log_sigma - np.log(cosh)
    ratio = scale * np.exp(-2 * log_tau)
    a, b = ratio.sum() + pull * (k @ k), pull * k[0] * k[1]
    value, by_a, by_b = -a / 2, -0.5, 0.0
    if joint:
        kernel = np.exp((df + 2) * _LOG_COSH - a / 2 * (_COSH2 - 1) + b * _SINH_COSH)
        mass = kernel.sum()
        value += math.log(mass)
        by_a, by_b = -(kernel * _COSH2).sum() / (2 * mass), (kernel * _SINH_COSH).sum() / mass
    by_log_tau = -df - 2 * by_a * ratio
    out[:2] += by_log_tau
    out[2:] += (1 - by_log_tau) * k / cosh + pull * (2 * by_a * k + by_b * k[::-1]) * cosh
    return value - df * log_tau.sum() + np.log(cosh).sum()
