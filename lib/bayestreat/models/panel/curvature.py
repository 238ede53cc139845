"""The log conditional density of one state's ``zeta``, with its first two derivatives.

With the latent utility and lambda integrated out, a unit seen in T periods contributes

    t_nu(e | 0, I) / prod(sigma) * T_{nu + T}(s m / (sqrt(h) eta))

where ``e`` is its errors given b, divided by sigma, ``s`` is 1 if it is treated and -1 if not,
``m = w'theta + rho'e``, ``h = (nu + e'e) / (nu + T)`` and ``eta^2 = 1 - rho'rho``.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.mcmc import logcdf
from bayestreat.mcmc.jit import REORDER, compiled
from bayestreat.mcmc.logcdf import REACH, lookup_with_slope
from bayestreat.models.law import Law

_NORMAL = 1e15  # with this many degrees of freedom the formulas give the normal's


class Arm(NamedTuple):
    """What never changes about one state's units. A kind is a number of periods seen."""

    seen: Array
    sign: float
    nu: float
    kind: Array  # of each unit
    df: Array  # nu + T, for each unit
    last: Array  # the position of each kind's last unit
    log_height: Array  # of each kind's density at zero
    tables: Array  # of each kind's log cdf

    @classmethod
    def of(cls, seen: Array, treated: bool, nu: float) -> "Arm":
        """``seen`` is (period, unit)."""
        periods, kind = np.unique(seen.sum(axis=0), return_inverse=True)
        heights = np.array([Law(nu + t).log_height for t in periods])
        tables = np.array([logcdf.student(nu + t).table for t in periods], ndmin=2)
        last = np.array([np.flatnonzero(kind == k)[-1] for k in range(len(periods))], dtype=int)
        nu, sign = min(nu, _NORMAL), 1.0 if treated else -1.0
        return cls(seen, sign, nu, kind, nu + periods[kind], last, heights, tables)


@compiled()
def _far_log_cdf(z: float, df: float, log_height: float) -> tuple[float, float]:
    """The log cdf and its derivative beyond the table, from a series in ``1 / z^2``."""
    log_pdf = log_height - (df + 1) / 2 * math.log1p(z * z / df)
    series, term = 1.0, 1.0
    for k in range(1, 7):
        term *= (1 - 2 * k) / (z * z * (1 + 2 * k / df))
        series += term
    log_tail = log_pdf + math.log(series * (1 + z * z / df) / abs(z))
    value = log_tail if z < 0 else math.log1p(-math.exp(log_tail))
    return value, math.exp(log_pdf - value)


@compiled(fastmath=REORDER)
def log_conditional(
    zeta: Array,
    errors: Array,
    index: Array,
    tie: Array,
    mean: Array,
    sd: Array,
    seen: Array,
    sign: float,
    nu: float,
    kind: Array,
    df: Array,
    last: Array,
    log_height: Array,
    tables: Array,
    derivatives: bool,
) -> tuple[float, Array, Array]:
    """The value, the gradient and minus the Hessian; the last two only if ``derivatives``.

    ``tie``, ``mean`` and ``sd`` are those of `ZetaPrior`, and what follows is an `Arm`.
    """
    (periods, n), size = errors.shape, len(zeta)
    full, free = np.zeros(2 * periods), np.full(2 * periods, -1)
    value, gradient, curvature = 0.0, np.zeros(size), np.zeros((size, size))
    for a in range(size):
        gap = (zeta[a] - mean[a]) / sd[a]
        value -= gap * gap / 2
        gradient[a], curvature[a, a] = -gap / sd[a], 1 / sd[a] ** 2
        for t in range(2 * periods):
            if tie[a, t]:
                full[t], free[t] = zeta[a], a
    e, terms, length = np.empty((periods, n)), np.zeros((6, n)), 0.0
    squares, eta2, z, slope, hazard = terms[0], terms[1], terms[2], terms[3], terms[4]
    for t in range(periods):
        scale, rho, count = math.exp(-full[t]), full[periods + t], 0.0
        for i in range(n):
            e[t, i] = errors[t, i] * scale
            squares[i] += e[t, i] ** 2
            eta2[i] += rho * rho * seen[t, i]
            z[i] += rho * e[t, i]
            count += seen[t, i]
        value -= count * full[t]
        gradient[free[t]] -= count
        length += rho * rho
    if not length < 1:
        return -math.inf, gradient, curvature
    for i in range(n):
        eta2[i] = 1 - eta2[i]
        slope[i] = sign * math.sqrt(df[i] / ((nu + squares[i]) * eta2[i]))
        z[i] = slope[i] * (index[i] + z[i])
    excess = np.zeros(len(tables))  # each kind's product of 1 + e'e / nu, less one
    for i in range(n):
        k, ratio = kind[i], squares[i] / nu
        if abs(z[i]) < REACH:
            at, hazard[i] = lookup_with_slope(tables[k], z[i])
        else:
            at, hazard[i] = _far_log_cdf(z[i], df[i], log_height[k])
        value += at
        excess[k] += ratio * (1 + excess[k])
        if excess[k] > 1e100 or last[k] == i:
            value -= df[i] / 2 * math.log1p(excess[k])
            excess[k] = 0.0
    if derivatives:
        _differentiate(gradient, curvature, free, full[periods:], e, seen, nu, df, terms)
    return value, gradient, curvature


@compiled(fastmath=REORDER)
def _differentiate(
    gradient: Array,
    curvature: Array,
    free: Array,
    rho: Array,
    e: Array,
    seen: Array,
    nu: float,
    df: Array,
    terms: Array,
) -> None:
    """Add the units' derivatives, by the chain rule through ``z = slope * m``.

    ``dm`` and ``dg`` are the gradients of m and of log |slope| in (log sigma, rho). The
    outcomes' own term is ``nu + T`` times the part of log |slope| that holds sigma.
    ``free`` gives the free value that each of the 2T entries copies, or -1.
    """
    periods, n = e.shape
    squares, eta2, z, slope = terms[0], terms[1], terms[2], terms[3]
    hazard, bend = terms[4], terms[5]  # the first two derivatives of the log cdf
    for i in range(n):
        bend[i] = -hazard[i] * (hazard[i] + z[i] * (df[i] + 1) / (df[i] + z[i] * z[i]))
    dm, dg = np.empty((2 * periods, n)), np.empty((2 * periods, n))
    for t in range(periods):
        on_sigma, pull, flat = 0.0, 0.0, 0.0
        for i in range(n):
            dm[t, i], dm[periods + t, i] = -rho[t] * e[t, i], e[t, i]
            dg[t, i] = e[t, i] ** 2 / (nu + squares[i])
            dg[periods + t, i] = rho[t] * seen[t, i] / eta2[i]
        for i in range(n):
            pull += hazard[i] * slope[i] * e[t, i]
            on_sigma += (hazard[i] * z[i] + df[i]) * dg[t, i]
            flat += hazard[i] * z[i] * seen[t, i] / eta2[i]
        a, b = free[t], free[periods + t]
        gradient[a] += on_sigma - rho[t] * pull
        curvature[a, a] += 2 * on_sigma - rho[t] * pull
        if b >= 0:
            gradient[b] += pull + rho[t] * flat
            curvature[b, b] -= flat
            curvature[a, b] += pull
            curvature[b, a] += pull
    for s in range(2 * periods):
        for t in range(s + 1 if free[s] >= 0 else 0):
            same, sigmas = 2.0 * ((s < periods) == (t < periods)), 2.0 * (s < periods)
            total = 0.0
            for i in range(n):
                ms, mt, gs, gt = slope[i] * dm[s, i], slope[i] * dm[t, i], dg[s, i], dg[t, i]
                total += bend[i] * (ms + z[i] * gs) * (mt + z[i] * gt)
                total += hazard[i] * (ms * gt + gs * mt)
                total += ((1 + same) * hazard[i] * z[i] + sigmas * df[i]) * gs * gt
            curvature[free[s], free[t]] -= total
            if s != t:
                curvature[free[t], free[s]] -= total
