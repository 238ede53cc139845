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

_FEW_LEVELS = 10
_MOST_NEGATIVE_CODES = 3  # such as -7, -8 and -9
_UNKNOWN = {*columns.MISSING_MARKS, "none", "<na>", "nat", "missing", "unknown", "inf"}
_STATAS_MISSING = r"\.[a-z]"
_LEAST_LARGE_CODE = 90  # in size; a label such as 9 is too often honest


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

    Unless the labels are ``signed``, as times are, a few negative ones among many are codes. No
    number is one if the caller has put it in an order of times.
    """
    levels = series.cat.remove_unused_categories().cat.categories
    if types.is_numeric_dtype(levels):
        numbers = levels.to_numpy(dtype=float)
        marked = np.isinf(numbers)
    else:
        text = levels.astype(str)
        numbers = np.asarray(pd.to_numeric(text, errors="coerce"), dtype=float)
        marked = text.str.casefold().isin(_UNKNOWN) | text.str.fullmatch(_STATAS_MISSING)
    suspects = [code for code in missing_codes(pd.Series(numbers)) if abs(code) > _LEAST_LARGE_CODE]
    if signed and series.cat.ordered:
        suspects = []
    negative = numbers[numbers < 0].tolist()
    if not signed and len(negative) <= _MOST_NEGATIVE_CODES < len(levels) / 2:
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
    longest = min(6, len(values) - 2)
    low = _run(values[:longest])
    high = min(_run(values[::-1][:longest]), len(values) - low - 2)
    below = _suspects(-values[::-1][high:], counts[::-1][high:], low, -1)
    above = _suspects(values[low:], counts[low:], high, 1)
    found = {*range(below), *range(len(values) - above, len(values)), *_spikes(values, counts)}
    return values[sorted(found)].tolist()


def _run(values: Array) -> int:
    """How many of the first values are spelt as codes are."""
    return len([*takewhile(columns.is_code, values)])


def _suspects(values: Array, counts: Array, run: int, sign: int) -> int:
    """How many of the last of these ascending values are codes. The last ``run`` look like them.

    Being extreme is not enough, since wealth is. A code is also cut off from the rest, or is the
    only sort of negative value. Any value is suspect if it is very far off.
    """
    core = values[: len(values) - run]
    for i in range(len(core), len(values)):
        span, step = core[-1] - core[0], np.median(np.diff(core))
        value, gap, count = values[i], values[i] - values[i - 1], counts[i:].sum()
        # The likelier a value is to be honest, the wider the gap must be.
        spans = 0.5 if abs(value) > 90 and count > 1 else 1 if value > 7 + sign else 2
        if count > 1 and len(core) > max(5 * _FEW_LEVELS, counts.sum() / 2):  # ties are rare
            spans = 0.25
        cut_off = gap > 2 * step and gap >= spans * span
        negative = sign < 0 and core[-1] <= 0 < value and len(core) > _FEW_LEVELS
        marked = value > 6 or (count > 1 and -np.median(core) > 20)
        if cut_off or (negative and marked and gap > 2 * step):
            return len(values) - i
    repeated = len(core) > _FEW_LEVELS and values[-1] != 0 and 1 < counts[-1] < 0.2 * counts.sum()
    spans = (values[-1] - values[-2]) / (values[-2] - values[0]) if len(values) > 2 else 0
    return int(spans > 10 and (repeated or (counts[-1] == 1 and spans > 1e4)))


def _spikes(values: Array, counts: Array) -> list[int]:
    """Codes that a heavy tail reaches past: there, they are far commoner than their neighbours."""
    if counts.max() < 3 or len(values) <= 5 * _FEW_LEVELS:
        return []
    before = np.cumsum(counts) - counts
    in_tail = np.minimum(before, counts.sum() - counts - before) < 0.01 * counts.sum()
    return [
        i
        for i in np.flatnonzero(
            in_tail & (counts >= 3) & ((values < -90) | (values > 990))
        ).tolist()
        if columns.is_code(values[i])
        and counts[i] >= 3 * np.r_[counts[max(i - 10, 0) : i], counts[i + 1 : i + 11]].max()
    ]
