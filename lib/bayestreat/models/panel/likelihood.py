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
Without random effects the integral over ``lam`` has a closed form, and needs no nodes.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import optimize, special

from bayestreat.arrays import Array, blocks
from bayestreat.inputs.panels import Units
from bayestreat.mcmc import logcdf
from bayestreat.mcmc.jit import REORDER, compiled
from bayestreat.mcmc.logcdf import decay, normal_cdf
from bayestreat.models.law import Law
from bayestreat.models.panel.model import Model

_WIDTH = 256  # a block of at most so many units stays in the cache while the values go by
_TOLERANCE = 2e-4  # of one unit's likelihood; the errors alternate in sign across units
_NEGLIGIBLE = 1e-6  # a node that can add no more than this share ends the rule
_WORTH_CHECKING = -18.0  # few blocks are done while the log of a node's bound is above this
_NORMAL = 1e7  # degrees of freedom beyond which the errors count as normal
_GOING = 4  # the spare row that holds one for a unit that is not done, and otherwise zero


class Likelihood:
    """The log likelihood at a batch of values, with G given by its Cholesky factor."""

    def __init__(self, model: Model) -> None:
        units, self.model = model.units, model
        kinds = 2 * units.seen.sum(axis=0) + units.d
        order = np.argsort(np.square(units.y).sum(axis=0).round(3), kind="stable")
        self.members = [order[kinds[order] == kind] for kind in np.unique(kinds)]
        self.groups = [_Group(units[members], model.nu) for members in self.members]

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
        beta, theta, log_sigma, rho = self.model.split(coefficients, zeta)
        weights = [_weights(beta[:, j], log_sigma[:, j], rho[:, j], root) for j in (0, 1)]
        theta, heights = theta.copy(), -log_sigma - math.log(2 * math.pi) / 2
        for members, group in zip(self.members, self.groups, strict=True):
            j, method = group.state, group.by_nodes if root.size else group.in_closed_form
            for at in blocks(len(theta), len(members), cells=2**14):
                terms = method(weights[j][at], theta[at])
                terms += np.dot(heights[at, j], group.units.seen)
                yield at, members, terms


def _weights(beta: Array, log_sigma: Array, rho: Array, root: Array) -> Array:
    """What turns a period's (seen, y, x, r) into its (rho, e, F), as (value, period, to, from)."""
    k, q, scale = beta.shape[1], root.shape[1], np.exp(-log_sigma)[..., None]
    weights = np.zeros((*rho.shape, 2 + q, 2 + k + q))
    weights[:, :, 0, 0], weights[:, :, 1, 1:2] = rho, scale
    weights[:, :, 1, 2 : 2 + k] = -scale * beta[:, None]
    weights[:, :, 2:, 2 + k :] = scale[..., None] * root.mT[:, None]
    return weights


class _Group:
    """Units in one state that are seen equally often, with outliers together: they need more nodes.

    Both methods give log likelihoods as (value, unit), less the terms in sigma and pi.
    """

    def __init__(self, units: Units, nu: float) -> None:
        self.units, self.nu, self.state = units, float(nu), int(units.d[0])
        self.sign, self.periods = 2.0 * self.state - 1, float(units.seen[:, 0].sum())
        self.data = np.hstack([units.seen[:, None], units.y[:, None], units.x, units.r])
        count = math.ceil(len(units) / _WIDTH)  # the blocks are padded to whole vectors of 8
        padded = np.resize(np.arange(len(units)), (count, 8 * math.ceil(len(units) / count / 8)))
        self.blocks = [np.moveaxis(a[..., padded], -2, 0).copy() for a in (self.data, units.w)]
        size, width = 2 + units.r.shape[1], padded.shape[1]
        self.work = _aligned(size, size, width), _aligned(max(size, 5), width)

    def by_nodes(self, weights: Array, theta: Array) -> Array:
        data, w = self.blocks
        out, grid = _aligned(2, len(theta), len(w), w.shape[-1]), rule(self.nu, len(self.data))
        _integrate(data, w, weights, theta, self.sign, self.nu, self.periods, grid, *self.work, out)
        peak, total = out.reshape(2, len(theta), -1)[..., : len(self.units)]
        return np.log(total) + peak

    def in_closed_form(self, weights: Array, theta: Array) -> Array:
        """A Student-t density with nu degrees of freedom, times a probability with nu + T."""
        nu, T, rho = self.nu, self.periods, weights[:, :, 0, 0]
        e = weights[:, :, 1].swapaxes(0, 1) @ self.data
        squares, z = np.einsum("tvn,tvn->vn", e, e), np.einsum("tvn,vt->vn", e, rho)
        z += theta @ self.units.w
        variance = 1 - np.dot(rho**2, self.units.seen)
        if nu > _NORMAL:
            return logcdf.normal()(self.sign * z / np.sqrt(variance)) - squares / 2
        spread = 1 + squares / nu
        z *= self.sign * math.sqrt(1 + T / nu) / np.sqrt(variance * spread)
        constant = math.lgamma((nu + T) / 2) - math.lgamma(nu / 2) - T / 2 * math.log(nu / 2)
        log_F = logcdf.student(nu + T)(z)
        if (lost := log_F == -np.inf).any():  # where F underflows, its leading term serves
            far = z[lost]
            log_F[lost] = Law(nu + T).log_pdf(far) + np.log(-1 / far - far / (nu + T))
        return constant + log_F - (nu + T) / 2 * np.log(spread)


def _aligned(*shape: int) -> Array:
    """An empty array that starts a cache line, so that no vector straddles two."""
    space = np.empty(math.prod(shape) + 8)
    return space[-space.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


@cache
def rule(nu: float, periods: int) -> tuple[float, float, float]:
    """The trapezoid rule in log lambda: its highest node, its step and its log weight at 1.

    The integrand is never narrower, nor further right, than a gamma density with shape
    ``(nu + periods) / 2`` and rate ``nu / 2``. Normal errors have one node, and step zero.
    """
    if nu > _NORMAL:
        return 0.0, 0.0, 0.0
    half, shape = nu / 2, (nu + periods) / 2

    def excess_error(step: float) -> float:
        aliasing = special.loggamma(shape + 2j * math.pi / step).real - math.lgamma(shape)
        return aliasing - math.log(_TOLERANCE / 2)

    step = optimize.brentq(excess_error, 1e-6, 10.0, xtol=1e-14)
    top = math.log(special.gammainccinv(shape, _TOLERANCE / 10) / half) - step / 2
    return top, step, math.log(step) + half * math.log(half) - math.lgamma(half) - half


@compiled(inline="always")
def _products(data: Array, weights: Array, entries: Array, gram: Array) -> None:
    """Sum over periods the products of each pair of (rho, e, F), in ``gram``'s lower triangle."""
    size, n = entries.shape
    for t in range(len(data)):
        for a in range(size):
            for i in range(n):
                entries[a, i] = 0.0
            for c in range(data.shape[1]):
                weight = weights[t, a, c]
                if weight:
                    for i in range(n):
                        entries[a, i] += weight * data[t, c, i]
            for b in range(a + 1):
                for i in range(n):
                    gram[a, b, i] = (gram[a, b, i] if t else 0.0) + entries[a, i] * entries[b, i]


@compiled(inline="always")
def _rotate(gram: Array, a: int, b: int, cos: Array, sin: Array) -> None:
    """Make columns ``a > b`` orthogonal in every unit, by one Jacobi rotation."""
    aa, bb, ab = gram[a, a], gram[b, b], gram[a, b]
    for i in range(len(ab)):
        gap, cross = (aa[i] - bb[i]) / 2, ab[i]
        tan = cross / (gap + math.copysign(math.sqrt(gap * gap + cross * cross) + 1e-150, gap))
        cos[i] = 1 / math.sqrt(1 + tan * tan)
        sin[i] = tan * cos[i]
        aa[i], bb[i], ab[i] = aa[i] + tan * cross, bb[i] - tan * cross, 0.0
    for c in range(len(gram)):
        if c != a and c != b:
            one, other = gram[max(a, c), min(a, c)], gram[max(b, c), min(b, c)]
            for i in range(len(ab)):
                first, second = one[i], other[i]
                one[i] = cos[i] * first + sin[i] * second
                other[i] = cos[i] * second - sin[i] * first


@compiled(inline="always")
def _add_node(
    gram: Array, spare: Array, sign: float, lam: float, bound: float, peak: Array, total: Array
) -> None:
    """Add the integrand at ``lam`` to each unit's ``exp(peak) * total``.

    The loops are kept short, since a processor then overlaps more of their passes.
    """
    squares, mean, variance, shrink, n = spare[0], spare[1], spare[2], spare[3], len(peak)
    for k in range(2, len(gram)):
        first = k == 2
        for i in range(n):
            d, fr, fe = 1 / (1 + lam * gram[k, k, i]), gram[k, 0, i], gram[k, 1, i]
            squares[i] = (gram[1, 1, i] if first else squares[i]) - lam * d * fe * fe
            mean[i] = (gram[1, 0, i] if first else mean[i]) - lam * d * fe * fr
            variance[i] = ((1 - gram[0, 0, i]) / lam if first else variance[i]) + d * fr * fr
            shrink[i] = (spare[_GOING, i] if first else shrink[i]) * d
    z, rise = mean, squares
    for i in range(n):
        z[i] = sign * mean[i] / math.sqrt(variance[i])
        exponent = bound - (lam * squares[i] + min(z[i], 0.0) ** 2) / 2
        rise[i], peak[i] = exponent - peak[i], max(peak[i], exponent)
    for i in range(n):
        factor, ratio = normal_cdf(z[i])[0] * math.sqrt(shrink[i]), decay(abs(rise[i]))
        higher = rise[i] > 0
        total[i] = total[i] * (ratio if higher else 1.0) + factor * (1.0 if higher else ratio)


@compiled(fastmath=REORDER)
def _integrate(
    data: Array,
    w: Array,
    weights: Array,
    theta: Array,
    sign: float,
    nu: float,
    periods: float,
    grid: tuple,
    gram: Array,
    spare: Array,
    out: Array,
) -> None:
    """Write each likelihood to ``out`` as (peak or total, value, block, unit).

    A block walks down the nodes until the integrand's bound is negligible for all its units. Each
    stops adding at its own node: their jumps would together spoil the engine's finite differences.
    """
    size, _, n = gram.shape
    for block in range(len(data)):
        for g in range(len(theta)):
            _products(data[block], weights[g], spare[:size], gram)
            for c in range(theta.shape[1]):
                weight = theta[g, c]
                for i in range(n):
                    gram[1, 0, i] += weight * w[block, c, i]
            for _ in range(1 if size < 5 else size):
                for a in range(3, size):
                    for b in range(2, a):
                        _rotate(gram, a, b, spare[0], spare[1])
            (node, step, constant), peak, total = grid, out[0, g, block], out[1, g, block]
            for i in range(n):
                peak[i], total[i], spare[_GOING, i] = -1e300, 0.0, 1.0
            while True:
                bound = constant + (nu * (node - math.expm1(node)) + periods * node) / 2
                if node < 0 and bound < _WORTH_CHECKING:
                    left = 0
                    for i in range(n):
                        going = decay(max(peak[i] - bound, 0.0)) > _NEGLIGIBLE * total[i]
                        spare[_GOING, i], left = going, left + going
                    if not left:
                        break
                _add_node(gram, spare, sign, math.exp(node), bound if step else 0.0, peak, total)
                if not step:
                    break
                node -= step
