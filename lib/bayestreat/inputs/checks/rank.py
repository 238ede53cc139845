"""Refuse a design whose coefficients the rows do not determine."""

import difflib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing, row_count
from bayestreat.inputs.matrices import spans
from bayestreat.inputs.matrices.designs import Design, root_of
from bayestreat.inputs.rows import columns

_NEAR_IN_SPELLING = 0.4  # difflib's ratio
_ROUNDING = 1e-12  # of a column's mean
_MIN_WEIGHT = 1e-5  # of a column in a linear dependence, for it to be named


def check(design: Design) -> None:
    """Refuse columns that are too extreme, too many for the rows, or collinear; by name."""
    sizes = np.maximum(-design.matrix.min(axis=0), design.matrix.max(axis=0))
    for name, size in zip(design.names, sizes, strict=True):
        columns.check_size(name, size)
    where = f"the {design.equation.role} equation"
    _check_count(design.matrix, where)
    if fault := _fault(design, design.matrix, design.root, where):
        raise InputError(fault)


def check_arms(design: Design, d: Mask) -> None:
    """The same in each arm, since each has its own coefficients."""
    for among, arm in arms(d).items():
        matrix = design.matrix[arm]
        where = f"the {design.equation.role} equation {among}"
        _check_count(matrix, where)
        if fault := _fault(design, matrix, root_of(matrix), where):
            raise InputError(_levels_in_one_arm(design, d) or fault)


def arms(d: Mask) -> dict[str, Mask]:
    return {"among the untreated": ~d, "among the treated": d}


def one_armed(name: str, untreated: pd.Series, treated: pd.Series) -> str:
    """Why levels that an arm lacks cannot be fitted. The series count each level's rows by arm."""
    lacking = (untreated == 0) | (treated == 0)
    if not lacking.any():
        return ""
    absent = lacking.index[lacking]
    rows = row_count((untreated + treated)[lacking].sum())
    if len(absent) > 1:
        return (
            f"{len(absent):,} values of {name!r} occur only among the treated or only among the "
            f"untreated: {listing(absent)}, with {rows} in all. The model compares the two arms "
            "at each value. Drop those rows, or use a coarser grouping."
        )
    arm = "untreated" if untreated[lacking].iloc[0] == 0 else "treated"
    near = _nearest_word(absent[0], lacking.index[~lacking])
    misspelt = f" If it is a misspelling of {near!r}, correct it." if near else ""
    return (
        f"Among the {arm}, one value of {name!r} never occurs: {listing(absent)}, with {rows} "
        f"in all. The model compares the two arms at each value. Drop those rows, or use a "
        f"coarser grouping.{misspelt}"
    )


def _nearest_word(level: object, others: Iterable[object]) -> str | None:
    """Numbers and codes that are spelt alike need not mean anything alike."""
    words = [str(label) for label in (level, *others) if not re.search(r"\d", str(label))]
    if not words or words[0] != level:
        return None
    near = difflib.get_close_matches(words[0], words[1:], n=1, cutoff=_NEAR_IN_SPELLING)
    return near[0] if near else None


def _levels_in_one_arm(design: Design, d: Mask) -> str:
    for factor in design.equation.factors:
        value = design.values.of(factor)
        if value.is_category:
            untreated = value.data[~d].value_counts(sort=False)
            treated = value.data[d].value_counts(sort=False)
            if fault := one_armed(factor.column or factor.code, untreated, treated):
                return fault
    return ""


def _check_count(matrix: Array, where: str) -> None:
    rows, coefficients = matrix.shape
    if rows <= coefficients:
        raise InputError(
            f"There are {rows} rows for the {coefficients} coefficients of {where}. "
            "Use fewer terms or more rows."
        )


def _fault(design: Design, matrix: Array, root: Array, where: str) -> str:
    names = [design.names[position] for position in _collinear(matrix, root)]
    if len(names) == 1:
        return f"{listing(names)} is constant in {where}. Drop it, or merge its level."
    if names:
        return f"{listing(names)} are collinear in {where}. Drop one of them."
    return ""


def _collinear(matrix: Array, root: Array) -> list[int]:
    """The positions of the first set of columns that are linearly dependent, if any are."""
    upper = root.copy()
    if (matrix[:, 0] == 1).all():  # centring makes the test indifferent to shifts
        mean = root[0]
        upper[0, 1:] = 0
        nearly_constant = np.linalg.norm(upper, axis=0) <= _ROUNDING * np.abs(mean)
        for j in np.flatnonzero(nearly_constant):
            if np.abs(matrix[:, j] - mean[j]).max() <= _ROUNDING * abs(mean[j]):
                upper[:, j] = 0
    upper /= np.maximum(np.linalg.norm(upper, axis=0), np.finfo(float).tiny)
    dependent = np.flatnonzero(np.abs(np.diag(upper)) < spans.DEPENDENT)
    if not len(dependent):
        return []
    first = int(dependent[0])
    weights = np.linalg.solve(upper[:first, :first], upper[:first, first])
    return [*np.flatnonzero(np.abs(weights) > _MIN_WEIGHT).tolist(), first]
