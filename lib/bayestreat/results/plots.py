"""The plots that every fit offers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.results import style, tables
from bayestreat.results.style import Axes


def trace(name: str, chains: Array, ax: Axes | None = None) -> Axes:
    """Each chain's draws in order."""
    ax = style.axes(ax)
    for index, chain in enumerate(chains):
        ax.plot(chain, color=style.line(index)["color"], linestyle="-", linewidth=0.5, alpha=0.8)
    return style.label(ax, "Draw", style.plain(name), legend=False)


def autocorrelation(name: str, chains: Array, lags: int, ax: Axes | None = None) -> Axes:
    """Each chain's autocorrelation up to ``lags``."""
    from arviz_stats.base import array_stats

    _require_spread(name, chains)
    ax = style.axes(ax)
    for index, chain in enumerate(chains):
        values = array_stats.autocorr(chain) if np.ptp(chain) else np.ones(len(chain))
        ax.plot(values[: lags + 1], linewidth=1, **style.line(index))
    style.zero_line(ax)
    return style.label(ax, "Lag", f"Autocorrelation of {style.plain(name)}", legend=False)


def smooth(values: Array) -> tuple[Array, Array]:
    """A kernel density estimate: the grid and the heights."""
    from arviz_stats.base import array_stats

    flat = np.ravel(values).astype(float)
    centre, spread = flat.mean(), flat.std()
    grid, heights, _ = array_stats.kde((flat - centre) / spread, grid_len=256, bw="silverman")
    return centre + spread * grid, heights / spread


def density(name: str, draws: Array, ax: Axes | None = None) -> Axes:
    """A smoothed density, shaded between its 2.5% and 97.5% points."""
    _require_spread(name, draws)
    ax = style.axes(ax)
    grid, heights = smooth(draws)
    lower, upper = np.quantile(draws, [0.025, 0.975])
    look = style.line(len(ax.lines))
    inside = (grid >= lower) & (grid <= upper)
    ax.fill_between(grid[inside], heights[inside], color=look["color"], alpha=0.18, linewidth=0)
    ax.plot(grid, heights, **look)
    return style.label(ax, style.plain(name), "Posterior density", legend=False)


def intervals(table: pd.DataFrame, level: float, ax: Axes | None = None) -> Axes:
    """A dot and a bar for each row of a table with ``mean``, ``lower`` and ``upper``."""
    ax = style.axes(ax)
    rows = np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=style.BLUE, linestyle="-")
    ax.plot(table["mean"], rows, color=style.BLUE, marker="o", linestyle="none")
    style.zero_line(ax, vertical=True)
    ax.set_yticks(rows, [style.plain(tables.label(key)) for key in table.index])
    ax.set(xlabel=f"Posterior mean and {100 * level:g}% interval", ylim=(len(table) - 0.5, -0.5))
    return ax


def predictive(name: str, observed: Array, simulated: Sequence[Array], ax: Axes | None) -> Axes:
    """The observed outcome's density over those of simulated data sets."""
    ax = style.axes(ax)
    for index, values in enumerate(simulated):
        label = None if index else "Simulated from the fit"
        curve = smooth(values[np.isfinite(values)])
        ax.plot(*curve, color=style.SKY, linestyle="-", linewidth=0.5, alpha=0.5, label=label)
    ax.plot(*smooth(observed[np.isfinite(observed)]), "k-", label="Observed")
    return style.label(ax, style.plain(name), "Density")


def calibration(
    name: str, fitted: Array, observed: Array, simulated: Sequence[Array], ax: Axes | None
) -> Axes:
    """The share of ones by tenth of the fitted probability, within the simulated 95% range."""
    ax = style.axes(ax)
    tenths = np.searchsorted(np.quantile(fitted, np.arange(1, 10) / 10), fitted)
    shares = pd.DataFrame(np.array([fitted, observed, *simulated]).T).groupby(tenths).mean()
    lower, upper = np.quantile(shares.iloc[:, 2:], [0.025, 0.975], axis=1)
    ax.vlines(shares[0], lower, upper, style.SKY, "-", linewidth=4, label="Simulated, 95% range")
    ax.plot(shares[0], shares[1], "ko", linestyle="none", markersize=4, label="Observed")
    return style.label(ax, "Fitted probability", f"Share with {style.plain(name)} = 1")


def _require_spread(name: str, draws: Array) -> None:
    if not np.ptp(draws) > 0:
        raise InputError(
            f"{name!r} is constant or undefined in this fit: there is nothing to plot."
        )
