"""Turn each unit's T + 1 equations into a regression with independent unit errors.

Multiplying by the inverse Cholesky factor of ``Omega_j / lambda_i`` divides outcome t by its
standard deviation, takes ``rho_t`` times each result from the treatment equation, and divides
what is left by ``eta``. In the result, ``y_i = R_i b_i + X_i c + N(0, I)``.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.mcmc.jit import REORDER, compiled

_BLOCK = 128  # units at a time, to stay in the cache


class Regression(NamedTuple):
    """The sums that the conditionals of the coefficients and of b need."""

    gram: Array  # the sum over units of [X_i y_i]' (I + R_i G R_i')^-1 [X_i y_i]
    root: Array  # (q, q, unit): lower triangular L_i, where L_i L_i' = G^-1 + R_i'R_i
    cross: Array  # (q, column, unit): L_i^-1 R_i' [X_i y_i]

    def back_solve(self, right: Array) -> Array:
        """``L_i'^-1`` times each unit's column of ``right``."""
        solution = right.copy()
        for k in reversed(range(len(right))):
            solution[k] /= self.root[k, k]
            solution[:k] -= self.root[k, :k] * solution[k]
        return solution


def whiten(
    stacked: Array, sigma: Array, rho: Array, latent: Array, scale: Array, G: Array
) -> Regression:
    """``stacked`` is `Model.stacked`; ``sigma`` and ``rho`` are (period, unit)."""
    q, (width, _, n) = len(G), stacked.shape
    gram, factor = np.zeros((width, width)), np.zeros((q, width, n))
    _accumulate(stacked, sigma, rho, latent, scale, np.linalg.inv(G), gram, factor)
    return Regression(gram[q:, q:], factor[:, :q].swapaxes(0, 1), factor[:, q:])


@compiled(fastmath=REORDER)
def _accumulate(
    stacked: Array,
    sigma: Array,
    rho: Array,
    latent: Array,
    scale: Array,
    precision: Array,
    gram: Array,
    factor: Array,
) -> None:
    """Fill ``factor`` with each unit's ``[L' | cross]``, and ``gram`` by Woodbury's identity."""
    (width, equations, n), q = stacked.shape, len(precision)
    columns, weight = np.zeros((width, equations + q, _BLOCK)), np.empty((equations + 1, _BLOCK))
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        _weights(weight, sigma, rho, scale, start, size)
        for c in range(width):
            last = latent[start:] if c == width - 1 else stacked[c, equations - 1, start:]
            _column(columns[c], stacked[c], last, weight, rho, start, size)
        for k in range(q):
            _eliminate(columns, k, precision, size)
            for c in range(k, width):
                kept, row = factor[k, c, start:], columns[c, equations + k]
                for i in range(size):
                    kept[i] = row[i]
        for a in range(q, width):
            for c in range(a, width):
                for t in range(equations + q):
                    total = 0.0
                    for i in range(size):
                        total += columns[a, t, i] * columns[c, t, i]
                    gram[a, c] += total if t < equations else -total
                gram[c, a] = gram[a, c]


@compiled(fastmath=REORDER)
def _weights(weight: Array, sigma: Array, rho: Array, scale: Array, start: int, size: int) -> None:
    """Rows ``sqrt(lambda) / sigma_t`` for each period, then ``1 / eta`` and ``sqrt(lambda)``."""
    last, root, lam = weight[len(sigma)], weight[len(sigma) + 1], scale[start:]
    for i in range(size):
        last[i], root[i] = 1.0, math.sqrt(lam[i])
    for t in range(len(sigma)):
        s, r = sigma[t, start:], rho[t, start:]
        for i in range(size):
            weight[t, i] = root[i] / s[i]
            last[i] -= r[i] * r[i]
    for i in range(size):
        last[i] = 1 / math.sqrt(last[i])


@compiled(fastmath=REORDER)
def _column(
    out: Array, column: Array, last: Array, weight: Array, rho: Array, start: int, size: int
) -> None:
    """Whiten one column of a block of units; ``last`` is its entry in the treatment equation."""
    periods = len(rho)
    for i in range(size):
        out[periods, i] = last[i] * weight[periods, i] * weight[periods + 1, i]
    for t in range(periods):
        values, r = column[t, start:], rho[t, start:]
        for i in range(size):
            out[t, i] = values[i] * weight[t, i]
            out[periods, i] -= r[i] * out[t, i] * weight[periods, i]


@compiled(fastmath=REORDER)
def _eliminate(columns: Array, k: int, precision: Array, size: int) -> None:
    """Step k of each unit's Cholesky factorisation, written below the unit's equations."""
    q = len(precision)
    equations = columns.shape[1] - q
    for c in range(len(columns) - 1, k - 1, -1):
        row, prior = columns[c, equations + k], precision[k, c] if c < q else 0.0
        for i in range(size):
            row[i] = prior
        for t in range(equations + k):
            sign = 1.0 if t < equations else -1.0
            for i in range(size):
                row[i] += sign * columns[k, t, i] * columns[c, t, i]
    pivot = columns[k, equations + k]
    for i in range(size):
        pivot[i] = 1 / math.sqrt(pivot[i])
    for c in range(k + 1, len(columns)):
        for i in range(size):
            columns[c, equations + k, i] *= pivot[i]
    for i in range(size):
        pivot[i] = 1 / pivot[i]
