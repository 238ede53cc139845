"""The figures of the appendix on calibration."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from bayestreat.results import style

_BINS = 10


def ranks(counts: Mapping[str, Sequence[int]], columns: int) -> Figure:
    """A histogram for each set of rank counts, over the 99% range of one bar of a uniform."""
    rows = len(counts) // columns
    figure, axes = plt.subplots(rows, columns, figsize=(7, 0.7 + 1.3 * rows), sharey=rows > 1)
    for ax, (title, found) in zip(axes.flat, counts.items(), strict=True):
        binned = np.reshape(found, (_BINS, -1)).sum(axis=1)
        total = sum(found)
        expected = total / _BINS
        width = len(found) / _BINS
        lower, upper = stats.binom.interval(0.99, total, 1 / _BINS)
        ax.axhspan(lower / expected, upper / expected, color="0.85", linewidth=0)
        ax.stairs(binned / expected, width * np.arange(_BINS + 1) - 0.5, **style.line(0), lw=1.4)
        ax.set(title=title, xticks=[0, len(found) - 1])
    figure.supxlabel("Rank of the true value", fontsize="medium")
    figure.supylabel("Count / expected", fontsize="medium")
    return figure


def coverage(found: pd.DataFrame, replications: int) -> Figure:
    """Coverage by design and method, in a column for each effect."""
    designs = found.index.unique(0)
    figure, axes = plt.subplots(1, len(designs), figsize=(7, 2.6), sharex=True, sharey=True)
    usual = np.divide(stats.binom.interval(0.99, replications, 0.95), replications)
    for ax, design in zip(axes, designs, strict=True):
        ax.axvspan(*usual, color="0.85", linewidth=0)
        methods = found.loc[design]
        for i, (effect, values) in enumerate(methods.items()):
            place = np.arange(len(methods)) + 0.17 * (i - 1.5)
            ax.plot(values, place, linestyle="none", markersize=4, label=effect, **style.marker(i))
        ax.set(title=design, xlim=(-0.05, 1.05), ylim=(len(methods) - 0.5, -0.5))
    axes[0].set_yticks(range(len(methods)), methods.index)
    figure.supxlabel("Share of 95% intervals that hold the truth", fontsize="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
