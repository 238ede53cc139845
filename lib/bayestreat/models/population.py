"""The groups whose average effects a selection model reports, one value for each draw.

Someone with index a = w'theta is treated when V_D > -a, which has probability F(a), and
E[Y1 - Y0 | x, V_D] = x'(beta1 - beta0) + (omega1 - omega0) V_D. So a group's average effect
needs only its size, its mean x and its mean V_D. Every average here is over the sample's
covariates, with the errors integrated out. In a panel each has one more axis, for the period.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from bayestreat.arrays import Array, Mask, blocks
from bayestreat.inputs.moves import contrast, subgroups
from bayestreat.inputs.panels import Panel
from bayestreat.inputs.selection import Selection
from bayestreat.models.averaging import Average, Terms
from bayestreat.models.law import Law

_SAME_SHIFT = 1e-10  # on an orthonormal basis; two shifts that are closer differ only by rounding


class Gaps(Protocol):
    """What an effect needs of a model's parameters, by draw."""

    @property
    def beta_gap(self) -> Array:
        """beta1 - beta0."""

    @property
    def omega_gap(self) -> Array:
        """omega1 - omega0."""


@dataclass(frozen=True)
class Group:
    """Part of the population, by draw: E[G], E[G x] and E[G V_D] for its indicator G."""

    share: Array
    x: Array
    v: Array

    def __sub__(self, other: "Group") -> "Group":
        return Group(self.share - other.share, self.x - other.x, self.v - other.v)

    def total_gain(self, parameters: Gaps) -> Array:
        """E[G (Y1 - Y0)]."""
        return (self.x * parameters.beta_gap).sum(-1) + parameters.omega_gap * self.v

    def effect(self, parameters: Gaps) -> Array:
        """E[Y1 - Y0 | G = 1]."""
        return self.per_member(self.total_gain(parameters))

    def per_member(self, total: Array) -> Array:
        """From E[G a] to E[a | G = 1], which is NaN for an empty group."""
        return total / np.where(self.share == 0, np.nan, self.share)

    def mte(self, parameters: Gaps, v: Array) -> Array:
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
    parameters: Gaps | None = None  # the draws that go with theta; None makes every average exact

    @property
    def names(self) -> list[str]:
        """The effects; there is no LATE without an instrument."""
        if self.selection.instruments.columns:
            return ["ATE", "ATT", "ATUT", "LATE"]
        return ["ATE", "ATT", "ATUT"]

    @property
    def moved(self) -> tuple[Array, ...]:
        """The treatment equation's basis at the two values that define the LATE, if any do."""
        s = self.selection
        return contrast(s).designs(s) if s.instruments.columns else ()

    def effect(self, name: str, parameters: Gaps) -> Array:
        return self.group(name).effect(parameters)

    def effects(self, parameters: Gaps) -> dict[str, Array]:
        return {name: self.effect(name, parameters) for name in self.names}

    def effects_by(self, by: str, parameters: Gaps) -> dict[Hashable, dict[str, Array]]:
        """The effects at each value of a control."""
        parts = subgroups(self.selection, by).items()
        return {level: replace(self, among=rows).effects(parameters) for level, rows in parts}

    def iv_effect(self, weights: Array, parameters: Gaps) -> Array:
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
        if name == "ATE":
            return self._everybody
        return self._everybody - self._treated

    def takers(self, w: Array, other: Array | None = None) -> Group:
        """Those treated when the treatment equation's basis is ``w``.

        Given an ``other`` basis, those whose choice differs, in either direction, between the
        two.
        """
        if other is None:
            return self._group(self.law.cdf_and_tail_moment, w)
        gap = w[0] - other[0]
        deviations = (np.abs(w[rows] - other[rows] - gap).max() for rows in blocks(*w.shape))
        if any(deviation > _SAME_SHIFT for deviation in deviations):
            return self._group(self._either_way, w, other)
        # Every index moves by the same amount. Per unit of that amount, the group is smooth in
        # theta and never empty, so its averages are easier to approximate.
        shift = np.abs(self.theta @ gap)
        return self._group(self._secant, w, other, scale=shift[:, None])

    def net_takers(self, w: Array, other: Array) -> Group:
        """Those treated at the basis ``w``, less those treated at the ``other``."""
        return self._group(self._net, w, other)

    def _net(self, index: Array, other: Array) -> list[Array]:
        """E[G] and E[G V_D] for those treated at ``index``, less those at the ``other``."""
        chance, moment = self.law.cdf_and_tail_moment(index)
        other_chance, other_moment = self.law.cdf_and_tail_moment(other)
        return [chance - other_chance, moment - other_moment]

    def _either_way(self, index: Array, other: Array) -> list[Array]:
        """As `_net`, but a switch in either direction adds to the group."""
        chance, moment = self._net(index, other)
        return [np.abs(chance), np.sign(chance) * moment]

    def _secant(self, index: Array, other: Array) -> list[Array]:
        """As `_net`, per unit of the change in the index."""
        step = np.where(index == other, 1, index - other)
        return [change / step for change in self._net(index, other)]

    def _group(self, terms: Terms, *designs: Array, scale: Array | float = 1) -> Group:
        """The group for which ``terms`` gives a unit's E[G] and E[G V_D], from its indices."""
        covariates = self._covariates()
        units = len(covariates)
        chance_weights = covariates.reshape(units, -1)  # these give E[G] and E[G x]
        moment_weights = covariates[..., 0].copy().reshape(units, -1)  # these give E[G V_D]
        average = Average(terms, designs, (chance_weights, moment_weights))
        counted = np.flatnonzero(moment_weights.any(axis=1))
        if 0 < len(counted) < units:
            average = average.among(counted)

        def as_group(table: Array) -> Group:
            over_all_units = table * scale * len(counted) / units
            means, v = np.hsplit(over_all_units, [chance_weights.shape[1]])
            means = means.reshape(-1, *covariates.shape[1:])
            return Group(share=means[..., 0], x=means[..., 1:], v=v.reshape(means.shape[:-1]))

        psi = self.parameters
        if psi is None:
            return as_group(average.exact(self.theta))
        return as_group(average.at(self.theta, lambda table: self._reported(as_group(table), psi)))

    def _reported(self, group: Group, psi: Gaps) -> Array:
        """All that a fit reports of a group, and so all that must be accurate."""
        effect_through_x = replace(group, v=np.zeros_like(group.v)).effect(psi)
        columns = [group.share, group.total_gain(psi), group.effect(psi), effect_through_x]
        return np.column_stack(columns)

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
        share = mean[..., 0]
        return Group(share, x=mean[..., 1:], v=np.zeros_like(share))

    @cached_property
    def _treated(self) -> Group:
        return self.takers(self.selection.w.basis)

    @cached_property
    def _compliers(self) -> Group:
        return self.takers(*self.moved)
