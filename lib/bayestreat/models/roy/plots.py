"""The plots that only the Roy models have."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.results import style
from bayestreat.results.style import Axes

RESISTANCE = "Resistance to treatment, $u$"


def mte(table: pd.DataFrame, propensity: pd.Series, level: float, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    label = f"Mean and {100 * level:g}% interval"
    style.band(ax, table.index, table["mean"], table["lower"], table["upper"], label)
    ends = propensity.min(), propensity.max()
    ax.axvspan(*ends, color=style.GREY, alpha=0.12, linewidth=0, label="Range of propensities")
    return style.label(ax, RESISTANCE, "Marginal treatment effect", xlim=(0, 1))


def curves(table: pd.DataFrame, xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    """Each column against the index."""
    ax = style.axes(ax)
    for index, name in enumerate(table):
        ax.plot(table.index, table[name], label=name, **style.line(index))
    return style.label(ax, xlabel, ylabel)


def overlap(propensity: Array, d: Mask, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    edges = np.linspace(0, 1, 41)
    for index, (label, rows) in enumerate([("Untreated", ~d), ("Treated", d)]):
        _histogram(ax, np.histogram(propensity[rows], edges)[0], edges, label, index)
    return style.label(ax, "Propensity", "Rows", xlim=(0, 1))


def rho10(prior: Array, posterior: Array, bounds: pd.Series, ax: Axes | None) -> Axes:
    """Histograms, since a kernel estimate would leak past the bounds."""
    ax = style.axes(ax)
    edges = np.linspace(-1, 1, 41)
    for index, (label, draws) in enumerate([("Posterior", posterior), ("Prior", prior)]):
        _histogram(ax, np.histogram(draws, edges, density=True)[0], edges, label, index)
    for bound, label in zip(bounds, ("Bounds (posterior means)", "_"), strict=True):
        ax.axvline(bound, color=style.GREY, linestyle=":", label=label)
    ax.set(xlabel=r"$\rho_{10}$", ylabel="Density", xlim=(-1.02, 1.02))
    ax.legend(frameon=True, framealpha=1, edgecolor="none")
    return ax


def _histogram(ax: Axes, heights: Array, edges: Array, label: str, index: int) -> None:
    look = style.line(index)
    ax.stairs(heights, edges, fill=True, color=look["color"], alpha=0.18, linewidth=0)
    ax.stairs(heights, edges, label=label, linewidth=1.2, **look)
