"""The book's one rule for whether a published table could have come from a simulated design.

Each of our samples gives a table like the published one. A table's *distance* is that of its
farthest entry from the mean of the other tables, in their standard deviations. If the published
table came from the same design, its distance is equally likely to have any rank among ours, however
many entries there are, and whatever their distribution and dependence. It is rejected when that
rank is in the top `LEVEL`.
"""

import numpy as np

from bayestreat.arrays import Array

LEVEL = 0.01
MIN_SAMPLES = round(1 / LEVEL) - 1  # with fewer, no rank is in the top LEVEL


def distances(tables: Array, floor: float | Array = 0.0) -> Array:
    """Each table's distance from the others. A table is a row, and `floor` bounds the spreads."""
    count = len(tables)
    gaps = tables - tables.mean(axis=0)
    gaps_from_others = np.abs(gaps) * count / (count - 1)
    squares_of_others = (gaps**2).sum(axis=0) - gaps**2 * count / (count - 1)
    spread = np.maximum(np.sqrt(squares_of_others.clip(0) / (count - 2)), floor)
    return (gaps_from_others / spread).max(axis=1)


def judge(reported: Array, tables: Array, unit: float | Array) -> tuple[float, Array]:
    """The published table's p-value, and how far each entry may lie from our mean.

    `unit` is that of an entry's last published digit. Half of it is allowed on top, for rounding.
    """
    if len(tables) < MIN_SAMPLES:
        raise ValueError(f"The rule needs {MIN_SAMPLES} samples or more, and has {len(tables)}")
    floor = unit / 100  # so that the rounding error in a constant entry is no distance
    ours = np.sort(distances(tables, floor))[::-1]
    spread = np.maximum(tables.std(axis=0, ddof=1), floor)
    theirs = ((np.abs(reported - tables.mean(axis=0)) - unit / 2) / spread).max()
    places = len(tables) + 1
    p_value = (1 + np.sum(ours >= theirs)) / places
    critical_distance = ours[int(LEVEL * places) - 1]
    return p_value, critical_distance * spread
