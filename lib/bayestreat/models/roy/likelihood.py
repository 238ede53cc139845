"""The likelihood of what is observed, with latent utility and counterfactuals integrated out.

Someone seen in state j, with e = (y - x'beta_j) / sigma_j, contributes

    f(e) / sigma_j  *  F'(+/- g (w'theta + rho_j e) / sqrt(1 - rho_j^2)),

with the plus sign for the treated. Under normal errors f = phi, F' = Phi and g = 1. Under
Student-t errors f has nu degrees of freedom, F' has nu + 1, and g^2 = (nu + 1) / (nu + e^2).
Neither form contains rho10.
"""

import math

import numpy as np

from bayestreat.arrays import Array, blocks, tiles
from bayestreat.mcmc import logcdf
from bayestreat.mcmc.jit import REORDER, compiled
from bayestreat.models.law import Law
from bayestreat.models.roy.model import Arm, Parameters, RoyData

# With nu + 1 = 2h degrees of freedom and s = t / sqrt(2h + t^2), the cdf at t is (1 + s)^h times
# a polynomial in 1 - s. These are its coefficients by nu, the highest first.
_SERIES: dict[float, tuple[float, ...]] = {
    2 * h - 1: tuple(math.comb(h - 1 + k, k) / 2 ** (h + k) for k in reversed(range(h)))
    for h in range(1, 11)
}


def pointwise(data: RoyData, law: Law, parameters: Parameters) -> Array:
    """Each row's log likelihood, as (draws, n) in the caller's order of rows."""
    out = np.empty((len(parameters), len(data)))
    for j, (arm, sign) in enumerate(zip(data.arms, (-1, 1), strict=True)):
        for draws in blocks(len(parameters), len(arm.y)):
            some = parameters[draws]
            sigma, rho, tau = some.sigma[:, [j]], some.rho[:, [j]], some.tau[:, [j]]
            e = (arm.y - some.beta[:, j] @ arm.x.T) / sigma
            g = 1 if law.is_normal else np.sqrt((law.nu + 1) / (law.nu + e**2))
            index = sign * g * (some.theta @ arm.w.T + rho * e) * sigma / tau
            choice = logcdf.student(law.nu + 1)(index)
            out[draws, data.order[arm.rows]] = law.log_pdf(e) - np.log(sigma) + choice
    return out


class Likelihood:
    """The sum of `pointwise` over rows, arranged for speed."""

    def __init__(self, data: RoyData, law: Law) -> None:
        self.arms = [_ArmLikelihood(arm, law) for arm in data.arms]

    def __call__(self, parameters: Parameters) -> Array:
        sigma, tau, omega = parameters.sigma, parameters.tau, parameters.omega
        total = np.zeros(len(parameters))
        for j, (arm, sign) in enumerate(zip(self.arms, (-1, 1), strict=True)):
            e = (arm.y - parameters.beta[:, j] @ arm.x) / sigma[:, [j]]
            index = sigma[:, [j]] * (parameters.theta @ arm.w) + omega[:, [j]] * e
            total += arm.log_terms(e, sign * index / tau[:, [j]]) - arm.n * np.log(sigma[:, j])
        return total

    def gradient(self, parameters: Parameters) -> Parameters:
        """The derivatives in beta, theta, omega and tau, each in that parameter's place."""
        by = Parameters(*map(np.zeros_like, vars(parameters).values()))
        for j, (arm, sign) in enumerate(zip(self.arms, (-1, 1), strict=True)):
            sigma, tau, omega = (getattr(parameters, v)[:, [j]] for v in ("sigma", "tau", "omega"))
            e, utility = (arm.y - parameters.beta[:, j] @ arm.x) / sigma, parameters.theta @ arm.w
            index = sign * (sigma * utility + omega * e) / tau
            by_e, by_index = arm.slopes(e, index)
            by_sum = sign * by_index / tau  # in sigma * utility + omega * e
            by_e += omega * by_sum
            by_sigma = (by_sum * utility - by_e * e / sigma).sum(1, keepdims=True) - arm.n / sigma
            by.beta[:, j] = -by_e @ arm.x.T / sigma
            by.theta[:] += sigma * by_sum @ arm.w.T
            by.omega[:, j] = (by_sum * e).sum(1) + (by_sigma * omega / sigma)[:, 0]
            by.tau[:, j] = (by_sigma * tau / sigma)[:, 0] - (by_index * index / tau).sum(1)
        return by


class _ArmLikelihood:
    """One arm's columns, as coefficients ``x``, ``y`` and ``w`` on one basis.

    A covariate that is in both equations is then multiplied out once. The part that spans ``x``
    and ``y`` is orthonormal, so the errors' sum of squares is that of their coefficients.
    """

    def __init__(self, arm: Arm, law: Law) -> None:
        self.n, self.law, k = len(arm.y), law, arm.x.shape[1]
        first, upper = np.linalg.qr(np.column_stack([arm.x, arm.y]))
        shared = first.T @ arm.w
        left = arm.w - first @ shared
        squares, axes = np.linalg.eigh(left.T @ left)
        own = axes[:, squares > 1e-14 * self.n]
        self.basis = np.vstack([first.T, (left @ own).T])
        outcome = np.pad(upper.T, [(0, 0), (0, own.shape[1])])
        self.x, self.y, self.w = outcome[:k], outcome[k], np.hstack([shared.T, own])

    def log_terms(self, e: Array, index: Array) -> Array:
        """sum_i log f(e_i) + log F'(g_i index_i), given the coefficients of e and the index."""
        nu, total = self.law.nu, np.full(len(e), self.n * self.law.log_height)
        if self.law.is_normal:
            return total - (e**2).sum(1) / 2 + logcdf.normal().linear_sums(index, self.basis)
        e, index = e / math.sqrt(nu), index * math.sqrt(1 + 1 / nu)
        if nu not in _SERIES:
            return total + self._by_table(e, index)
        sums, scaled = np.zeros(len(e)), index / math.sqrt(nu + 1)
        for draws, rows in tiles(len(e), self.n):
            basis = self.basis[:, rows]
            _by_series(scaled[draws] @ basis, e[draws] @ basis, _SERIES[nu], sums[draws])
        if (lost := np.isnan(sums)).any():
            sums[lost] = self._by_table(e[lost], index[lost])
        return total + sums

    def slopes(self, e: Array, index: Array) -> tuple[Array, Array]:
        """The gradients of `log_terms` in its two arguments."""
        nu, log_cdf = self.law.nu, logcdf.student(self.law.nu + 1)
        if self.law.is_normal:
            return -e, log_cdf.linear_gradients(index, self.basis)
        by_e, by_index = np.zeros(e.shape), np.zeros(e.shape)
        for draws, rows in tiles(len(e), self.n, cells=12_000):
            basis = self.basis[:, rows]
            errors = e[draws] @ basis
            g = np.sqrt(g2 := (nu + 1) / (nu + errors**2))
            hazard = log_cdf.slope(z := g * (index[draws] @ basis))
            by_e[draws] -= (g2 * errors * (1 + hazard * z / (nu + 1))) @ basis.T
            by_index[draws] += (hazard * g) @ basis.T
        return by_e, by_index

    def _by_table(self, e: Array, index: Array) -> Array:
        df, sums = self.law.nu + 1, np.zeros(len(e))
        for draws, rows in tiles(len(e), self.n):
            indices = index[draws] @ self.basis[:, rows]
            _shrink(indices, e[draws] @ self.basis[:, rows], logs := np.zeros(len(indices)))
            sums[draws] += logcdf.student(df).row_sums(indices) - df / 2 * logs
        return sums


@compiled(fastmath=REORDER)
def _by_series(index: Array, e: Array, series: tuple[float, ...], sums: Array) -> None:
    """Add the same sums in closed form, for odd nu; NaN if a product leaves the floats' range."""
    for row in range(len(e)):
        for first in range(0, e.shape[1], 256):
            some, errors = index[row, first : first + 256], e[row, first : first + 256]
            cdfs, terms = 1.0, 1.0
            for i in range(len(some)):
                term, cdf = 1 + errors[i] ** 2, 0.0
                s = some[i] / math.sqrt(term + some[i] ** 2)
                for coefficient in series:
                    cdf = cdf * (1 - s) + coefficient
                for _ in series:
                    cdf *= 1 + s
                cdfs, terms = cdfs * cdf, terms * term
            in_range = cdfs > 1e-300 and terms < 1e300
            sums[row] += math.log(cdfs) - len(series) * math.log(terms) if in_range else math.nan


@compiled(fastmath=REORDER)
def _shrink(index: Array, e: Array, logs: Array) -> None:
    """Divide ``index`` in place by sqrt(1 + e^2), and add each row's sum of log(1 + e^2).

    One logarithm serves the product of a run of terms, unless that product overflows.
    """
    for row in range(len(e)):
        for first in range(0, e.shape[1], 256):
            some, errors = index[row, first : first + 256], e[row, first : first + 256]
            product = 1.0
            for i in range(len(some)):
                term = 1 + errors[i] ** 2
                some[i] /= math.sqrt(term)
                product *= term
            if product < 1e300:
                logs[row] += math.log(product)
            else:
                for error in errors:
                    logs[row] += math.log1p(error**2)
