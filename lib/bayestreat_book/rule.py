"""The book's one rule for whether a printed table could have come from a simulated design.

Each of our samples gives a table like the printed one. A table's *distance* is that of its
farthest entry from the mean of the other tables, in their standard deviations. If the printed table
came from the same design, its distance is as likely to hold any one rank among ours as any other,
however many entries there are, and whatever their distribution and dependence. It is rejected when
that rank is in the top `LEVEL`.
"""

import numpy as np

from bayestreat.arrays import Array

LEVEL = 0.01
FEWEST = round(1 / LEVEL) - 1


def distances(tables: Array, floor: float | Array = 0.0) -> Array:
    """Each table's distance from the others. A table is a row, and `floor` bounds the spreads."""
    count = len(tables)
    gaps = tables - tables.mean(axis=0)
    squares = (gaps**2).sum(axis=0) - gaps**2 * count / (count - 1)
    spread = np.maximum(np.sqrt(squares.clip(0) / (count - 2)), floor)
    return (np.abs(gaps) * count / (count - 1) / spread).max(axis=1)


def judge(printed: Array, tables: Array, unit: float | Array) -> tuple[float, Array]:
    """The printed table's p-value, and how far each entry may lie from our mean.

    `unit` is that of an entry's last printed digit. Half of it is allowed on top, for rounding.
    """
    if len(tables) < FEWEST:
        raise ValueError(f"The rule needs {FEWEST} samples or more, and has {len(tables)}")
    floor = unit / 100  # so that the rounding error in a constant entry is no distance
    ours = np.sort(distances(tables, floor))[::-1]
    spread = np.maximum(tables.std(axis=0, ddof=1), floor)
    theirs = ((np.abs(printed - tables.mean(axis=0)) - unit / 2) / spread).max()
    places = len(tables) + 1
    return (1 + np.sum(ours >= theirs)) / places, ours[int(LEVEL * places) - 1] * spread
