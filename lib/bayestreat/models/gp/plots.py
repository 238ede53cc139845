"""The plots that only `gp_mte` has."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.inputs.cells import Cells
from bayestreat.results import style
from bayestreat.results.style import Axes


def mte(table: pd.DataFrame, propensity: Array, ax: Axes | None) -> Axes:
    """The MTE's band, over a tick for each propensity."""
    ax = style.axes(ax)
    _band(ax, table, None, 2)
    style.zero_line(ax)
    ax.vlines(propensity, 0, 0.04, color="black", linewidth=0.8, transform=ax.get_xaxis_transform())
    return style.label(ax, "Resistance $u$", "Marginal treatment effect", xlim=(0, 1), legend=False)


def outcomes(table: pd.DataFrame, cells: Cells, means: Array, name: str, ax: Axes | None) -> Axes:
    """Each arm's band, with a marker for each of its cells."""
    ax = style.axes(ax)
    for arm, label in enumerate(["Untreated, $y_0$", "Treated, $y_1$"]):
        _band(ax, table.loc[f"y{arm}"], label, arm)
        own = cells.treated == arm
        p = cells.propensity[cells.group[own]]
        ax.scatter(p, means[own], 12, "black", marker=style.MARKERS[arm], zorder=3, clip_on=False)
    return style.label(ax, "Propensity $p$", f"Mean {style.plain(name)}", xlim=(0, 1))


def predictive(cells: Cells, simulated: Array, name: str, ax: Axes | None) -> Axes:
    """Simulated cell means against their propensities, under the observed ones."""
    ax = style.axes(ax)
    p = cells.propensity[cells.group]
    spread = np.broadcast_to(p, simulated.shape)
    ax.scatter(
        spread, simulated, 60, style.SKY, marker="_", alpha=0.5, label="Simulated from the fit"
    )
    for arm, label in enumerate(["Observed, untreated", "Observed, treated"]):
        own = cells.treated == arm
        ax.scatter(p[own], cells.mean[own], 16, "black", marker=style.MARKERS[arm], label=label)
    return style.label(ax, "Propensity $p$", f"Mean {style.plain(name)}")


def _band(ax: Axes, table: pd.DataFrame, label: str | None, index: int) -> None:
    style.band(ax, table.index, table["mean"], table["lower"], table["upper"], label, index)
