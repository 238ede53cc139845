"""The likelihood of the observed data, with the latent utility, b and lambda integrated out.

Given a unit's ``lam`` the likelihood is a normal density times a normal probability. Divide
a unit's residuals ``e`` and random-effect loadings ``F = R chol(G)`` by ``sigma``, and rotate
the columns of ``F`` to be orthogonal. With ``d_k = 1 / (1 + lam f_k'f_k)``,

    density  = lam^(T/2) prod(d_k)^(1/2) exp(-lam (e'e - lam sum d_k (f_k'e)^2) / 2)
    mean     = w'theta + rho'e - lam sum d_k (f_k'rho)(f_k'e)
    variance = (1 - rho'rho) / lam + sum d_k (f_k'rho)^2

where the mean and variance are those of the latent utility given the outcomes. The rotation
does not depend on ``lam``, so a quadrature node costs a few operations. Every inner loop
runs over units and calls no library function, which lets the compiler use vector instructions.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import optimize, special

from bayestreat.arrays import Array
from bayestreat.mcmc.jit import REORDER, compiled
from bayestreat.mcmc.logcdf import decay, normal_cdf
from bayestreat.models.panel.model import Model

_UNITS, _VALUES = 256, 256  # a block of units stays in the cache while the values go by
_TOLERANCE = 2e-4  # of one unit's likelihood; the errors alternate in sign across units
_NEGLIGIBLE = math.log(1e-6)  # a node that can add no more than this share ends the rule
_WORTH_CHECKING = -18.0  # few units are done while the bound on a node is above this

# Rows of the work array. Three rows for each random effect follow: f'f, f'e and f'rho.
_SQUARES, _MEAN, _VARIANCE, _PERIODS, _PEAK, _SUM, _EFFECTS = range(7)


class Likelihood:
    """The log likelihood at a batch of values, with G given by its Cholesky factor."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.grid = rule(model.nu, len(model.units.y))
        self.blocks = [
            (state, arm[start : start + _UNITS])
            for state, arm in enumerate(map(np.flatnonzero, (~model.units.d, model.units.d)))
            for start in range(0, len(arm), _UNITS)
        ]
        self.data = [model.units[members] for _, members in self.blocks]

    def __call__(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        total = np.zeros(len(zeta))
        for values, _, terms in self._terms(coefficients, zeta, root):
            total[values] += terms.sum(axis=1)
        return total

    def by_unit(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        """Each unit's term, as an array (value, unit)."""
        table = np.empty((len(zeta), len(self.model.units)))
        for values, members, terms in self._terms(coefficients, zeta, root):
            table[values, members] = terms
        return table

    def _terms(
        self, coefficients: Array, zeta: Array, root: Array
    ) -> Iterator[tuple[slice, Array, Array]]:
        model = self.model
        beta, theta, log_sigma, rho = model.split(coefficients, zeta)
        for start in range(0, len(theta), _VALUES):
            at = slice(start, start + _VALUES)
            parts = [(beta[:, j], theta, log_sigma[:, j], rho[:, j], root.mT) for j in (0, 1)]
            by_state = [tuple(part[at].copy() for part in state) for state in parts]
            for (j, members), units in zip(self.blocks, self.data, strict=True):
                data = units.y, units.seen, units.x, units.r, units.w
                terms = unit_log_likelihoods(data, by_state[j], 2.0 * j - 1, model.nu, self.grid)
                yield at, members, terms


@cache
def rule(nu: float, periods: int) -> tuple[float, float, float]:
    """The trapezoid rule in log lambda: its highest node, its step and its log weight at 1.

    The integrand is never narrower, nor further right, than a gamma density with shape
    ``(nu + periods) / 2`` and rate ``nu / 2``. Normal errors have one node, and step zero.
    """
    if nu > 1e7:
        return 0.0, 0.0, 0.0
    half, shape = nu / 2, (nu + periods) / 2

    def excess_error(step: float) -> float:
        aliasing = special.loggamma(shape + 2j * math.pi / step).real - math.lgamma(shape)
        return aliasing - math.log(_TOLERANCE / 2)

    step = optimize.brentq(excess_error, 1e-6, 10.0, xtol=1e-14)
    top = math.log(special.gammainccinv(shape, _TOLERANCE / 10) / half) - step / 2
    return top, step, math.log(step) + half * math.log(half) - math.lgamma(half) - half


@compiled(fastmath=REORDER)
def _combine(out: Array, scale: float, weights: Array, rows: Array) -> None:
    """Add ``scale`` times a weighted sum of rows to ``out``."""
    for k in range(len(weights)):
        weight = scale * weights[k]
        for i in range(len(out)):
            out[i] += weight * rows[k, i]


@compiled(fastmath=REORDER)
def _inner(out: Array, a: Array, b: Array) -> None:
    """Write each unit's inner product over periods to ``out``."""
    for i in range(len(out)):
        out[i] = a[0, i] * b[0, i]
    for t in range(1, len(a)):
        for i in range(len(out)):
            out[i] += a[t, i] * b[t, i]


@compiled(fastmath=REORDER)
def _rotate(a: Array, b: Array, spare: Array) -> None:
    """Make two columns of loadings orthogonal in every unit, by one Jacobi rotation."""
    cos, sin, cross = spare[0], spare[1], spare[2]
    _inner(cos, a, a)
    _inner(sin, b, b)
    _inner(cross, a, b)
    for i in range(len(cos)):
        gap = (cos[i] - sin[i]) / 2
        radius = math.sqrt(gap * gap + cross[i] * cross[i]) + 1e-150
        tan = cross[i] / (gap + math.copysign(radius, gap))
        cos[i] = 1 / math.sqrt(1 + tan * tan)
        sin[i] = tan * cos[i]
    for t in range(len(a)):
        for i in range(len(cos)):
            first, second = a[t, i], b[t, i]
            a[t, i] = cos[i] * first + sin[i] * second
            b[t, i] = cos[i] * second - sin[i] * first


@compiled(fastmath=REORDER)
def _add_node(
    work: Array, spare: Array, units: int, sign: float, node: float, log_weight: float
) -> None:
    """Add the integrand at ``log lambda = node`` to each unit's ``exp(peak) * sum``."""
    lam = math.exp(node)
    squares, mean, variance, shrink = spare[0], spare[1], spare[2], spare[3]
    for i in range(units):
        squares[i], mean[i] = work[_SQUARES, i], work[_MEAN, i]
        variance[i], shrink[i] = work[_VARIANCE, i] / lam, 1.0
    for k in range(_EFFECTS, len(work), 3):
        ff, fe, fr = work[k], work[k + 1], work[k + 2]
        for i in range(units):
            d = 1 / (1 + lam * ff[i])
            squares[i] -= lam * d * fe[i] * fe[i]
            mean[i] -= lam * d * fe[i] * fr[i]
            variance[i] += d * fr[i] * fr[i]
            shrink[i] *= d
    periods, peak, total = work[_PERIODS], work[_PEAK], work[_SUM]
    for i in range(units):
        factor, exponent = normal_cdf(sign * mean[i] / math.sqrt(variance[i]))
        factor *= math.sqrt(shrink[i])
        exponent += log_weight + (periods[i] * node - lam * squares[i]) / 2
        ratio, higher = decay(abs(exponent - peak[i])), exponent > peak[i]
        total[i] = total[i] * ratio + factor if higher else total[i] + factor * ratio
        peak[i] = exponent if higher else peak[i]


@compiled(fastmath=REORDER)
def _retire(work: Array, place: Array, units: int, node: float, bound: float, out: Array) -> int:
    """Record the units that lower nodes cannot change, and close up the rest; count those.

    At ``node`` the log integrand is at most ``bound + T node / 2``.
    """
    left = 0
    for i in range(units):
        value = work[_PEAK, i] + math.log(work[_SUM, i])
        if bound + work[_PERIODS, i] * node / 2 > value + _NEGLIGIBLE:
            for row in range(len(work)):
                work[row, left] = work[row, i]
            place[left] = place[i]
            left += 1
        else:
            out[place[i]] += value
    return left


@compiled(fastmath=REORDER)
def _integrate(work: Array, spare: Array, sign: float, nu: float, grid: tuple, out: Array) -> None:
    """Walk down the nodes until every unit is done. Outliers need a longer walk."""
    node, step, constant = grid
    units, place = len(out), np.arange(len(out))
    weight = constant + nu / 2 * (node - math.expm1(node)) if step else 0.0
    while units:
        _add_node(work, spare, units, sign, node, weight)
        node -= step
        weight = constant + nu / 2 * (node - math.expm1(node)) if step else -math.inf
        if not step or (node < 0 and weight + work[_PERIODS, 0] * node / 2 < _WORTH_CHECKING):
            units = _retire(work, place, units, node, weight, out)


@compiled(fastmath=REORDER)
def unit_log_likelihoods(
    data: tuple, parameters: tuple, sign: float, nu: float, grid: tuple
) -> Array:
    """The log likelihood of each unit of one arm (columns) at each parameter value (rows).

    ``data`` is ``(y, seen, x, r, w)``, with units on the last axis and periods on the first.
    ``parameters`` is ``(beta, theta, log_sigma, rho, chol(G)')``, a value on each first axis.
    """
    y, seen, x, r, w = data
    beta, theta, log_sigma, rho, root = parameters
    periods, effects, n = r.shape
    out = np.zeros((len(beta), n))
    work, spare = np.empty((_EFFECTS + 3 * effects, n)), np.empty((4, n))
    e, f = np.empty((periods, n)), np.empty((effects, periods, n))
    for g in range(len(beta)):
        work[:], f[:] = 0.0, 0.0
        for t in range(periods):
            scale = math.exp(-log_sigma[g, t])
            constant, square = log_sigma[g, t] + math.log(2 * math.pi) / 2, rho[g, t] ** 2
            for i in range(n):
                e[t, i] = scale * y[t, i]
                out[g, i] -= constant * seen[t, i]
                work[_PERIODS, i] += seen[t, i]
                work[_VARIANCE, i] -= square * seen[t, i]
            _combine(e[t], -scale, beta[g], x[t])
            for k in range(effects):
                _combine(f[k, t], scale, root[g, k], r[t])
        for _ in range(1 if effects < 3 else effects + 2):
            for k in range(effects):
                for other in range(k):
                    _rotate(f[k], f[other], spare)
        _inner(work[_SQUARES], e, e)
        _combine(work[_MEAN], 1.0, theta[g], w)
        _combine(work[_MEAN], 1.0, rho[g], e)
        for k in range(effects):
            _inner(work[_EFFECTS + 3 * k], f[k], f[k])
            _inner(work[_EFFECTS + 3 * k + 1], f[k], e)
            _combine(work[_EFFECTS + 3 * k + 2], 1.0, rho[g], f[k])
        for i in range(n):
            work[_VARIANCE, i] += 1.0
            work[_PEAK, i] = -1e300
        _integrate(work, spare, sign, nu, grid, out[g])
    return out
