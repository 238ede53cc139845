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

from bayestreat.arrays import Array, Mask, distinct, tiles
from bayestreat.inputs.panels import Panel
from bayestreat.inputs.selection import Selection, contrast, subgroups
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
        """E[Y1 - Y0 | G = 1], which an empty group lacks."""
        return self.total_gain(parameters) / np.where(self.share == 0, np.nan, self.share)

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
    among: Mask | None = None  # the outcome's rows that count; by default all

    @property
    def names(self) -> list[str]:
        """The effects; there is no LATE without an instrument."""
        return ["ATE", "ATT", "ATUT", "LATE"][: 4 if self.selection.instruments else 3]

    @property
    def moved(self) -> tuple[Array, ...]:
        """The treatment equation's basis at the two values that define the LATE, if any do."""
        s = self.selection
        return contrast(s).designs(s) if s.instruments else ()

    def effects(self, parameters: Any) -> dict[str, Array]:
        return {name: self.group(name).effect(parameters) for name in self.names}

    def effects_by(self, by: str, parameters: Any) -> dict[Hashable, dict[str, Array]]:
        """The effects at each value of a control."""
        parts = subgroups(self.selection, by).items()
        return {level: replace(self, among=rows).effects(parameters) for level, rows in parts}

    def group(self, name: str) -> Group:
        """Everybody, the treated, the untreated or the compliers, by their effect's name."""
        if name == "LATE":
            return self._compliers
        if name == "ATT":
            return self._treated
        mean = self._covariates().mean(axis=0, keepdims=True)
        everybody = Group(mean[..., 0], mean[..., 1:], 0 * mean[..., 0])
        return everybody if name == "ATE" else everybody - self._treated

    def takers(self, w: Array, other: Array | None = None) -> Group:
        """Those treated when the treatment equation's basis is ``w``.

        Given an ``other`` basis, those whose choice differs, in either direction, between the
        two. A Metropolis chain repeats draws and a survey repeats rows: each is worked out once.
        """
        thetas, position = distinct(self.theta)
        kinds, kind = distinct(w if other is None else np.hstack([w, other]))
        covariates, above = self._covariates(), self.law.cdf_and_tail_moment
        totals = np.zeros((len(kinds), *covariates.shape[1:]))
        np.add.at(totals, kind, covariates)
        flat, seen = (a.reshape(len(kinds), -1).copy() for a in (totals, totals[..., 0]))
        sums, v = (np.zeros((len(thetas), a.shape[1])) for a in (flat, seen))
        first, second = np.split(kinds.T.copy(), [w.shape[1]])
        for draws, rows in tiles(len(thetas), len(kinds), cells=15_000):  # it has many temporaries
            chance, moment = above(thetas[draws] @ first[:, rows])
            if other is not None:
                other_chance, other_moment = above(thetas[draws] @ second[:, rows])
                chance -= other_chance
                chance, moment = np.abs(chance), np.sign(chance) * (moment - other_moment)
            sums[draws] += chance @ flat[rows]
            v[draws] += moment @ seen[rows]
        means = sums[position].reshape(-1, *covariates.shape[1:]) / len(w)
        share = means[..., 0]
        return Group(share, means[..., 1:], v[position].reshape(share.shape) / len(w))

    def _covariates(self) -> Array:
        """For each unit, a one and then its x; or zeros, in a period that it misses."""
        s = self.selection
        rows = np.column_stack([np.ones(len(s.y)), s.x.basis])
        if self.among is not None:
            rows *= self.among[:, None]
        return s.spread(rows).transpose(2, 0, 1) if isinstance(s, Panel) else rows

    @cached_property
    def _treated(self) -> Group:
        return self.takers(self.selection.w.basis)

    @cached_property
    def _compliers(self) -> Group:
        return self.takers(*self.moved)
