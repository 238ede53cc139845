"""The likelihood of what is observed, with latent utility and counterfactuals integrated out.

Someone seen in state j, with e = (y - x'beta_j) / sigma_j, contributes

    f(e) / sigma_j  *  F'(+/- g (w'theta + rho_j e) / sqrt(1 - rho_j^2)),

with the plus sign for the treated. Under normal errors f = phi, F' = Phi and g = 1. Under
Student-t errors f has nu degrees of freedom, F' has nu + 1, and g^2 = (nu + 1) / (nu + e^2).
Neither form contains rho10.
"""

import math

import numpy as np

from bayestreat.arrays import Array, blocks
from bayestreat.mcmc import logcdf
from bayestreat.mcmc.jit import REORDER, compiled
from bayestreat.models.law import Law
from bayestreat.models.roy.data import Arm, RoyData
from bayestreat.models.roy.parameters import Parameters, tiles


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


class _ArmLikelihood:
    """One arm's columns, as coefficients ``x``, ``y`` and ``w`` on an orthonormal basis.

    A sum of squares over rows is then a sum of squares of coefficients, and a covariate that
    is in both equations is multiplied out once.
    """

    def __init__(self, arm: Arm, law: Law) -> None:
        self.n, self.law, k = len(arm.y), law, arm.x.shape[1]
        first, upper = np.linalg.qr(np.column_stack([arm.x, arm.y]))
        shared = first.T @ arm.w
        extra, lengths, own = np.linalg.svd(arm.w - first @ shared, full_matrices=False)
        new = lengths > 1e-9 * math.sqrt(self.n)
        self.basis = np.vstack([first.T, extra.T[new]])
        outcome = np.pad(upper.T, [(0, 0), (0, new.sum())])
        self.x, self.y = outcome[:k], outcome[k]
        self.w = np.hstack([shared.T, own[new].T * lengths[new]])

    def log_terms(self, e: Array, index: Array) -> Array:
        """sum_i log f(e_i) + log F'(g_i index_i), given the coefficients of e and the index."""
        nu, table = self.law.nu, logcdf.student(self.law.nu + 1)
        total = np.full(len(e), self.n * self.law.log_height)
        if self.law.is_normal:
            return total - (e**2).sum(1) / 2 + table.linear_sums(index, self.basis)
        e, index = e / math.sqrt(nu), index * math.sqrt(1 + 1 / nu)
        for draws, rows in tiles(len(e), self.n):
            indices = index[draws] @ self.basis[:, rows]
            logs = _shrink(indices, e[draws] @ self.basis[:, rows])
            total[draws] += table.row_sums(indices) - (nu + 1) / 2 * logs
        return total


@compiled(fastmath=REORDER)
def _shrink(index: Array, e: Array) -> Array:
    """Divide ``index`` in place by sqrt(1 + e^2), and return each row's sum of log(1 + e^2).

    One logarithm serves the product of a run of terms, unless that product overflows.
    """
    logs = np.zeros(len(e))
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
    return logs
