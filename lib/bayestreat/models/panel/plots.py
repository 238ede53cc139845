"""The panel model's own plots."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.results import style
from bayestreat.results.plots import smooth
from bayestreat.results.style import Axes


def over_time(
    table: pd.DataFrame, effect: str, time: Hashable, level: float, ax: Axes | None
) -> Axes:
    """A table with ``mean``, ``lower`` and ``upper`` for each period, as a band."""
    ax, places = style.axes(ax), np.arange(len(table))
    style.band(ax, places, table["mean"], table["lower"], table["upper"])
    ax.plot(places, table["mean"], color=style.BLUE, marker="o", linestyle="none")
    style.zero_line(ax)
    every = -(-len(table) // 8)
    ax.set_xticks(places[::every], [style.plain(period) for period in table.index[::every]])
    return style.label(
        ax, style.plain(time), f"{effect}, with {100 * level:g}% interval", legend=False
    )


def outcomes(draws: Array, name: str, ax: Axes | None) -> Axes:
    """The densities of each state's draws, less the far tails, which would flatten the rest."""
    ax = style.axes(ax)
    for index, (label, values) in enumerate(zip(("Untreated", "Treated"), draws, strict=True)):
        lower, upper = np.quantile(values, [0.001, 0.999])
        inside = values[(values >= lower) & (values <= upper)]
        ax.plot(*smooth(inside), label=label, **style.line(index))
    return style.label(ax, style.plain(name), "Predictive density")
