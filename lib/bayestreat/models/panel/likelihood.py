"""The likelihood of the observed data, with the latent utility, b and lambda integrated out.

Given a unit's ``lam`` the likelihood is a normal density times a normal probability. Divide
a unit's residuals ``e`` and random-effect loadings ``F = R chol(G)`` by ``sigma``, and rotate
the columns of ``F`` to be orthogonal. With ``d_k = 1 / (1 + lam f_k'f_k)``,

    density  = lam^(T/2) prod(d_k)^(1/2) exp(-lam (e'e - lam sum d_k (f_k'e)^2) / 2)
    mean     = w'theta + rho'e - lam sum d_k p_k (f_k'e)
    variance = (1 - rho'rho - g'g) / lam + sum d_k p_k^2

where the mean and variance are those of the latent utility given the outcomes. Here
``p_k = f_k'rho - g_k / sqrt(lam)``, and ``g`` holds the ``loadings`` of `selection`, rotated with
the columns; in Chib and Jacobi's model they are zero.

The rotation does not depend on ``lam``, so a node costs a few operations. The compiled loops
run over units and call no library function, which lets the compiler use vector instructions.
Without random effects the integral over ``lam`` has a closed form, and needs no nodes.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestreat.arrays import Array, blocks
from bayestreat.inputs.panels import Units
from bayestreat.mcmc import logcdf
from bayestreat.mcmc.jit import REORDER, compiled, inlined
from bayestreat.mcmc.logcdf import DECAYED, decay, normal_cdf
from bayestreat.models.law import Law
from bayestreat.models.panel.model import Model, ZetaPrior
from bayestreat.models.panel.selection import Correlations

_WIDTH = 256  # a group of at most so many units stays in the cache while the values go by
# Of one unit's likelihood. The errors alternate in sign across units. They can be ten times as
# large where the outcomes all but determine the choice.
_TOLERANCE = 2e-4
_NEGLIGIBLE = 1e-6  # a node that can add no more than this share ends the rule
_WORTH_CHECKING = -18.0  # few blocks are done while the log of a node's bound is above this
_NORMAL = 1e7  # degrees of freedom beyond which the errors count as normal
_STEP = 1e-6  # in a sum of products, for its forward difference


class Likelihood:
    """The log likelihood at a batch of values, with G given by its Cholesky factor."""

    def __init__(self, model: Model) -> None:
        units, self.model = model.units, model
        kinds = 2 * units.seen.sum(axis=0) + units.d
        order = np.argsort(np.square(units.y).sum(axis=0).round(3), kind="stable")
        alike = [order[kinds[order] == kind] for kind in np.unique(kinds)]
        parts = [part for a in alike for part in np.array_split(a, math.ceil(len(a) / _WIDTH))]
        self.groups = [Group(units, members, model.nu) for members in parts]

    def __call__(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        return np.sum([terms.sum(1) for _, terms in self.by_group(coefficients, zeta, root)], 0)

    def by_unit(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        """Each unit's term, as an array (value, unit)."""
        table = np.empty((len(zeta), len(self.model.units)))
        for group, terms in self.by_group(coefficients, zeta, root):
            table[:, group.members] = terms
        return table

    def by_group(
        self, coefficients: Array, zeta: Array, root: Array, shifts: Array | None = None
    ) -> Iterator[tuple["Group", Array]]:
        """The same, in parts. ``shifts`` are added to x'beta in each period, then to w'theta."""
        states = _values(self.model, coefficients, zeta, root, shifts)
        for group in self.groups:
            values, terms = states[group.state], np.empty((len(zeta), len(group.members)))
            for at in blocks(len(zeta), len(group.members), cells=2**14):
                terms[at] = group.terms(_Values(*(part[at] for part in values)))
            yield group, terms

    def gradient(self, coefficients: Array, zeta: Array, root: Array) -> tuple[Array, Array, Array]:
        """The derivatives in each argument. Only ``root``'s lower triangle has any."""
        prior = self.model.prior.zeta
        states = _values(self.model, coefficients, zeta, root)
        beta, theta = self.model.split(coefficients)
        log_sigma = prior.log_sigma(zeta)
        root = prior.by_state(root)
        by_beta, by_theta, by_log_sigma, by_rho, by_root = (
            np.zeros(part.shape) for part in (beta, theta, log_sigma, log_sigma, root)
        )
        by_loadings = np.zeros((len(zeta), 2, root.shape[-1]))
        for group in self.groups:
            j = group.state
            for at in blocks(len(zeta), group.seen.size, cells=2**17):
                values = _Values(*(part[at] for part in states[j]))
                slopes = group.slopes(values, prior.selected)
                scale = np.exp(-log_sigma[at, j])
                by_beta[at, j] -= np.einsum("vt,vtc->vc", scale, slopes.e[..., 2:])
                by_theta[at] += slopes.utility[:, 1:]
                by_rho[at, j] += slopes.rho
                by_loadings[at, j] += slopes.loadings
                by_root[at, j] += np.einsum("vt,vtac->vca", scale, slopes.F)
                by_log_sigma[at, j] -= slopes.heights
                by_log_sigma[at, j] -= (slopes.e * values.e).sum(axis=2)
                by_log_sigma[at, j] -= (slopes.F * values.F).sum(axis=(2, 3))
        by_coefficients = np.hstack([by_beta[:, 0], by_beta[:, 1], by_theta])
        if not prior.selected:
            by_zeta = np.concatenate([by_log_sigma, by_rho], axis=-1) @ prior.tie.T
            return by_coefficients, by_zeta, by_root.sum(axis=1)
        by_correlations = Correlations(by_rho, by_loadings)
        by_zeta, more_by_root = _through_correlations(prior, zeta, root, by_correlations)
        by_zeta += by_log_sigma @ prior.tie[:, : prior.periods].T
        return by_coefficients, by_zeta, by_root + more_by_root


def _through_correlations(
    prior: ZetaPrior, zeta: Array, root: Array, slopes: Correlations
) -> tuple[Array, Array]:
    """The chain rule, from ``slopes`` in the correlations to those in ``zeta`` and ``root``.

    `ZetaPrior.correlations` reads no data, so forward differences in it cost little. A state's
    correlations depend on its own parameters alone, so both states take each step together.
    """

    def height(zeta: Array, root: Array) -> Array:
        found = prior.correlations(zeta, root)
        return np.vecdot(slopes.rho, found.rho) + np.vecdot(slopes.loadings, found.loadings)

    before = height(zeta, root)
    steps = _STEP * np.eye(zeta.shape[-1])
    after = height(zeta + steps[:, None, None], root)  # (step, value, state)
    by_zeta = np.moveaxis(after - before, 0, -1) / _STEP

    by_root = np.zeros(root.shape)
    for row, column in zip(*np.tril_indices(root.shape[-1]), strict=True):
        moved = root.copy()
        moved[..., row, column] += _STEP
        by_root[..., row, column] = (height(zeta, moved) - before) / _STEP
    return by_zeta, by_root


class _Values(NamedTuple):
    """One state's parameters, as weights on a `Group`'s arrays. The first axis is the value."""

    e: Array  # on each period's (seen, y, x)
    utility: Array  # on (1, w)
    rho: Array
    loadings: Array
    heights: Array  # the log density's constant, for each period
    F: Array  # on r, as (value, period, effect, column)


def _values(
    model: Model, coefficients: Array, zeta: Array, root: Array, shifts: Array | None = None
) -> list[_Values]:
    """Those of each state."""
    prior = model.prior.zeta
    beta, theta = model.split(coefficients)
    log_sigma = prior.log_sigma(zeta)
    root = prior.by_state(root)
    found = prior.correlations(zeta, root)
    if shifts is None:
        shifts = np.zeros((len(zeta), prior.periods + 1))
    states = []
    for j in (0, 1):
        scale = np.exp(-log_sigma[:, j, :, None])
        e = np.ones((len(zeta), prior.periods, 2 + beta.shape[2]))
        e[..., 0] = -shifts[:, :-1]
        e[..., 2:] = -beta[:, j, None]
        transposed = root[:, j].mT
        values = _Values(
            e=e * scale,
            utility=np.hstack([shifts[:, -1:], theta]),
            rho=found.rho[:, j].copy(),
            loadings=found.loadings[:, j],
            heights=-log_sigma[:, j] - math.log(2 * math.pi) / 2,
            F=(scale[..., None] * transposed[:, None]).copy(),
        )
        states.append(values)
    return states


class Group:
    """Units in one state that are seen equally often, with outliers together: they need more nodes.

    Its arrays repeat a few units, to fill whole vectors of eight.
    """

    def __init__(self, units: Units, members: Array, nu: float) -> None:
        some = units[np.resize(members, 8 * math.ceil(len(members) / 8))]
        self.members, self.nu, self.state = members, float(nu), int(some.d[0])
        self.sign, self.periods = 2.0 * self.state - 1, float(some.seen[:, 0].sum())
        self.data = np.hstack([some.seen[:, None], some.y[:, None], some.x])
        self.seen, self.r, self.w = some.seen, some.r, np.vstack([np.ones(len(some)), some.w])

    def terms(self, values: _Values) -> Array:
        """Log likelihoods, as (value, unit)."""
        _, gram, spare = self._summaries(values)
        terms = self._integrated(gram, spare)
        return (terms + values.heights @ self.seen)[:, : len(self.members)]

    def slopes(self, values: _Values, selected: int) -> _Values:
        """The derivatives of the units' total in each of ``values``.

        ``selected`` counts the loadings that are free.

        The periods enter a unit's integral only through the few sums in ``gram``. So we difference
        in those, and the chain rule takes one more pass over the periods.
        """
        e, gram, spare = self._summaries(values)
        by_gram = np.zeros_like(gram)
        before = self._integrated(gram.copy(), spare)
        size, n = gram.shape[2], len(self.members)

        def slope_in(a: int, b: int) -> Array:
            moved = gram.copy()
            moved[:, a, b] += _STEP
            return (self._integrated(moved, spare) - before) / _STEP

        for b, a in combinations_with_replacement(range(size), 2):
            slope = slope_in(a, b)
            by_gram[:, a, b] += slope
            by_gram[:, b, a] += slope
        by_gram[..., n:] = 0
        # The loadings enter through their sum of squares, and through the last row.
        by_loadings = by_gram[:, 0, 0].sum(axis=1, keepdims=True) * values.loadings
        for k in range(selected):
            by_loadings[:, k] += slope_in(size, 2 + k)[:, :n].sum(axis=1)
        by_rho = np.empty_like(values.rho)
        by_F = np.zeros_like(values.F)
        _pull_back(values.rho, self.seen, e, values.F, self.r, spare, by_gram, by_rho, by_F)
        return _Values(
            e=(e @ self.data.mT).swapaxes(0, 1),
            utility=by_gram[:, 1, 0] @ self.w.T,
            rho=by_rho,
            loadings=by_loadings,
            heights=np.broadcast_to(self.seen[:, :n].sum(axis=1), values.heights.shape),
            F=by_F,
        )

    def _summaries(self, values: _Values) -> tuple[Array, Array, Array]:
        """The scaled residuals as (period, value, unit), the sums of products, and spare rows.

        The loadings lie in a last row of ``gram``, under the columns of F, and so rotate with them.
        """
        size, n = 2 + self.r.shape[1], self.r.shape[2]
        gram, spare = _aligned(len(values.e), size + 1, size, n), _aligned(max(size + 1, 5), n)
        e = values.e.swapaxes(0, 1) @ self.data
        _products(values.rho, self.seen, e, values.F, self.r, spare, gram)
        gram[:, 1, 0] += values.utility @ self.w
        gram[:, 0, 0] += np.square(values.loadings).sum(axis=1, keepdims=True)
        gram[:, size, :2] = 0
        gram[:, size, 2:] = values.loadings[..., None]
        return e, gram, spare

    def _integrated(self, gram: Array, spare: Array) -> Array:
        """Overwrites ``gram``."""
        return self._by_nodes(gram, spare) if gram.shape[2] > 2 else self._in_closed_form(gram)

    def _by_nodes(self, gram: Array, spare: Array) -> Array:
        size, out = gram.shape[2], _aligned(2, len(gram), gram.shape[3])
        for b, a in [*combinations(range(2, size), 2)] * (1 if size < 5 else size):
            _rotate(gram, a, b, spare)
        grid, effects = rule(self.nu, len(self.data)), (0,) * (size - 2)
        _integrate(gram, effects, self.sign, self.nu, self.periods, grid, spare, out)
        return out[0] + np.log(out[1])

    def _in_closed_form(self, gram: Array) -> Array:
        """A Student-t density with nu degrees of freedom, times a probability with nu + T."""
        nu, T = self.nu, self.periods
        squares, z, variance = gram[:, 1, 1], gram[:, 1, 0], 1 - gram[:, 0, 0]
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
    steps = np.geomspace(1e-5, 10, 2000)
    aliasing = special.loggamma(shape + 2j * math.pi / steps).real - math.lgamma(shape)
    step = float(np.interp(math.log(_TOLERANCE / 2), aliasing, steps))
    top = math.log(special.gammainccinv(shape, _TOLERANCE / 10) / half) - step / 2
    return top, step, math.log(step) + half * math.log(half) - math.lgamma(half) - half


@inlined
def _fill_entries(
    rho: Array, seen: Array, e: Array, F: Array, r: Array, v: int, t: int, entries: Array
) -> None:
    """Write each unit's (rho, e, F r) for value ``v`` and period ``t``, as rows of ``entries``."""
    _, effects, n = r.shape
    weight = rho[v, t]
    for i in range(n):
        entries[0, i], entries[1, i] = weight * seen[t, i], e[t, v, i]
    for a in range(effects):
        for c in range(a, effects):
            weight = F[v, t, a, c]
            for i in range(n):
                before = entries[2 + a, i] if c > a else 0.0
                entries[2 + a, i] = before + weight * r[t, c, i]


@compiled(fastmath=REORDER)
def _products(
    rho: Array, seen: Array, e: Array, F: Array, r: Array, entries: Array, gram: Array
) -> None:
    """Sum over periods the products of each pair of (rho, e, F), in ``gram``'s lower triangle."""
    count, _, size, n = gram.shape
    for v in range(count):
        for t in range(len(seen)):
            _fill_entries(rho, seen, e, F, r, v, t, entries)
            for a in range(size):
                for b in range(a + 1):
                    for i in range(n):
                        before = gram[v, a, b, i] if t else 0.0
                        gram[v, a, b, i] = before + entries[a, i] * entries[b, i]


@compiled(fastmath=REORDER)
def _pull_back(
    rho: Array,
    seen: Array,
    e: Array,
    F: Array,
    r: Array,
    entries: Array,
    by_gram: Array,
    by_rho: Array,
    by_F: Array,
) -> None:
    """The chain rule through `_products`. The derivatives in ``e`` replace it.

    ``by_gram`` is symmetric, with its diagonal doubled.
    """
    count, _, size, n = by_gram.shape
    slope = entries[size]
    for v in range(count):
        for t in range(len(seen)):
            _fill_entries(rho, seen, e, F, r, v, t, entries)
            for a in range(size):
                for b in range(size):
                    for i in range(n):
                        before = slope[i] if b else 0.0
                        slope[i] = before + by_gram[v, a, b, i] * entries[b, i]
                if a == 0:
                    total = 0.0
                    for i in range(n):
                        total += slope[i] * seen[t, i]
                    by_rho[v, t] = total
                elif a == 1:
                    for i in range(n):
                        e[t, v, i] = slope[i]
                else:
                    for c in range(a - 2, size - 2):
                        total = 0.0
                        for i in range(n):
                            total += slope[i] * r[t, c, i]
                        by_F[v, t, a - 2, c] = total


@compiled(fastmath=REORDER)
def _rotate(grams: Array, a: int, b: int, spare: Array) -> None:
    """Make columns ``a > b`` orthogonal in every unit, by one Jacobi rotation."""
    cos, sin, shift = spare[0], spare[1], spare[2]
    for v in range(len(grams)):
        gram = grams[v]
        aa, bb, ab = gram[a, a], gram[b, b], gram[a, b]
        for i in range(len(ab)):
            gap, cross = (aa[i] - bb[i]) / 2, ab[i]
            tan = cross / (gap + math.copysign(math.sqrt(gap * gap + cross * cross) + 1e-150, gap))
            cos[i] = 1 / math.sqrt(1 + tan * tan)
            sin[i] = tan * cos[i]
            shift[i] = tan * cross
        for i in range(len(ab)):  # one row at a time, or the loops would not vectorise
            aa[i] += shift[i]
        for i in range(len(ab)):
            bb[i] -= shift[i]
        for i in range(len(ab)):
            ab[i] = 0.0
        for c in range(len(gram)):
            if c != a and c != b:
                one, other = gram[max(a, c), min(a, c)], gram[max(b, c), min(b, c)]
                for i in range(len(ab)):
                    first, second = one[i], other[i]
                    one[i] = cos[i] * first + sin[i] * second
                    other[i] = cos[i] * second - sin[i] * first


@compiled(fastmath=REORDER)
def _integrate(
    gram: Array,
    effects: tuple,
    sign: float,
    nu: float,
    periods: float,
    grid: tuple,
    spare: Array,
    out: Array,
) -> None:
    """Write each likelihood to ``out`` as ``exp(peak) * total``, each as (value, unit).

    A group walks down the nodes until the integrand's bound is negligible for all its units. Each
    stops adding at its own node: their jumps would together spoil the finite differences. Only
    the length of ``effects`` is used, which the compiler then knows. The loops over units are
    kept short, since a processor then overlaps more of their passes.
    """
    z, rise, factor, variances, going = spare[0], spare[1], spare[2], spare[3], spare[4]
    n, last = len(z), 2 + len(effects)
    for v in range(len(gram)):
        (node, step, constant), peak, total = grid, out[0, v], out[1, v]
        for i in range(n):
            peak[i], total[i], going[i] = -1e300, 0.0, 1.0
        while True:
            lam, spread = math.exp(node), math.exp(-node / 2)
            bound = (
                constant + (nu * (node - math.expm1(node)) + periods * node) / 2 if step else 0.0
            )
            if node < 0 and bound < _WORTH_CHECKING:
                left = 0
                for i in range(n):
                    gap = peak[i] - bound if peak[i] > bound else 0.0
                    more = (decay(gap, True) > _NEGLIGIBLE * total[i]) & (gap < DECAYED)
                    going[i], left = more, left + more
                if not left:
                    break
            for i in range(n):
                squares, mean, shrink = gram[v, 1, 1, i], gram[v, 1, 0, i], going[i]
                variance = (1 - gram[v, 0, 0, i]) * (1 / lam)
                for k in range(2, last):
                    d, fe = 1 / (1 + lam * gram[v, k, k, i]), gram[v, k, 1, i]
                    p = gram[v, k, 0, i] - spread * gram[v, last, k, i]
                    squares, mean = squares - lam * d * fe * fe, mean - lam * d * fe * p
                    variance, shrink = variance + d * p * p, shrink * d
                z[i], rise[i], factor[i], variances[i] = mean, squares, shrink, variance
            for i in range(n):
                index, top = sign * z[i] / math.sqrt(variances[i]), peak[i]
                exponent = bound - (lam * rise[i] + (index * index if index < 0 else 0.0)) / 2
                z[i], rise[i] = index, exponent - top
                peak[i] = exponent if exponent > top else top
            for i in range(n):
                factor[i] = normal_cdf(z[i], True)[0] * math.sqrt(factor[i])
            for i in range(n):
                ratio, up = decay(abs(rise[i]), True), rise[i] > 0
                total[i] = total[i] * (ratio if up else 1.0) + factor[i] * (1.0 if up else ratio)
            if not step:
                break
            node -= step
