"""Put a panel's periods in the order of time."""

import re
from collections.abc import Hashable

import pandas as pd

from bayestreat.errors import InputError, listing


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
    parts = {level: re.split(r"((?:(?<![\w.])-)?\d+)", str(level)) for level in levels}
    numbers = {level: [int(n) for n in split[1::2]] for level, split in parts.items()}
    same_words = len({tuple(split[::2]) for split in parts.values()}) == 1
    year_first = all(len(n) == 1 or n[0] > 999 for n in numbers.values() if n)
    evident = same_words and year_first
    by_numbers = sorted(levels, key=lambda level: (numbers[level], str(level)))
    is_declared = all(isinstance(level, str) for level in levels) and levels != sorted(levels)
    if is_declared:
        return when, levels == by_numbers or not evident
    return when.cat.reorder_categories(by_numbers), evident


def short(period: Hashable) -> Hashable:
    """A date without its time of day, if that is midnight."""
    midnight = isinstance(period, pd.Timestamp) and period == period.normalize()
    return str(period)[:10] if midnight else period
