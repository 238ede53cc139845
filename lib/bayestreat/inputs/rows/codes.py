"""Refuse a survey's marks for a missing value, which would be read as numbers or as a label."""

from collections.abc import Container
from itertools import takewhile

import numpy as np
import pandas as pd
from pandas.api import types

from bayestreat.arrays import Array
from bayestreat.errors import listing, row_count
from bayestreat.inputs.messages import Messages
from bayestreat.inputs.rows import columns

_FEW_VALUES = 10  # as on a rating scale
_MANY_VALUES = 50  # as in an amount
_MAX_CODES = 6  # at each end of a column
_MAX_NEGATIVE_CODES = 3  # such as -7, -8 and -9
_UNKNOWN = {*columns.MISSING_MARKS, "none", "<na>", "nat", "missing", "unknown", "inf"}
_STATAS_MISSING = r"\.[a-z]"
_MIN_LARGE_CODE = 90  # in size; a smaller number, such as 9, is often a real value

# The gap between a code and the real values, as a multiple of their range. The more likely a
# number is to be real, the wider the gap must be.
_GAP_IF_TIES_ARE_RARE = 0.25  # and this number is repeated
_GAP_IF_LARGE_AND_REPEATED = 0.5
_GAP_IF_BEYOND_SCALES = 1.0
_GAP_IF_SMALL = 2.0
_MIN_GAP_STEPS = 2  # in any case, the gap exceeds this many typical steps between values
_SCALE_TOP = 8  # rating scales often run up to this
_SCALE_BOTTOM = -6  # and down to this
_MIN_TYPICAL_AMOUNT = 20  # among amounts larger than this, even a repeated -1 is a code

# A number that is not spelt as a code must be much further off, in the same multiples.
_GAP_IF_REPEATED = 10
_GAP_IF_SINGLE = 1e4
_MAX_CODED_SHARE = 0.2  # of the rows; a more common value is taken as real

# A code inside a heavy tail shows as a spike among its neighbours.
_TAIL_SHARE = 0.01  # of the rows
_MIN_POSITIVE_SPIKE = 990  # smaller ones, such as 99, are popular prices and scores
_MIN_SPIKE_ROWS = 3
_MIN_SPIKE_RATIO = 3  # to the count of the most common neighbour
_NEIGHBOURS = 10  # values on each side


def check_amounts(series: pd.Series, messages: Messages, handled: Container[float] = ()) -> None:
    """``handled`` are the numbers that the formula itself mentions, and so deals with."""
    codes = [code for code in missing_codes(series) if code not in handled]
    if not codes:
        return
    rest = series[~series.isin(codes)]
    spelt = [f"{code:.10g}" for code in codes]
    counted = (f"{code:.10g} in {row_count((series == code).sum())}" for code in codes)
    messages.refuse_unless(
        "codes",
        f"{series.name!r} is {' and '.join(counted)}, unlike the rest, which run from "
        f"{rest.min():.7g} to {rest.max():.7g}.",
        "If that is a missing-value code, set it to missing, with "
        f"na_values=[{', '.join(spelt)}] in pandas.read_csv or with replace.",
    )


def check_identifiers(series: pd.Series, messages: Messages, *, signed: bool = False) -> None:
    """Rows that lack a cluster, a unit or a period must not become one of their own.

    A few negative labels among many are codes, unless the labels are ``signed``, as times are. In
    an ordered categorical of times, no number is a code.
    """
    levels = series.cat.remove_unused_categories().cat.categories
    if types.is_numeric_dtype(levels):
        numbers = levels.to_numpy(dtype=float)
        marked = np.isinf(numbers)
    else:
        text = levels.astype(str)
        numbers = np.asarray(pd.to_numeric(text, errors="coerce"), dtype=float)
        marked = text.str.casefold().isin(_UNKNOWN) | text.str.fullmatch(_STATAS_MISSING)
    suspects = [code for code in missing_codes(pd.Series(numbers)) if abs(code) > _MIN_LARGE_CODE]
    if signed and series.cat.ordered:
        suspects = []
    negative = numbers[numbers < 0].tolist()
    if not signed and len(negative) <= _MAX_NEGATIVE_CODES < len(levels) / 2:
        suspects += negative
    marked |= np.isin(numbers, list(filter(columns.is_code, suspects)))
    count = series.isin(levels[marked]).sum()
    if count > 1:
        marks = listing(levels[marked])
        messages.refuse_unless(
            "codes",
            f"{series.name!r} is {marks} in {row_count(count)}, which would count as a real label.",
            f"If that marks a missing value, set it to missing, with na_values=[{marks}] in "
            "pandas.read_csv or with replace.",
        )


def missing_codes(series: pd.Series) -> list[float]:
    """The values in a column that look like a survey's marks for missing."""
    cells = series.to_numpy(dtype=float, na_value=np.nan)
    values, counts = np.unique(cells[np.isfinite(cells)], return_counts=True)
    if len(values) < 3:
        return []
    # Count the values at each end that are spelt as codes. At least two values are real.
    longest = min(_MAX_CODES, len(values) - 2)
    low = _spelt_as_codes(values[:longest])
    high = min(_spelt_as_codes(values[::-1][:longest]), len(values) - low - 2)
    below = _codes_at_top(-values[::-1][high:], counts[::-1][high:], low, is_negated=True)
    above = _codes_at_top(values[low:], counts[low:], high, is_negated=False)
    found = {*range(below), *range(len(values) - above, len(values)), *_spikes(values, counts)}
    return values[sorted(found)].tolist()


def _spelt_as_codes(values: Array) -> int:
    """How many of the first values are spelt as codes are."""
    return len([*takewhile(columns.is_code, values)])


def _codes_at_top(values: Array, counts: Array, candidates: int, is_negated: bool) -> int:
    """How many of these ascending values, from the top, are codes.

    The last ``candidates`` are spelt as codes. The bottom of a column is examined as the top of its
    negative.
    """
    real = values[: len(values) - candidates]
    for i in range(len(real), len(values)):
        if _is_first_code(values, counts, i, real, is_negated):
            return len(values) - i
    return 1 if _top_is_far_off(values, counts, real) else 0


def _is_first_code(values: Array, counts: Array, i: int, real: Array, is_negated: bool) -> bool:
    """Whether the values from position ``i`` on are codes.

    Being extreme is not enough, since real wealth is. Codes are also separated from the ``real``
    values by a gap, or are the only negative values.
    """
    value = values[i]
    gap = value - values[i - 1]
    if not gap > _MIN_GAP_STEPS * np.median(np.diff(real)):
        return False
    is_repeated = counts[i:].sum() > 1
    ties_are_rare = len(real) > max(_MANY_VALUES, counts.sum() / 2)
    is_beyond_scales = -value < _SCALE_BOTTOM if is_negated else value > _SCALE_TOP
    if is_repeated and ties_are_rare:
        min_gap = _GAP_IF_TIES_ARE_RARE
    elif is_repeated and abs(value) > _MIN_LARGE_CODE:
        min_gap = _GAP_IF_LARGE_AND_REPEATED
    elif is_beyond_scales:
        min_gap = _GAP_IF_BEYOND_SCALES
    else:
        min_gap = _GAP_IF_SMALL
    if gap >= min_gap * (real[-1] - real[0]):
        return True

    is_only_negative = is_negated and real[-1] <= 0 < value and len(real) > _FEW_VALUES
    if not is_only_negative:
        return False
    return is_beyond_scales or (is_repeated and -np.median(real) > _MIN_TYPICAL_AMOUNT)


def _top_is_far_off(values: Array, counts: Array, real: Array) -> bool:
    """Whether the last value is so far from the others that it is a code, however it is spelt."""
    if len(values) <= 2:
        return False
    relative_gap = (values[-1] - values[-2]) / (values[-2] - values[0])
    if counts[-1] == 1:
        return relative_gap > _GAP_IF_SINGLE
    is_rare = counts[-1] < _MAX_CODED_SHARE * counts.sum()
    could_be_code = len(real) > _FEW_VALUES and values[-1] != 0 and is_rare
    return could_be_code and relative_gap > _GAP_IF_REPEATED


def _spikes(values: Array, counts: Array) -> list[int]:
    """The positions of codes inside a heavy tail, which are far more common than values nearby."""
    if counts.max() < _MIN_SPIKE_ROWS or len(values) <= _MANY_VALUES:
        return []
    rows_below = np.cumsum(counts) - counts
    rows_above = counts.sum() - counts - rows_below
    in_tail = np.minimum(rows_below, rows_above) < _TAIL_SHARE * counts.sum()
    is_large = (values < -_MIN_LARGE_CODE) | (values > _MIN_POSITIVE_SPIKE)
    found = []
    for i in np.flatnonzero(in_tail & is_large & (counts >= _MIN_SPIKE_ROWS)).tolist():
        before = counts[max(i - _NEIGHBOURS, 0) : i]
        after = counts[i + 1 : i + 1 + _NEIGHBOURS]
        if columns.is_code(values[i]) and counts[i] >= _MIN_SPIKE_RATIO * max([*before, *after]):
            found.append(i)
    return found
