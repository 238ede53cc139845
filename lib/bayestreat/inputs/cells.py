"""Cells, for a model that sees the data through group means, and their sampling error.

A *stratum* is one combination of the covariates, a *group* is one value of the instrument in one
stratum, and a *cell* is the treated, or the untreated, of one group.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bayestreat.arrays import Array, Mask

# An arm is constant by its nature only if it would have had this many other outcomes, had they been
# as common as in the other arm.
_MIN_EXPECTED_OTHERS = 20
# Each cell's variance borrows this many degrees of freedom from the pooled variance. That is
# invisible in a large cell, and keeps a cell of one person, or of one value, from looking exact.
_BORROWED = 2.0
_ROUNDING = 1e-8  # of the outcome's standard deviation


@dataclass(frozen=True)
class Records:
    """The data row by row. A row stands for ``count`` people."""

    cell: Array
    outcome: Array
    count: Array
    cluster: Array | None


@dataclass(frozen=True)
class Known:
    """An arm whose outcome is one ``value`` by its nature, as earnings are 0 without a job."""

    arm: int
    value: float

    @classmethod
    def find(cls, y: Array, treated: Mask, count: Array) -> "Known | None":
        """A constant arm, unless chance could have made it so, as it can with a rare event."""
        for arm in (0, 1):
            own = treated == arm
            if np.ptp(y[own]) == 0:
                value = y[own][0]
                share_of_others = np.average(y[~own] != value, weights=count[~own])
                if share_of_others * count[own].sum() >= _MIN_EXPECTED_OTHERS:
                    return cls(arm, float(value))
        return None

    def __str__(self) -> str:
        people = "treated" if self.arm == 1 else "untreated"
        state = "with" if self.arm == 1 else "without"
        return (
            f"The outcome is always {self.value:g} among the {people}, so it is taken as known to "
            f"be that for everybody {state} treatment."
        )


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
    def known(self) -> Known | None:
        """A constant arm. It needs several cells, to show that the instrument does not move it."""
        found = Known.find(self.rows.outcome, self.treated[self.rows.cell], self.rows.count)
        return found if found and (self.treated == found.arm).sum() > 1 else None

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
        """The share treated in each group."""
        return np.bincount(self.group, np.where(self.treated, self.size, 0)) / self.group_size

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
        return float(within) if within > _ROUNDING * self.outcome_sd else self.outcome_sd

    @cached_property
    def dummies(self) -> Array:
        """Each stratum's indicators of the covariates' levels, less their shares in the sample."""
        return self.levels - self.share @ self.levels[self.stratum]

    @property
    def level_dummies(self) -> Array:
        """``dummies`` for each level in turn, with the other covariates at their shares."""
        centred = np.eye(len(self.level_names)) - self.share @ self.levels[self.stratum]
        is_same_covariate = self.level_owner[:, None] == self.level_owner
        return np.where(is_same_covariate, centred, 0)


def score_products(cells: Cells, residual: Array) -> Array:
    """Sum ``e e'`` over independent units, where ``e`` totals a unit's residuals in each cell."""
    rows = cells.rows
    if rows.cluster is None:
        return np.diag(np.bincount(rows.cell, rows.count * residual**2, minlength=len(cells.size)))
    totals = csr_array((rows.count * residual, (rows.cluster, rows.cell)))
    return (totals.T @ totals).toarray()


def outcome_variances(cells: Cells) -> Array:
    """The variance of one outcome in each cell."""
    return (cells.squares + _BORROWED * cells.residual_sd**2) / (cells.size - 1 + _BORROWED)


def mean_covariance(cells: Cells) -> Array:
    """The covariance of the cell means: Opper's (29) over the cell's size, or cluster-robust."""
    if cells.rows.cluster is None:
        return np.diag(outcome_variances(cells) / cells.size)
    return _cluster_robust_covariance(cells)


def _cluster_robust_covariance(cells: Cells) -> Array:
    """The sandwich, with each cell's variance shrunk a little towards a pooled one."""
    rows = cells.rows
    sandwich = score_products(cells, rows.outcome - cells.mean[rows.cell])
    sandwich /= np.outer(cells.size, cells.size)
    people = csr_array((rows.count, (rows.cluster, rows.cell)))
    clusters = (people > 0).sum(axis=0)  # in each cell

    cluster_variance = (clusters**2 * np.diag(sandwich)).sum() / max((clusters - 1).sum(), 1)
    pooled = np.maximum(cluster_variance / clusters, cells.residual_sd**2 / cells.size)
    freedom = clusters - 1 + _BORROWED
    own = np.sqrt(clusters / freedom)
    return np.outer(own, own) * sandwich + np.diag(_BORROWED * pooled / freedom)
