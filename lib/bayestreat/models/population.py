"""The groups whose average effects a selection model reports, one value for each draw.

Someone with index a = w'theta is treated when V_D > -a, which has probability F(a), and
E[Y1 - Y0 | x, V_D] = x'(beta1 - beta0) + (omega1 - omega0) V_D. So a group's average effect
needs only its size, its mean x and its mean V_D. Every average here is over the sample's
covariates, with the errors integrated out. In a panel each has one more axis, for the period.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayestreat.arrays import Array, Mask, blocks
from bayestreat.inputs.moves import contrast, subgroups
from bayestreat.inputs.panels import Panel
from bayestreat.inputs.selection import Selection
from bayestreat.models.averaging import Average, Terms
from bayestreat.models.law import Law


@dataclass(frozen=True)
class Group:
    """Part of the population, by draw: E[G], E[G x] and E[G V_D] for its indicator G.

    The methods take any ``parameters`` that have a ``beta_gap`` and an ``omega_gap``.
    """

    share: Array
    x: Array
    v: Array

    def __sub__(self, other: "Group") -> "Group":
        return Group(self.share - other.share, self.x - other.x, self.v - other.v)

    def total_gain(self, parameters: Any) -> Array:
        """E[G (Y1 - Y0)]."""
        return (self.x * parameters.beta_gap).sum(-1) + parameters.omega_gap * self.v

    def effect(self, parameters: Any) -> Array:
        """E[Y1 - Y0 | G = 1]."""
        return self.per_member(self.total_gain(parameters))

    def per_member(self, total: Array) -> Array:
        """From E[G a] to E[a | G = 1], which an empty group lacks."""
        return total / np.where(self.share == 0, np.nan, self.share)

    def mte(self, parameters: Any, v: Array) -> Array:
        """E[Y1 - Y0 | V_D = v] at the group's mean covariates, with ``v`` along a last axis."""
        level = (self.x * parameters.beta_gap).sum(-1) / self.share
        return level[..., None] + parameters.omega_gap[..., None] * v


@dataclass(frozen=True, eq=False)
class Population:
    """The sample's covariates, with one choice equation for each row of ``theta``."""

    selection: Selection
    law: Law
    theta: Array
    among: Mask | Array | None = None  # the outcome's rows that count, or their weights
    parameters: Any = None  # those that go with theta; without them no average is approximated

    @property
    def names(self) -> list[str]:
        """The effects; there is no LATE without an instrument."""
        return ["ATE", "ATT", "ATUT", "LATE"][: 4 if self.selection.instruments.columns else 3]

    @property
    def moved(self) -> tuple[Array, ...]:
        """The treatment equation's basis at the two values that define the LATE, if any do."""
        s = self.selection
        return contrast(s).designs(s) if s.instruments.columns else ()

    def effect(self, name: str, parameters: Any) -> Array:
        return self.group(name).effect(parameters)

    def effects(self, parameters: Any) -> dict[str, Array]:
        return {name: self.effect(name, parameters) for name in self.names}

    def effects_by(self, by: str, parameters: Any) -> dict[Hashable, dict[str, Array]]:
        """The effects at each value of a control."""
        parts = subgroups(self.selection, by).items()
        return {level: replace(self, among=rows).effects(parameters) for level, rows in parts}

    def iv_effect(self, weights: Array, parameters: Any) -> Array:
        """What 2SLS estimates if the model is true, given its weight on each of the outcome's rows.

        The weights are orthogonal to x, so Y_0 drops out of h'E[y] / h'E[d], and leaves an ATT.
        """
        return replace(self, among=weights).effect("ATT", parameters)

    def group(self, name: str) -> Group:
        """Everybody, the treated, the untreated or the compliers, by their effect's name."""
        if name == "LATE":
            return self._compliers
        if name == "ATT":
            return self._treated
        return self._everybody if name == "ATE" else self._everybody - self._treated

    def takers(self, w: Array, other: Array | None = None) -> Group:
        """Those treated when the treatment equation's basis is ``w``.

        Given an ``other`` basis, those whose choice differs, in either direction, between the
        two.
        """
        if other is None:
            return self._group(self.law.cdf_and_tail_moment, w)
        gap = w[0] - other[0]
        if any(np.abs(w[r] - other[r] - gap).max() > 1e-10 for r in blocks(*w.shape)):
            return self._group(self._either_way, w, other)
        # Every index moves by one amount. Per unit of it, the group has no kink and is never empty.
        return self._group(self._secant, w, other, scale=np.abs(self.theta @ gap)[:, None])

    def net_takers(self, w: Array, other: Array) -> Group:
        """Those treated at the basis ``w``, less those treated at the ``other``."""
        return self._group(self._net, w, other)

    def _net(self, index: Array, other: Array) -> list[Array]:
        above = self.law.cdf_and_tail_moment
        return [a - b for a, b in zip(above(index), above(other), strict=True)]

    def _either_way(self, index: Array, other: Array) -> list[Array]:
        chance, moment = self._net(index, other)
        return [np.abs(chance), np.sign(chance) * moment]

    def _secant(self, index: Array, other: Array) -> list[Array]:
        step = np.where(index == other, 1, index - other)
        return [change / step for change in self._net(index, other)]

    def _group(self, terms: Terms, *designs: Array, scale: Array | float = 1) -> Group:
        """The group for which ``terms`` gives a unit's E[G] and E[G V_D], from its indices."""
        covariates, psi = self._covariates(), self.parameters
        flat, seen = (a.reshape(len(a), -1) for a in (covariates, covariates[..., 0].copy()))
        average, counted = Average(terms, designs, (flat, seen)), np.flatnonzero(seen.any(axis=1))
        if 0 < len(counted) < len(seen):
            average = average.among(counted)

        def group(table: Array) -> Group:
            means, v = np.hsplit(table * scale * len(counted) / len(seen), [flat.shape[1]])
            means = means.reshape(-1, *covariates.shape[1:])
            return Group(means[..., 0], means[..., 1:], v.reshape(means.shape[:-1]))

        def reported(table: Array) -> Array:
            g = group(table)
            level = replace(g, v=0 * g.v).effect(psi)
            return np.column_stack([g.share, g.total_gain(psi), g.effect(psi), level])

        return group(average.exact(self.theta) if psi is None else average.at(self.theta, reported))

    def _covariates(self) -> Array:
        """For each unit, a one and then its x; or zeros, in a period that it misses."""
        s = self.selection
        rows = np.column_stack([np.ones(len(s.y)), s.x.basis])
        if self.among is not None:
            rows *= self.among[:, None]
        return s.spread(rows).transpose(2, 0, 1) if isinstance(s, Panel) else rows

    @cached_property
    def _everybody(self) -> Group:
        mean = self._covariates().mean(axis=0, keepdims=True)
        return Group(mean[..., 0], mean[..., 1:], 0 * mean[..., 0])

    @cached_property
    def _treated(self) -> Group:
        return self.takers(self.selection.w.basis)

    @cached_property
    def _compliers(self) -> Group:
        return self.takers(*self.moved)
