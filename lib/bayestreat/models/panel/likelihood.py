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

The rotation does not depend on ``lam``, so a node costs a few operations, in `panel.loops`.
Without random effects the integral over ``lam`` has a closed form, and needs no nodes.
"""

import math
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array, blocks
from bayestreat.inputs.panels import Units
from bayestreat.mcmc import logcdf
from bayestreat.models.law import Law
from bayestreat.models.panel import loops
from bayestreat.models.panel.loops import FIRST_F, RHO, E
from bayestreat.models.panel.model import Model, ZetaPrior
from bayestreat.models.panel.selection import Correlations

_WIDTH = 256  # a group of at most so many units stays in the cache while the values go by
_TERMS_AT_ONCE = 2**14  # values times units, likewise
_SLOPES_AT_ONCE = 2**17  # values times units times periods
_VECTOR = 8  # numbers in a cache line, and in the widest vector instruction
_FIRST_X = 2  # the position of x among a group's ``data``, after ``seen`` and y
_STEP = 1e-6  # in a sum of products, for its forward difference


class Likelihood:
    """The log likelihood at a batch of values, with G given by its Cholesky factor."""

    def __init__(self, model: Model) -> None:
        self.model = model
        units = model.units
        kinds = 2 * units.seen.sum(axis=0) + units.d
        by_outlier = np.argsort(np.square(units.y).sum(axis=0).round(3), kind="stable")
        self.groups = []
        for kind in np.unique(kinds):
            alike = by_outlier[kinds[by_outlier] == kind]
            for members in np.array_split(alike, math.ceil(len(alike) / _WIDTH)):
                self.groups.append(Group(units, members, model.nu))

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
            terms = np.empty((len(zeta), len(group.members)))
            for at in blocks(len(zeta), len(group.members), cells=_TERMS_AT_ONCE):
                terms[at] = group.terms(states[group.state].at(at))
            yield group, terms

    def gradient(self, coefficients: Array, zeta: Array, root: Array) -> tuple[Array, Array, Array]:
        """The derivatives in each argument. Only ``root``'s lower triangle has any."""
        prior = self.model.prior.zeta
        states = _values(self.model, coefficients, zeta, root)
        beta, theta = self.model.split(coefficients)
        log_sigma = prior.log_sigma(zeta)
        root = prior.by_state(root)
        by_beta = np.zeros(beta.shape)
        by_theta = np.zeros(theta.shape)
        by_log_sigma = np.zeros(log_sigma.shape)
        by_rho = np.zeros(log_sigma.shape)
        by_root = np.zeros(root.shape)
        by_loadings = np.zeros((len(zeta), 2, root.shape[-1]))
        for group in self.groups:
            j = group.state
            for at in blocks(len(zeta), group.seen.size, cells=_SLOPES_AT_ONCE):
                values = states[j].at(at)
                slopes = group.slopes(values, prior.selected)
                scale = np.exp(-log_sigma[at, j])
                by_beta[at, j] -= np.einsum("vt,vtc->vc", scale, slopes.e[..., _FIRST_X:])
                by_theta[at] += slopes.utility[:, 1:]
                by_rho[at, j] += slopes.rho
                by_loadings[at, j] += slopes.loadings
                by_root[at, j] += np.einsum("vt,vtac->vca", scale, slopes.F)
                by_log_sigma[at, j] -= slopes.log_constants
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

    def linear_part(zeta: Array, root: Array) -> Array:
        found = prior.correlations(zeta, root)
        return np.vecdot(slopes.rho, found.rho) + np.vecdot(slopes.loadings, found.loadings)

    before = linear_part(zeta, root)
    steps = _STEP * np.eye(zeta.shape[-1])
    after = linear_part(zeta + steps[:, None, None], root)  # (step, value, state)
    by_zeta = np.moveaxis(after - before, 0, -1) / _STEP

    by_root = np.zeros(root.shape)
    for row, column in zip(*np.tril_indices(root.shape[-1]), strict=True):
        moved = root.copy()
        moved[..., row, column] += _STEP
        by_root[..., row, column] = (linear_part(zeta, moved) - before) / _STEP
    return by_zeta, by_root


class _Values(NamedTuple):
    """One state's parameters, as weights on a `Group`'s arrays. The first axis is the value."""

    e: Array  # on each period's (seen, y, x)
    utility: Array  # on (1, w)
    rho: Array
    loadings: Array
    log_constants: Array  # the log density's constant, for each period
    F: Array  # on r, as (value, period, effect, column)

    def at(self, values: slice) -> "_Values":
        return _Values(*(part[values] for part in self))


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
        e = np.ones((len(zeta), prior.periods, _FIRST_X + beta.shape[2]))
        e[..., 0] = -shifts[:, :-1]
        e[..., _FIRST_X:] = -beta[:, j, None]
        transposed = root[:, j].mT
        values = _Values(
            e=e * scale,
            utility=np.hstack([shifts[:, -1:], theta]),
            rho=found.rho[:, j].copy(),
            loadings=found.loadings[:, j],
            log_constants=-log_sigma[:, j] - math.log(2 * math.pi) / 2,
            F=(scale[..., None] * transposed[:, None]).copy(),
        )
        states.append(values)
    return states


class Group:
    """Units in one state that are seen equally often, with outliers together: they need more nodes.

    Its arrays repeat a few units, to fill whole vectors of eight.
    """

    def __init__(self, units: Units, members: Array, nu: float) -> None:
        some = units[np.resize(members, _VECTOR * math.ceil(len(members) / _VECTOR))]
        self.members = members
        self.nu = float(nu)
        self.state = int(some.d[0])
        self.sign = 2.0 * self.state - 1
        self.periods = float(some.seen[:, 0].sum())
        self.data = np.hstack([some.seen[:, None], some.y[:, None], some.x])
        self.seen = some.seen
        self.r = some.r
        self.w = np.vstack([np.ones(len(some)), some.w])

    @property
    def covariates(self) -> tuple[Array, Array]:
        """The members' x, as (period, column, unit), and their w, as (column, unit)."""
        n = len(self.members)
        return self.data[:, _FIRST_X:, :n], self.w[1:, :n]

    def terms(self, values: _Values) -> Array:
        """Log likelihoods, as (value, unit)."""
        _, gram, spare = self._summaries(values)
        terms = self._integrated(gram, spare)
        return (terms + values.log_constants @ self.seen)[:, : len(self.members)]

    def slopes(self, values: _Values, selected: int) -> _Values:
        """The derivatives of the units' total in each of ``values``.

        ``selected`` counts the loadings that are free.

        The periods enter a unit's integral only through the few sums in ``gram``. So we difference
        in those, and the chain rule takes one more pass over the periods.
        """
        e, gram, spare = self._summaries(values)
        by_gram = np.zeros_like(gram)
        before = self._integrated(gram.copy(), spare)
        size = gram.shape[2]
        n = len(self.members)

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
        by_loadings = by_gram[:, RHO, RHO].sum(axis=1, keepdims=True) * values.loadings
        for k in range(selected):
            by_loadings[:, k] += slope_in(size, FIRST_F + k)[:, :n].sum(axis=1)
        by_rho = np.empty_like(values.rho)
        by_F = np.zeros_like(values.F)
        loops.pull_back(values.rho, self.seen, e, values.F, self.r, spare, by_gram, by_rho, by_F)
        return _Values(
            e=(e @ self.data.mT).swapaxes(0, 1),
            utility=by_gram[:, E, RHO] @ self.w.T,
            rho=by_rho,
            loadings=by_loadings,
            log_constants=np.broadcast_to(self.seen[:, :n].sum(axis=1), values.log_constants.shape),
            F=by_F,
        )

    def _summaries(self, values: _Values) -> tuple[Array, Array, Array]:
        """The scaled residuals as (period, value, unit), `loops`' ``gram``, and spare rows."""
        _, effects, n = self.r.shape
        size = FIRST_F + effects
        gram = _aligned(len(values.e), size + 1, size, n)
        spare = _aligned(max(size + 1, loops.SPARE_ROWS), n)
        e = values.e.swapaxes(0, 1) @ self.data
        loops.products(values.rho, self.seen, e, values.F, self.r, spare, gram)
        gram[:, E, RHO] += values.utility @ self.w
        gram[:, RHO, RHO] += np.square(values.loadings).sum(axis=1, keepdims=True)
        gram[:, size, :FIRST_F] = 0
        gram[:, size, FIRST_F:] = values.loadings[..., None]  # so that they rotate with F
        return e, gram, spare

    def _integrated(self, gram: Array, spare: Array) -> Array:
        """Overwrites ``gram``."""
        has_random_effects = gram.shape[2] > FIRST_F
        return self._by_nodes(gram, spare) if has_random_effects else self._in_closed_form(gram)

    def _by_nodes(self, gram: Array, spare: Array) -> Array:
        count, _, size, n = gram.shape
        effects = size - FIRST_F
        rounds = 1 if effects <= 2 else size  # with more, each rotation disturbs the others
        for _ in range(rounds):
            for b, a in combinations(range(FIRST_F, size), 2):
                loops.rotate(gram, a, b, spare)
        rule = loops.rule(self.nu, len(self.data))
        log_scales, totals = _aligned(2, count, n)
        loops.integrate(
            gram, (0,) * effects, self.sign, self.nu, self.periods, rule, spare, log_scales, totals
        )
        return log_scales + np.log(totals)

    def _in_closed_form(self, gram: Array) -> Array:
        """A Student-t density with nu degrees of freedom, times a probability with nu + T."""
        nu = self.nu
        T = self.periods
        squares = gram[:, E, E]
        mean = gram[:, E, RHO]
        variance = 1 - gram[:, RHO, RHO]
        if nu > loops.NORMAL:
            return logcdf.normal()(self.sign * mean / np.sqrt(variance)) - squares / 2
        spread = 1 + squares / nu
        z = self.sign * math.sqrt(1 + T / nu) * mean / np.sqrt(variance * spread)
        constant = math.lgamma((nu + T) / 2) - math.lgamma(nu / 2) - T / 2 * math.log(nu / 2)
        log_F = logcdf.student(nu + T)(z)
        underflowed = log_F == -np.inf
        if underflowed.any():  # there F's leading term serves
            far = z[underflowed]
            log_F[underflowed] = Law(nu + T).log_pdf(far) + np.log(-1 / far - far / (nu + T))
        return constant + log_F - (nu + T) / 2 * np.log(spread)


def _aligned(*shape: int) -> Array:
    """An empty array that starts a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    space = np.empty(size + _VECTOR)
    start = -(space.ctypes.data // space.itemsize) % _VECTOR
    return space[start : start + size].reshape(shape)
