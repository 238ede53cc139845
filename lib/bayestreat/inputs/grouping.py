"""Read rows, or counts of people, and collapse them to checked cells."""

import re
from collections.abc import Hashable, Iterable, Sequence, Set
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs.cells import Cells, Records
from bayestreat.inputs.checks import clusters, counts, rank, responses
from bayestreat.inputs.checks.clusters import GivenName
from bayestreat.inputs.messages import Accept, Messages, Rows, reading
from bayestreat.inputs.options import whole
from bayestreat.inputs.rows import categories, codes, columns, complete, constants
from bayestreat.inputs.rows.tables import Table

MAX_GROUPS = 250  # the work grows with the cube of their number
_MIN_PER_VALUE = 10  # with fewer people for each of its values, a column counts as continuous
_SMALL_CELL = 5  # people; the mean of fewer may be far from normal
_FEW_CLUSTERS = 20  # with fewer, cluster-robust intervals are too narrow
_OR_MTE = "or use bt.mte, which takes continuous controls and instruments."


@dataclass(frozen=True)
class Roles:
    """The column that plays each part."""

    outcome: str
    treatment: str
    instrument: str
    counts: str | None = None
    covariates: Sequence[str] = ()
    cluster: str | None = None


def read_cells(
    data: object,
    roles: Roles,
    treated: Hashable | None = None,
    bins: int | None = None,
    accept: Accept = None,
) -> tuple[Cells, Rows]:
    """Check the columns, and collapse the complete rows to cells."""
    with reading(accept) as messages:
        table = Table(data, messages)
        _check_roles(table, roles)
        frame = _columns(table, roles, treated)
        keep = frame.notna().all(axis="columns").to_numpy()
        complete.require_some(frame, keep)
        treatment = columns.labels(table.column(roles.treatment))
        complete.require_both_arms(frame, keep, treatment, [roles.outcome])
        frame = frame[keep]
        count = np.ones(len(frame)) if roles.counts is None else frame[roles.counts].to_numpy()
        frame = frame[count > 0]
        count = count[count > 0]

        _screen(frame, roles, table, messages)
        constant = [name for name in roles.covariates if frame[name].nunique() == 1]
        messages.notes += [constants.left_out(frame[name]) for name in constant]
        varying = tuple(name for name in roles.covariates if name not in constant)
        cells = _cells(frame, count, replace(roles, covariates=varying), bins, messages)
        if roles.counts is not None:
            keys = table.without([roles.outcome, roles.counts]).loc[frame.index]
            is_treated = cells.treated[cells.rows.cell]
            counts.check_not_means(cells.rows, is_treated, roles.outcome, keys, messages)
    if cells.known:
        messages.notes.append(str(cells.known))
    return cells, messages.rows(int(keep.sum()), int((~keep).sum()))


def names_of(covariates: object) -> tuple[GivenName, ...]:
    """``covariates=``, which is one name or any sequence of them."""
    if covariates is None:
        return ()
    if isinstance(covariates, str | pd.DataFrame) or not isinstance(covariates, Iterable):
        return (covariates,)
    given = sorted(covariates, key=str) if isinstance(covariates, Set) else covariates
    return tuple(str(name) if isinstance(name, str) else name for name in given)


def _check_roles(table: Table, roles: Roles) -> None:
    if pd.api.types.is_list_like(roles.instrument):
        raise InputError(
            "gp_mte takes one instrument, by its name. Combine several into one column, or use "
            "bt.mte, which takes any number: bt.mte('y ~ 1', 'd ~ z1 + z2', data)."
        )
    for name in (roles.outcome, roles.treatment, roles.instrument, *roles.covariates):
        is_formula = isinstance(name, str) and re.search(r"[~+(*#]|^[ic]\.", name)
        if is_formula and name not in table.headers:
            raise InputError(
                f"There is no column {name!r}. gp_mte takes the plain names of columns, and a "
                "list of them as covariates. bt.mte takes formulas, and several instruments."
            )


def _screen(frame: pd.DataFrame, roles: Roles, table: Table, messages: Messages) -> None:
    """Every covariate is a category here, so a column of that type is taken as meant."""
    codes.check_amounts(frame[roles.outcome], messages)
    if not columns.is_labels(frame[roles.instrument]):
        codes.check_amounts(frame[roles.instrument], messages)
    others = frame[[roles.instrument, *roles.covariates]]
    responses.check_outcome_is_not_copied(frame[roles.outcome].to_numpy(), roles.outcome, others)
    for name in others:
        if columns.is_labels(frame[name]) and roles.counts is None:
            messages.warnings += categories.stray_levels(frame[name])
            if not columns.is_labels(table.column(name)):
                declare = "use astype('category')"
                messages.warnings += categories.false_categories(frame[name], declare)


def _cells(
    frame: pd.DataFrame, count: Array, roles: Roles, bins: int | None, messages: Messages
) -> Cells:
    # Rows with a count of zero may have been all of one arm.
    arm = columns.binary(frame[roles.treatment]).to_numpy().astype(int)
    instrument = frame[roles.instrument]
    if bins is not None:
        instrument = _binned(instrument, count, whole("bins", bins, 2))
    factors = [_coded(frame[name], count, f"Group them, {_OR_MTE}") for name in roles.covariates]
    factors.append(_coded(instrument, count, f"Pass bins=10, say, to group them, {_OR_MTE}"))
    cluster = None if roles.cluster is None else clusters.numbered(frame[roles.cluster], messages)
    cells = _collapse(factors, arm, frame[roles.outcome].to_numpy(), count, cluster)
    _check_design(cells, roles)
    _check_variation(cells, roles)
    if np.isin(cells.propensity, (0, 1)).all():
        responses.reproduces([roles.instrument], roles.treatment, messages)
    return cells


def cell_warnings(cells: Cells) -> list[str]:
    """Reasons to distrust the normal approximation to the cell means."""
    names = np.array(cells.names, dtype=object)
    uncertain = np.ones(len(names), dtype=bool)
    if cells.known:
        uncertain = cells.treated != cells.known.arm
    small = uncertain & (cells.size < _SMALL_CELL)
    causes = {
        f"hold fewer than {_SMALL_CELL} people": small,
        "have a constant outcome": uncertain & ~small & _is_constant_within(cells, cells.rows.cell),
    }
    warnings = [
        f"Some cells {cause}: {listing(names[which].tolist())}. Their variances lean on the other "
        "cells', and their means may be far from normal. Merge rare values, or use more data."
        for cause, which in causes.items()
        if which.any()
    ]
    if cells.rows.cluster is not None:
        found = cells.rows.cluster.max() + 1
        needed = max(_FEW_CLUSTERS, 2 * len(names))
        if found < needed:
            warnings.append(
                f"There are {found} clusters. The cells' covariance needs about {needed}, "
                "so the intervals may be too narrow."
            )
    return warnings


def _columns(table: Table, roles: Roles, treated: Hashable | None) -> pd.DataFrame:
    read = [
        columns.numeric(table.column(roles.outcome)),
        columns.binary(table.column(roles.treatment), treated),
        *(_discrete(table.column(name)) for name in (roles.instrument, *roles.covariates)),
    ]
    names = [roles.outcome, roles.treatment, roles.instrument, *roles.covariates]
    if roles.counts is not None:
        read.append(counts.read(table.column(roles.counts)))
        names.append(roles.counts)
    if roles.cluster is not None:
        read.append(columns.labels(table.column(roles.cluster)))
        names.append(roles.cluster)
    spellings = [str(series.name) for series in read]
    if repeated := {name for name in spellings if spellings.count(name) > 1}:
        raise InputError(f"{listing(sorted(repeated))} is given twice. Use each column once.")
    return pd.DataFrame(dict(zip(names, read, strict=True)), copy=False)


def _discrete(series: pd.Series) -> pd.Series:
    """Numbers, or labels that ignore case. Text that looks like numbers is refused."""
    if columns.is_numeric(series):
        return columns.exact(series)
    try:
        values = columns.covariate(series)
    except InputError:
        values = columns.labels(series) if columns.is_labels(series) else columns.numeric(series)
    if not columns.is_labels(values):
        return values
    spelling = {str(level).casefold(): level for level in values.cat.categories[::-1]}
    merged = {level: spelling[str(level).casefold()] for level in values.cat.categories}
    return values.map(merged).astype("category")


def _binned(series: pd.Series, count: Array, bins: int) -> pd.Series:
    """The number of each value's bin. The bins hold equal numbers of people, ties permitting."""
    values = columns.numeric(series).to_numpy()
    cuts = min(bins, len(values))
    edges = np.quantile(values, np.arange(1, cuts) / cuts, weights=count, method="inverted_cdf")
    return pd.Series(np.searchsorted(edges, values) + 1, name=f"bin of {series.name}")


def _coded(series: pd.Series, count: Array, remedy: str) -> pd.Categorical:
    values = series.nunique()
    if values == 1:
        raise InputError(f"{series.name!r} takes a single value. It needs at least two.")
    if values > MAX_GROUPS or (values > 2 and count.sum() < _MIN_PER_VALUE * values):
        raise InputError(
            f"{series.name!r} takes {values:,} values among {count.sum():,.0f} people. The limit "
            f"is {MAX_GROUPS} values, with {_MIN_PER_VALUE} people to a value. {remedy}"
        )
    return columns.labels(series).array.rename_categories(lambda level: f"{series.name}={level}")


class _Combinations(NamedTuple):
    """The combinations of some codes that occur, numbered in sorted order."""

    of_row: Array  # each row's combination
    example: Array  # a row that has each combination


def _combinations(*keys: Array) -> _Combinations:
    numbers = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys:
        numbers, _ = pd.factorize(numbers * (int(key.max()) + 1) + key, sort=True)
    example = np.empty(numbers.max() + 1, dtype=np.intp)
    example[numbers] = np.arange(len(numbers))
    return _Combinations(numbers, example)


def _collapse(
    factors: list[pd.Categorical], arm: Array, outcome: Array, count: Array, cluster: Array | None
) -> Cells:
    """``factors`` holds the covariates and then the instrument."""
    *covariates, instrument = factors
    strata = _combinations(np.zeros_like(arm), *(covariate.codes for covariate in covariates))
    groups = _combinations(strata.of_row, instrument.codes)
    if len(groups.example) > MAX_GROUPS:
        raise InputError(
            f"The instrument and the covariates form {len(groups.example):,} groups; the limit is "
            f"{MAX_GROUPS}. Merge values, drop covariates, {_OR_MTE}"
        )
    cells = _combinations(groups.of_row, arm)

    has_level = []
    level_names = []
    level_owner = []
    for owner, covariate in enumerate(covariates):
        for code, name in enumerate(covariate.categories):
            has_level.append(covariate.codes[strata.example] == code)
            level_names.append(name)
            level_owner.append(owner)

    def group_name(row: int) -> str:
        return ", ".join(factor.categories[factor.codes[row]] for factor in factors)

    return Cells(
        rows=Records(cells.of_row, outcome, count, cluster),
        treated=arm[cells.example] == 1,
        group=groups.of_row[cells.example],
        stratum=strata.of_row[groups.example],
        levels=np.array(has_level, dtype=bool).reshape(-1, len(strata.example)).T,
        level_names=level_names,
        level_owner=np.array(level_owner, dtype=int),
        group_names=[group_name(row) for row in groups.example],
    )


def _check_design(cells: Cells, roles: Roles) -> None:
    if len(cells.stratum) == len(cells.levels):
        raise InputError(
            f"{roles.instrument!r} never varies among people who share {listing(roles.covariates)}."
            " Drop the covariate that determines it."
        )
    in_level = cells.levels[cells.stratum[cells.group]]
    for i, name in enumerate(roles.covariates):
        own = cells.level_owner == i
        levels = [level.removeprefix(f"{name}=") for level in compress(cells.level_names, own)]
        untreated = pd.Series(np.where(cells.treated, 0, cells.size) @ in_level[:, own], levels)
        treated = pd.Series(np.where(cells.treated, cells.size, 0) @ in_level[:, own], levels)
        if fault := rank.one_armed(name, untreated, treated):
            raise InputError(fault)
    for arm, people in ((False, "untreated"), (True, "treated")):
        seen = in_level[cells.treated == arm]
        for i in range(len(roles.covariates)):
            so_far = seen[:, cells.level_owner <= i]
            if np.linalg.matrix_rank(so_far) < so_far.shape[1] - i:
                raise InputError(
                    f"Among the {people}, the values of {listing(roles.covariates[: i + 1])} are "
                    "collinear. Drop a covariate, or merge values."
                )


def _check_variation(cells: Cells, roles: Roles) -> None:
    if _is_constant_within(cells, cells.treated[cells.rows.cell].astype(np.intp)).all():
        raise responses.never_varies(roles.outcome)
    cluster = cells.rows.cluster
    if cluster is None:
        return
    if len(_combinations(cells.rows.cell, cluster).example) == len(cells.size):
        raise InputError(
            f"Each cell lies within one value of {roles.cluster!r}, so the variation between "
            "clusters cannot be estimated. Cluster at a finer level."
        )


def _is_constant_within(cells: Cells, by: Array) -> Mask:
    """Whether the outcome takes one value within each code of ``by``."""
    outcome = cells.rows.outcome
    example = np.empty(by.max() + 1)
    example[by] = outcome
    return np.bincount(by, outcome != example[by]) == 0
