"""Put a panel's periods in the order of time."""

import re
from collections.abc import Hashable

import pandas as pd

from bayestreat.errors import InputError, listing

_NUMBER = re.compile(r"((?:(?<![\w.])-)?\d+)")  # a hyphen after a word is not a minus
_MIN_YEAR = 1000  # several numbers sort as times only if the first is a year


def in_time_order(when: pd.Series) -> tuple[pd.Series, bool]:
    """The labels with their levels in order, and whether that order is sure.

    An ordered categorical says it. Numbers, dates and text such as "wave 2" show it. Levels that
    are not sorted were put in their order on purpose, though perhaps only to choose a base.
    """
    levels = list(when.cat.categories)
    if when.cat.ordered:
        return when, True
    if not any(isinstance(level, str) for level in levels):
        try:
            return when, levels == sorted(levels)
        except TypeError:
            raise InputError(
                f"The values of {when.name!r} have no order: {listing(levels)}. Make them all "
                "numbers, or all dates."
            ) from None
    return _text_in_time_order(when)


def _text_in_time_order(when: pd.Series) -> tuple[pd.Series, bool]:
    levels = list(when.cat.categories)
    wordings = set()
    numbers = {}
    for level in levels:
        parts = _NUMBER.split(str(level))  # words and numbers, in turn
        wordings.add(tuple(parts[::2]))
        numbers[level] = [int(number) for number in parts[1::2]]
    has_year_first = all(len(found) <= 1 or found[0] >= _MIN_YEAR for found in numbers.values())
    is_evident = len(wordings) == 1 and has_year_first
    by_numbers = sorted(levels, key=lambda level: (numbers[level], str(level)))
    is_declared = all(isinstance(level, str) for level in levels) and levels != sorted(levels)
    if is_declared:
        return when, levels == by_numbers or not is_evident
    return when.cat.reorder_categories(by_numbers), is_evident


def short(period: Hashable) -> Hashable:
    """A date without its time of day, if that is midnight."""
    if isinstance(period, pd.Timestamp) and period == period.normalize():
        return period.date().isoformat()
    return period
