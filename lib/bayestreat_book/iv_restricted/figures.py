"""The figures of the chapter on the instrument restriction."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayestreat.arrays import Array
from bayestreat.results import style

_KINDS = np.arange(1, 7)


def counterfactuals(draws: Mapping[str, Array], truth: Array) -> Figure:
    """Each kind's mean imputed outcome, with the middle 95% of its draws, in each version."""
    figure, axes = plt.subplots(1, len(draws), figsize=(7, 2.7), sharey=True)
    for ax, (title, values) in zip(axes, draws.items(), strict=True):
        ax.plot(_KINDS, truth, "k_", markersize=11, label="Truth")
        ax.vlines(_KINDS, *np.quantile(values, [0.025, 0.975], axis=0), color=style.GREY, lw=1)
        for j, (people, kinds) in enumerate([("treated", slice(3)), ("untreated", slice(3, 6))]):
            label = f"$Y_{j}$ of the {people}"
            ax.plot(_KINDS[kinds], values.mean(axis=0)[kinds], label=label, **_marks(j, 4))
        ax.set(title=title, xlabel="Kind", xticks=_KINDS, xlim=(0.3, 6.7))
    axes[0].set_ylabel("Mean imputed outcome")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def slices(free: pd.DataFrame, near: pd.DataFrame, truth: pd.Series) -> Figure:
    """Imputed effects against the completed outcomes' coefficients on the instrument."""
    figure, axes = plt.subplots(1, 2, figsize=(7, 3))
    for j, (ax, effect) in enumerate(zip(axes, ("ATT", "ATUT"), strict=True)):
        pair = [f"slope{j}", effect]
        faint = _marks(0, 1.5) | {"color": "0.7"}
        ax.plot(*free[pair].to_numpy()[::8].T, label="Posterior draws", **faint)
        ax.plot(*near[pair].to_numpy()[::2].T, label="Both slopes near zero", **_marks(0, 1.5))
        ax.plot(*truth[pair], label="Truth", markeredgecolor="black", **_marks(1, 7))
        style.zero_line(ax, vertical=True)
        ax.set(xlabel=f"Slope of the completed $Y_{j}$ on $z$", ylabel=f"Imputed {effect}")
    legend = figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    for handle in legend.get_lines():
        handle.set_markersize(5)
    return figure


def intervals(results: pd.DataFrame) -> Figure:
    """Every sample's 95% interval for the ATT, measured from the sample's true ATT."""
    figure, axes = plt.subplots(2, 3, figsize=(7, 4), sharex=True, sharey=True)
    groups = results.xs("ATT", level="effect").groupby(["errors", "method"], sort=False)
    for ax, ((errors, method), found) in zip(axes.flat, groups, strict=True):
        _ranked(ax, found.sort_values("mean"))
        ax.set(title=f"{method.capitalize()}, {errors} errors")
        ax.set(xlabel="Samples, in order of error", ylabel="Error in the ATT")
        ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _ranked(ax: Axes, found: pd.DataFrame) -> None:
    rank = np.arange(len(found)) + 1
    lower = found["lower"]
    upper = found["upper"]
    miss = ((lower > 0) | (upper < 0)).to_numpy()
    ax.vlines(rank[~miss], lower[~miss], upper[~miss], color=style.SKY, lw=0.7, label="Covers")
    ax.vlines(rank[miss], lower[miss], upper[miss], color=style.RED, lw=1.5, label="Misses")
    ax.axhline(0, color="black", linewidth=0.6)


def _marks(index: int, size: float) -> style.Options:
    return style.marker(index) | {"markersize": size, "linestyle": "none"}
