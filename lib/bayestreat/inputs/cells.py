"""Cells, for a model that sees the data through group means.

A *stratum* is one combination of the covariates, a *group* is one value of the instrument in one
stratum, and a *cell* is the treated, or the untreated, of one group.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestreat.arrays import Array, Mask


@dataclass(frozen=True)
class Records:
    """The data row by row. A row stands for ``count`` people."""

    cell: Array
    outcome: Array
    count: Array
    cluster: Array | None


@dataclass(frozen=True)
class Cells:
    """The rows, the cells that they fall in, and each cell's moments. No cell is empty."""

    rows: Records
    treated: Mask  # of each cell
    group: Array  # of each cell
    stratum: Array  # of each group
    levels: Mask  # (strata, levels of every covariate)
    level_names: list[str]
    level_owner: Array  # the covariate of each level
    group_names: list[str]

    @property
    def names(self) -> list[str]:
        arms = np.where(self.treated, "treated", "untreated")
        return [f"{self.group_names[g]}, {arm}" for g, arm in zip(self.group, arms, strict=True)]

    @cached_property
    def size(self) -> Array:
        return np.bincount(self.rows.cell, self.rows.count)

    @cached_property
    def mean(self) -> Array:
        return np.bincount(self.rows.cell, self.rows.count * self.rows.outcome) / self.size

    @cached_property
    def squares(self) -> Array:
        """Each cell's sum of squares about its mean."""
        rows = self.rows
        return np.bincount(rows.cell, rows.count * (rows.outcome - self.mean[rows.cell]) ** 2)

    @cached_property
    def group_size(self) -> Array:
        return np.bincount(self.group, self.size)

    @cached_property
    def share(self) -> Array:
        return self.group_size / self.people

    @cached_property
    def propensity(self) -> Array:
        return np.bincount(self.group, self.size * self.treated) / self.group_size

    @property
    def people(self) -> int:
        return int(self.size.sum())

    @property
    def outcome_mean(self) -> float:
        return float(self.size @ self.mean / self.people)

    @property
    def outcome_sd(self) -> float:
        between = self.size @ (self.mean - self.outcome_mean) ** 2
        return float(np.sqrt((self.squares.sum() + between) / (self.people - 1)))

    @property
    def residual_sd(self) -> float:
        """The standard deviation within cells, or the outcome's own if no cell varies."""
        within = np.sqrt(self.squares.sum() / max(self.people - len(self.size), 1))
        return float(within) if within > 1e-8 * self.outcome_sd else self.outcome_sd

    @cached_property
    def dummies(self) -> Array:
        """Each stratum's indicators of the covariates' levels, less their shares in the sample."""
        return self.levels - self.share @ self.levels[self.stratum]

    @property
    def level_dummies(self) -> Array:
        """``dummies`` for each level in turn, with the other covariates at their shares."""
        centred = np.eye(len(self.level_names)) - self.share @ self.levels[self.stratum]
        return centred * (self.level_owner[:, None] == self.level_owner)
