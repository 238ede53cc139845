"""Labels that can be coded as they stand, but may not be the categories that they seem."""

import difflib
import re
import unicodedata

import numpy as np
import pandas as pd

from bayestreat.errors import InputError, listing, row_count
from bayestreat.inputs.rows import columns

_FEW_LEVELS = 10  # so few numbers may well be meant as categories
_MIN_PER_LEVEL = 3  # rows; with fewer, nobody meant dates or numbers as categories
_AMOUNT = re.compile(r"-?\d[\d.,]*(\s*[^\W\d]+\.?)?")  # 12, or 12 years

# The search for misspelt levels.
_MAX_LEVELS_COMPARED = 300  # since every pair is compared
_MAX_RARE_SHARE = 0.01  # of the rows; a more common level is taken as meant
_MIN_COUNT_RATIO = 8  # the right spelling is at least this many times as common
_MAX_TYPO_ROWS = 3  # a more common level is suspect only if it has just the letters of another
_MIN_LIKENESS = 0.75  # about one wrong letter in four
_MAX_LENGTH_GAP = 2  # letters; words that differ by more are different words
_MAX_WARNINGS = 3  # for one column, to keep a report short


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
    warning = (
        f"{series.name!r} holds {kind} ({listing(levels, 2)}), so each of its {len(levels):,} "
        f"values gets a dummy. If you meant that, {declare}. {remedy}"
    )
    if len(levels) > max(_FEW_LEVELS, len(series) / _MIN_PER_LEVEL):
        raise InputError(warning)
    return [warning]


def stray_levels(series: pd.Series) -> list[str]:
    """Rare labels that are spelt almost as a common one is."""
    if series.nunique() > _MAX_LEVELS_COMPARED:
        return []
    counts = series.value_counts()
    counts = counts[[isinstance(level, str) for level in counts.index]]
    rare = counts[(counts > 0) & (counts <= max(_MAX_TYPO_ROWS, _MAX_RARE_SHARE * len(series)))]
    warnings = []
    for level, count in rare.items():
        common = counts.index[counts >= _MIN_COUNT_RATIO * count]
        scores = [likeness(level, other) for other in common]
        min_likeness = _MIN_LIKENESS if count <= _MAX_TYPO_ROWS else 1
        if max(scores, default=0) >= min_likeness:
            near = common[np.argmax(scores)]
            warnings.append(
                f"{series.name!r} is {level!r} in only {row_count(count)}, and {near!r} in "
                f"{counts[near]:,}. They are taken as two levels. If that is a misspelling, "
                f"correct it with replace({level!r}, {near!r})."
            )
    return warnings[:_MAX_WARNINGS]


def likeness(first: str, second: str) -> float:
    """From 0 to 1, ignoring case, accents and punctuation. It is 0 if their digits differ."""
    a = _letters_and_digits(first)
    b = _letters_and_digits(second)
    if re.findall(r"\d+", a) != re.findall(r"\d+", b) or abs(len(a) - len(b)) > _MAX_LENGTH_GAP:
        return 0.0
    return difflib.SequenceMatcher(None, a, b).ratio()


def _letters_and_digits(text: str) -> str:
    return re.sub(r"\W|_", "", unicodedata.normalize("NFKD", text).casefold())


def refuse_case_twins(series: pd.Series) -> None:
    levels = pd.Series(series.cat.remove_unused_categories().cat.categories.astype(str))
    twins = levels[levels.str.casefold().duplicated(keep=False)]
    if len(twins):
        raise InputError(
            f"{series.name!r} has levels that differ only in case: {listing(twins)}. "
            "Make them agree, or wrap the column in C(...) if they are distinct."
        )
