"""Labels that can be coded as they stand, but may not be the categories that they seem."""

import difflib
import re
import unicodedata

import numpy as np
import pandas as pd

from bayestreat.errors import InputError, listing, row_count
from bayestreat.inputs.rows import columns

_FEW_LEVELS = 10
_MANY_LEVELS = 300
_SLIPS = 3  # rows; a commoner level is doubted only if its letters are those of another
_LEAST_PER_LEVEL = 3  # rows; with fewer, nobody meant dates or numbers as categories
_AMOUNT = re.compile(r"-?\d[\d.,]*(\s*[^\W\d]+\.?)?")  # 12, or 12 years


def false_categories(series: pd.Series, declare: str) -> list[str]:
    """Dates or amounts, of which each value would get a dummy. ``declare`` says that it should."""
    levels = series.cat.remove_unused_categories().cat.categories
    if len(levels) > 2 and columns.are_dates(levels):
        kind = "dates as text"
        remedy = columns.date_remedy(series.name)
    elif len(levels) > _FEW_LEVELS and all(_AMOUNT.fullmatch(str(level)) for level in levels):
        kind = "numbers as categories"
        remedy = (
            "To use the numbers, remove any words and convert the column with astype(float), or "
            "pass convert_categoricals=False to pandas.read_stata."
        )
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
    if series.nunique() > _MANY_LEVELS:
        return []
    counts = series.value_counts()
    counts = counts[[isinstance(level, str) for level in counts.index]]
    rare = counts[(counts > 0) & (counts <= max(_SLIPS, 0.01 * len(series)))]
    doubts = []
    for level, count in rare.items():
        common = counts.index[counts >= 8 * count]
        scores = [likeness(level, other) for other in common]
        if max(scores, default=0) >= (0.75 if count <= _SLIPS else 1):
            near = common[np.argmax(scores)]
            doubts.append(
                f"{series.name!r} is {level!r} in only {row_count(count)}, and {near!r} in "
                f"{counts[near]:,}. They are taken as two levels. If that is a misspelling, "
                f"correct it with replace({level!r}, {near!r})."
            )
    return doubts[:3]


def likeness(first: str, second: str) -> float:
    """From 0 to 1, whatever the case, accents and punctuation. Other digits mean another thing."""
    a, b = (
        re.sub(r"\W|_", "", unicodedata.normalize("NFKD", t).casefold()) for t in (first, second)
    )
    if re.findall(r"\d+", a) != re.findall(r"\d+", b) or abs(len(a) - len(b)) > 2:
        return 0.0
    return difflib.SequenceMatcher(None, a, b).ratio()


def refuse_case_twins(series: pd.Series) -> None:
    levels = pd.Series(series.cat.remove_unused_categories().cat.categories.astype(str))
    twins = levels[levels.str.casefold().duplicated(keep=False)]
    if len(twins):
        raise InputError(
            f"{series.name!r} has levels that differ only in case: {listing(twins)}. "
            "Make them agree, or wrap the column in C(...) if they are distinct."
        )
