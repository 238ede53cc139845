"""Columns that can be fitted as they stand, but probably do not hold what they seem to."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from itertools import takewhile

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs import columns, formulas, names
from bayestreat.inputs.formulas import Equation

_FEW_LEVELS, _MANY_LEVELS = 10, 300
_SLIPS = 3  # rows; a commoner level is doubted only if its letters are those of another
_LEAST_PER_LEVEL = 3  # rows; with fewer, nobody meant dates or numbers as categories
_AMOUNT = re.compile(r"-?\d[\d.,]*(\s*[^\W\d]+\.?)?")  # 12, or 12 years


def equations(frame: pd.DataFrame, found: Iterable[Equation]) -> list[str]:
    """The doubts about some formulas, and about the cleaned columns that they use."""
    found = list(found)
    bare = {factor.expr for equation in found for factor in equation.factors}
    declared = {name for equation in found for name in equation.declared} - bare
    doubts = [doubt for equation in found for doubt in equation.doubts]
    outcomes = [e.response for e in found if e.response and e.role == "outcome"]
    used = [v for f in outcomes for v in formulas.variables(f)]
    for name in dict.fromkeys([*used, *(v for equation in found for v in equation.variables)]):
        values = frame[name]
        if not isinstance(values.dtype, pd.CategoricalDtype):
            doubts += [] if name in declared else missing_codes(values)
            continue
        doubts += stray_levels(values := values.dropna())
        if name in bare:
            doubts += false_categories(values, f"write C({names.spelt(name)})")
    return doubts


def false_categories(series: pd.Series, declare: str) -> list[str]:
    """Dates or amounts, of which each value would get a dummy. ``declare`` says that it should."""
    levels = series.cat.remove_unused_categories().cat.categories
    if len(levels) > 2 and columns.are_dates(levels):
        kind, remedy = "dates as text", columns.date_remedy(series.name)
    elif len(levels) > _FEW_LEVELS and all(_AMOUNT.fullmatch(str(level)) for level in levels):
        kind, remedy = "numbers as categories", (
            "To use the numbers, remove any words and convert the column with astype(float), or "
            "pass convert_categoricals=False to pandas.read_stata."
        )  # fmt: skip
    else:
        return []
    doubt = (
        f"{series.name!r} holds {kind} ({listing(levels, 2)}), so each of its {len(levels):,} "
        f"values gets a dummy. If you meant that, {declare}. {remedy}"
    )
    if len(levels) > max(_FEW_LEVELS, len(series) / _LEAST_PER_LEVEL):
        raise InputError(doubt)
    return [doubt]


def stray_levels(series: pd.Series) -> list[str]:
    """Rare labels that are spelt almost as a common one is."""
    counts = series.value_counts()
    counts = counts[[isinstance(level, str) for level in counts.index]]
    rare = counts[(counts > 0) & (counts <= max(_SLIPS, 0.01 * len(series)))]
    if len(counts) > _MANY_LEVELS:
        return []
    doubts = []
    for level, count in rare.items():
        common = counts.index[counts >= 8 * count]
        scores = [_likeness(level, other) for other in common]
        if max(scores, default=0) >= (0.75 if count <= _SLIPS else 1):
            near = common[np.argmax(scores)]
            doubts.append(
                f"{series.name!r} is {level!r} in only {_rows(count)}, and {near!r} in "
                f"{counts[near]:,}. They are taken as two levels. If that is a misspelling, "
                f"correct it with replace({level!r}, {near!r})."
            )
    return doubts[:3]


def _likeness(first: str, second: str) -> float:
    """From 0 to 1, whatever the case, accents and punctuation. Other digits mean another thing."""
    a, b = (
        re.sub(r"\W|_", "", unicodedata.normalize("NFKD", t).casefold()) for t in (first, second)
    )
    if re.findall(r"\d+", a) != re.findall(r"\d+", b) or abs(len(a) - len(b)) > 2:
        return 0.0
    return difflib.SequenceMatcher(None, a, b).ratio()


def missing_codes(series: pd.Series) -> list[str]:
    """The values in a column that look like a survey's marks for missing."""
    cells = series.to_numpy()
    values, counts = np.unique(cells[pd.notna(cells)], return_counts=True)
    if len(values) < 3:
        return []
    low, high = (_run(end[: min(6, len(values) - 2)]) for end in (values, values[::-1]))
    high = min(high, len(values) - low - 2)
    below = _suspects(-values[::-1][high:], counts[::-1][high:], low, -1)
    above = _suspects(values[low:], counts[low:], high, 1)
    found = sorted(
        {*range(below), *range(len(values) - above, len(values)), *_spikes(values, counts)}
    )
    if not found:
        return []
    rest, codes = np.delete(values, found), [f"{values[i]:.10g}" for i in found]
    where = " and ".join(f"{c} in {_rows(counts[i])}" for c, i in zip(codes, found, strict=True))
    return [
        f"{series.name!r} is {where}, unlike the rest, which run from {rest[0]:.7g} to "
        f"{rest[-1]:.7g}. If that is a missing-value code, the results are wrong: set it to "
        f"missing, with na_values=[{', '.join(codes)}] in pandas.read_csv or with replace."
    ]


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


def left_out(series: pd.Series) -> str:
    """The note on a control that takes one value."""
    value = listing(columns.labels(series).cat.categories)
    return f"{series.name!r} is always {value}, so it is dropped from the controls."


def absent_level(name: str, level: object, count: float, seen: Iterable[object], among: str) -> str:
    """Why a level that one arm lacks cannot be fitted. ``seen`` are the levels that it has."""
    near = difflib.get_close_matches(str(level), [*map(str, seen)], n=1, cutoff=0)
    return (
        f"{among.capitalize()}, one value of {name!r} never occurs: {listing([level])}, which "
        f"{count:,.0f} in all have. Drop its rows, or merge it with another; the nearest in "
        f"spelling is {listing(near)}."
    )


def never_varies(outcome: str) -> InputError:
    return InputError(
        f"{outcome!r} is constant among the treated and among the untreated, so its sampling "
        "error cannot be estimated. Check the column and the rows selected."
    )


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * int(count != 1)}"
