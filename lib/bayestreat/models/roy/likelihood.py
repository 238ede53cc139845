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
from bayestreat.mcmc.logcdf import RUN
from bayestreat.models.law import Law
from bayestreat.models.roy.model import SIGNS, Arm, Parameters, RoyData

# With nu + 1 = 2h degrees of freedom and s = t / sqrt(2h + t^2), the cdf at t is (1 + s)^h times
# a polynomial in 1 - s. These are its coefficients by nu, the highest first.
_SERIES: dict[float, tuple[float, ...]] = {
    2 * h - 1: tuple(math.comb(h - 1 + k, k) / 2 ** (h + k) for k in reversed(range(h)))
    for h in range(1, 11)
}
_NEW_DIRECTION = 1e-14  # a mean square of w, beyond x and y, that is more than rounding error
_SLOPE_CELLS = 12_000  # in a tile; fewer than usual, since several arrays must stay in the cache


def pointwise(data: RoyData, law: Law, parameters: Parameters) -> Array:
    """Each row's log likelihood, as (draws, n) in the caller's order of rows."""
    out = np.empty((len(parameters), len(data)))
    for j, (arm, sign) in enumerate(zip(data.arms, SIGNS, strict=True)):
        for draws in blocks(len(parameters), len(arm.y)):
            some = parameters[draws]
            sigma = some.sigma[:, [j]]
            rho = some.rho[:, [j]]
            tau = some.tau[:, [j]]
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
        total = np.zeros(len(parameters))
        for j, (arm, sign) in enumerate(zip(self.arms, SIGNS, strict=True)):
            sigma, tau, omega = _errors_in_state(parameters, j)
            e = (arm.y - parameters.beta[:, j] @ arm.x) / sigma
            index = sign * (sigma * (parameters.theta @ arm.w) + omega * e) / tau
            total += arm.log_terms(e, index) - arm.n * np.log(sigma[:, 0])
        return total

    def gradient(self, parameters: Parameters) -> Parameters:
        """The derivatives in beta, theta, omega and tau, each in that parameter's place."""
        by = Parameters(*map(np.zeros_like, vars(parameters).values()))
        for j, (arm, sign) in enumerate(zip(self.arms, SIGNS, strict=True)):
            sigma, tau, omega = _errors_in_state(parameters, j)
            e = (arm.y - parameters.beta[:, j] @ arm.x) / sigma
            utility = parameters.theta @ arm.w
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


def _errors_in_state(parameters: Parameters, j: int) -> tuple[Array, Array, Array]:
    """sigma, tau and omega, each as a column."""
    tau = parameters.tau[:, [j]]
    omega = parameters.omega[:, [j]]
    return np.hypot(omega, tau), tau, omega


class _ArmLikelihood:
    """One arm's columns, as coefficients ``x``, ``y`` and ``w`` on one basis.

    A covariate that is in both equations is then multiplied out once. The part that spans ``x``
    and ``y`` is orthonormal, so the errors' sum of squares is that of their coefficients.
    """

    def __init__(self, arm: Arm, law: Law) -> None:
        self.n = len(arm.y)
        self.law = law
        first, upper = np.linalg.qr(np.column_stack([arm.x, arm.y]))
        shared = first.T @ arm.w
        left = arm.w - first @ shared
        squares, axes = np.linalg.eigh(left.T @ left)
        own = axes[:, squares > _NEW_DIRECTION * self.n]
        self.basis = np.vstack([first.T, (left @ own).T])
        outcome = np.pad(upper.T, [(0, 0), (0, own.shape[1])])
        self.x = outcome[:-1]
        self.y = outcome[-1]
        self.w = np.hstack([shared.T, own])

    def log_terms(self, e: Array, index: Array) -> Array:
        """sum_i log f(e_i) + log F'(g_i index_i), given the coefficients of e and the index."""
        nu = self.law.nu
        total = np.full(len(e), self.n * self.law.log_density_at_zero)
        if self.law.is_normal:
            return total - (e**2).sum(1) / 2 + logcdf.normal().linear_sums(index, self.basis)
        e = e / math.sqrt(nu)
        index = index * math.sqrt(1 + 1 / nu)
        if nu not in _SERIES:
            return total + self._by_table(e, index)
        scaled = index / math.sqrt(nu + 1)
        sums = np.zeros(len(e))
        for draws, rows in tiles(len(e), self.n):
            basis = self.basis[:, rows]
            _by_series(scaled[draws] @ basis, e[draws] @ basis, _SERIES[nu], sums[draws])
        lost = np.isnan(sums)
        if lost.any():
            sums[lost] = self._by_table(e[lost], index[lost])
        return total + sums

    def slopes(self, e: Array, index: Array) -> tuple[Array, Array]:
        """The gradients of `log_terms` in its two arguments."""
        nu = self.law.nu
        log_cdf = logcdf.student(nu + 1)
        if self.law.is_normal:
            return -e, log_cdf.linear_gradients(index, self.basis)
        by_e = np.zeros(e.shape)
        by_index = np.zeros(e.shape)
        for draws, rows in tiles(len(e), self.n, cells=_SLOPE_CELLS):
            basis = self.basis[:, rows]
            errors = e[draws] @ basis
            g_squared = (nu + 1) / (nu + errors**2)
            g = np.sqrt(g_squared)
            z = g * (index[draws] @ basis)
            hazard = log_cdf.slope(z)
            by_e[draws] -= (g_squared * errors * (1 + hazard * z / (nu + 1))) @ basis.T
            by_index[draws] += (hazard * g) @ basis.T
        return by_e, by_index

    def _by_table(self, e: Array, index: Array) -> Array:
        df = self.law.nu + 1
        sums = np.zeros(len(e))
        for draws, rows in tiles(len(e), self.n):
            indices = index[draws] @ self.basis[:, rows]
            logs = np.zeros(len(indices))
            _shrink(indices, e[draws] @ self.basis[:, rows], logs)
            sums[draws] += logcdf.student(df).row_sums(indices) - df / 2 * logs
        return sums


@compiled(fastmath=REORDER)
def _by_series(index: Array, e: Array, series: tuple[float, ...], sums: Array) -> None:
    """Add the same sums in closed form, for odd nu; NaN if a product leaves the floats' range."""
    for row in range(len(e)):
        for first in range(0, e.shape[1], RUN):
            some = index[row, first : first + RUN]
            errors = e[row, first : first + RUN]
            cdfs = 1.0
            terms = 1.0
            for i in range(len(some)):
                term = 1 + errors[i] ** 2
                s = some[i] / math.sqrt(term + some[i] ** 2)
                cdf = 0.0
                for coefficient in series:
                    cdf = cdf * (1 - s) + coefficient
                for _ in series:
                    cdf *= 1 + s
                cdfs *= cdf
                terms *= term
            in_range = cdfs > 1e-300 and terms < 1e300
            sums[row] += math.log(cdfs) - len(series) * math.log(terms) if in_range else math.nan


@compiled(fastmath=REORDER)
def _shrink(index: Array, e: Array, logs: Array) -> None:
    """Divide ``index`` in place by sqrt(1 + e^2), and add each row's sum of log(1 + e^2).

    One logarithm serves the product of a run of terms, unless that product overflows.
    """
    for row in range(len(e)):
        for first in range(0, e.shape[1], RUN):
            some = index[row, first : first + RUN]
            errors = e[row, first : first + RUN]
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
