"""Rows or counts -> checked cells."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs import columns, frames, screening
from bayestreat.inputs.cells import Cells, Records
from bayestreat.inputs.options import whole

MOST_GROUPS = 250
_LEAST_PER_VALUE = 10  # with fewer people for each of its values, a column counts as continuous
_SMALL_CELL = 5
_FEW_CLUSTERS = 20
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
    data: Any, roles: Roles, treated: Hashable | None = None, bins: int | None = None
) -> tuple[Cells, frames.Rows]:
    """Check the columns, and collapse the complete rows to cells."""
    with frames.reading(data) as (given, doubts):
        _check_roles(given, roles)
        frame, used = _complete(given, roles, treated)
        count = np.ones(len(frame)) if roles.counts is None else frame[roles.counts].to_numpy()
        frame, count = frame[count > 0], count[count > 0]
        doubts += _screened(frame, roles, given)
        constant = [name for name in roles.covariates if frame[name].nunique() == 1]
        notes = [screening.left_out(frame[name]) for name in constant]
        varying = tuple(name for name in roles.covariates if name not in constant)
        cells = _cells(frame, count, replace(roles, covariates=varying), bins)
    return cells, used.remarking(doubts, [*notes, *[str(cells.known)] * bool(cells.known)])


def _check_roles(frame: pd.DataFrame, roles: Roles) -> None:
    if pd.api.types.is_list_like(roles.instrument):
        raise InputError(
            "gp_mte takes one instrument, by its name. Combine several into one column, or use "
            "bt.mte, which takes any number: bt.mte('y ~ 1', 'd ~ z1 + z2', data)."
        )
    for name in (roles.outcome, roles.treatment, roles.instrument, *roles.covariates):
        if isinstance(name, str) and name not in frame and re.search(r"[~+(*#]|^[ic]\.", name):
            raise InputError(
                f"There is no column {name!r}. gp_mte takes the plain names of columns, and a "
                "list of them as covariates. bt.mte takes formulas, and several instruments."
            )


def _screened(frame: pd.DataFrame, roles: Roles, given: pd.DataFrame) -> list[str]:
    """Every covariate is a category here, so a column of that type is taken as meant."""
    doubts = screening.missing_codes(frame[roles.outcome])
    for name in (roles.instrument, *roles.covariates):
        if frame[name].dtype != "category":
            doubts += screening.missing_codes(frame[name]) if name == roles.instrument else []
        elif roles.counts is None:
            doubts += screening.stray_levels(frame[name])
            if given[name].dtype != "category":
                doubts += screening.false_categories(frame[name], "use astype('category')")
    return doubts


def _cells(frame: pd.DataFrame, count: Array, roles: Roles, bins: int | None) -> Cells:
    # Dropping rows may have removed one of the treatment's two values.
    arm = columns.binary(frame[roles.treatment]).to_numpy().astype(int)
    instrument = frame[roles.instrument]
    if bins is not None:
        instrument = _binned(instrument, count, whole("bins", bins, 2))
    factors = [_coded(frame[name], count, f"Group them, {_OR_MTE}") for name in roles.covariates]
    factors.append(_coded(instrument, count, f"Pass bins=10, say, to group them, {_OR_MTE}"))
    cluster = None if roles.cluster is None else _dense(frame[roles.cluster].cat.codes)[0]
    cells = _collapse(factors, arm, frame[roles.outcome].to_numpy(), count, cluster)
    _check_design(cells, roles)
    _check_variation(cells, roles)
    return cells


def cell_doubts(cells: Cells) -> list[str]:
    """Reasons to distrust the normal approximation to the cell means."""
    names = np.array(cells.names, dtype=object)
    uncertain = cells.treated != (cells.known.arm if cells.known else -1)
    small = uncertain & (cells.size < _SMALL_CELL)
    causes = {
        f"hold fewer than {_SMALL_CELL} people": small,
        "have a constant outcome": uncertain & ~small & _constant(cells, cells.rows.cell),
    }
    doubts = [
        f"Some cells {cause}: {listing(names[which].tolist())}. Their variances lean on the other "
        "cells', and their means may be far from normal. Merge rare values, or use more data."
        for cause, which in causes.items()
        if which.any()
    ]
    if cells.rows.cluster is not None:
        clusters, needed = cells.rows.cluster.max() + 1, max(_FEW_CLUSTERS, 2 * len(names))
        if clusters < needed:
            doubts.append(
                f"There are {clusters} clusters. The cells' covariance needs about {needed}, "
                "so the intervals may be too narrow."
            )
    return doubts


def _complete(
    frame: pd.DataFrame, roles: Roles, treated: Hashable | None
) -> tuple[pd.DataFrame, frames.Rows]:
    read = [
        columns.numeric(frames.column(frame, roles.outcome)),
        columns.binary(frames.column(frame, roles.treatment), treated),
        *(_discrete(frames.column(frame, name)) for name in (roles.instrument, *roles.covariates)),
    ]
    if roles.counts is not None:
        read.append(_counts(frames.column(frame, roles.counts)))
    if roles.cluster is not None:
        read.append(columns.labels(frames.column(frame, roles.cluster)))
    names = [series.name for series in read]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"{listing(sorted(repeated))} is given twice. Use each column once.")
    return frames.complete_rows(read)


def _counts(series: pd.Series) -> pd.Series:
    values = columns.numeric(series)
    bad = values[(values < 0) | (values % 1 > 0)]
    if len(bad) or not values.sum() > 0:
        found = f"row {bad.index[0] + 1} holds {bad.iloc[0]:g}" if len(bad) else "none is positive"
        raise InputError(
            f"{series.name!r} must count people, in whole numbers of 0 or more, but {found}. "
            "Sampling weights cannot serve as counts; bt.mte takes them."
        )
    return values


def _discrete(series: pd.Series) -> pd.Series:
    """Numbers, or labels that ignore case. Text that looks like numbers is refused."""
    try:
        values = columns.covariate(series)
    except InputError:
        declared = isinstance(series.dtype, pd.CategoricalDtype)
        values = columns.labels(series) if declared else columns.numeric(series)
    if not isinstance(values.dtype, pd.CategoricalDtype):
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
    if values > MOST_GROUPS or (values > 2 and count.sum() < _LEAST_PER_VALUE * values):
        raise InputError(
            f"{series.name!r} takes {values:,} values among {count.sum():,.0f} people. The limit "
            f"is {MOST_GROUPS} values, with {_LEAST_PER_VALUE} people to a value. {remedy}"
        )
    return columns.labels(series).array.rename_categories(lambda level: f"{series.name}={level}")


def _dense(*keys: Any) -> tuple[Array, Array]:
    """Number the combinations of codes that occur; also give a row that shows each."""
    codes = np.zeros(len(keys[0]), dtype=np.intp)
    for key in map(np.asarray, keys):
        codes = pd.factorize(codes * (int(key.max()) + 1) + key, sort=True)[0]
    example = np.empty(codes.max() + 1, dtype=np.intp)
    example[codes] = np.arange(len(codes))
    return codes, example


def _collapse(
    factors: list[pd.Categorical], arm: Array, outcome: Array, count: Array, cluster: Array | None
) -> Cells:
    """``factors`` holds the covariates and then the instrument."""
    covariates = factors[:-1]
    stratum, in_stratum = _dense(np.zeros_like(arm), *(f.codes for f in covariates))
    group, in_group = _dense(stratum, factors[-1].codes)
    if len(in_group) > MOST_GROUPS:
        raise InputError(
            f"The instrument and the covariates form {len(in_group):,} groups; the limit is "
            f"{MOST_GROUPS}. Merge values, drop covariates, {_OR_MTE}"
        )
    cell, in_cell = _dense(group, arm)
    levels = [f.codes[in_stratum] == code for f in covariates for code in range(len(f.categories))]
    return Cells(
        rows=Records(cell, outcome, count, cluster),
        treated=arm[in_cell] == 1,
        group=group[in_cell],
        stratum=stratum[in_group],
        levels=np.array(levels, dtype=bool).reshape(-1, len(in_stratum)).T,
        level_names=[name for f in covariates for name in f.categories],
        level_owner=np.repeat(np.arange(len(covariates)), [len(f.categories) for f in covariates]),
        group_names=[", ".join(f.categories[f.codes[row]] for f in factors) for row in in_group],
    )


def _check_design(cells: Cells, roles: Roles) -> None:
    if len(cells.stratum) == len(cells.levels):
        raise InputError(
            f"{roles.instrument!r} never varies among people who share {listing(roles.covariates)}."
            " Drop the covariate that determines it."
        )
    for arm, people in ((False, "untreated"), (True, "treated")):
        seen = cells.levels[cells.stratum[cells.group[cells.treated == arm]]]
        if not (present := seen.any(axis=0)).all():
            level = present.argmin()
            count = cells.group_size @ cells.levels[cells.stratum, level]
            name, owner = cells.level_names[level], cells.level_owner[level]
            others = np.array(cells.level_names)[(cells.level_owner == owner) & present]
            found = roles.covariates[owner], name, count, others
            raise InputError(screening.absent_level(*found, f"among the {people}"))
        for i in range(len(roles.covariates)):
            so_far = seen[:, cells.level_owner <= i]
            if np.linalg.matrix_rank(so_far) < so_far.shape[1] - i:
                raise InputError(
                    f"Among the {people}, the values of {listing(roles.covariates[: i + 1])} are "
                    "collinear. Drop a covariate, or merge values."
                )


def _check_variation(cells: Cells, roles: Roles) -> None:
    if _constant(cells, cells.treated[cells.rows.cell].astype(np.intp)).all():
        raise screening.never_varies(roles.outcome)
    cluster = cells.rows.cluster
    if cluster is not None and len(_dense(cells.rows.cell, cluster)[1]) == len(cells.size):
        raise InputError(
            f"Each cell lies within one value of {roles.cluster!r}, so the variation between "
            "clusters cannot be estimated. Cluster at a finer level."
        )


def _constant(cells: Cells, by: Array) -> Mask:
    """Whether the outcome takes one value within each code of ``by``."""
    outcome, example = cells.rows.outcome, np.empty(by.max() + 1)
    example[by] = outcome
    return np.bincount(by, outcome != example[by]) == 0
