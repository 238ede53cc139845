"""The file, the checks and the figures of the chapter on one's own data."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayestreat.inputs.datasets import load
from bayestreat.models.gp.fit import GPFit
from bayestreat.results import style

from .text import num

_NAMES = {
    "nettfa": "assets",
    "p401k": "plan",
    "e401k": "offered",
    "inc": "income",
    "age": "age",
    "marr": "married",
    "fsize": "family",
    "pira": "ira",
}


def export(path: Path) -> Path:
    """Write the 401(k) data as a spreadsheet would in much of Europe, with words for codes."""
    frame = load("401k")[list(_NAMES)].rename(columns=_NAMES)
    frame["plan"] = frame["plan"].map({1: "member", 0: "non-member"})
    frame["offered"] = frame["offered"].map({1: "Yes", 0: "No"})
    frame.to_csv(path, sep=";", decimal=",", index=False)
    return path


def balance(frame: pd.DataFrame, z: pd.Series, within: pd.Series | None = None) -> pd.DataFrame:
    """Regress each column on ``z`` and any groups' indicators: ``gap`` and its robust ``se``."""
    groups = np.zeros(len(z)) if within is None else within
    x, z = (v - v.groupby(groups).transform("mean") for v in (frame, z.astype(float)))
    gap = z @ x / (z @ z)
    residuals = x - np.outer(z, gap)
    return pd.DataFrame({"gap": gap, "se": np.sqrt(z**2 @ residuals**2) / (z @ z)})


def with_intervals(fits: Mapping[str, GPFit], effects: Sequence[str]) -> pd.DataFrame:
    """A row for each fit, with each effect as text: its mean and, in brackets, its interval."""

    def cell(row: pd.Series) -> str:
        return f"{num(row['mean'], 1)} ({num(row['lower'], 1)}, {num(row['upper'], 1)})"

    rows = {
        name: fit.effects().loc[list(effects)].apply(cell, axis=1) for name, fit in fits.items()
    }
    return pd.DataFrame(rows).T


def plot_overlap(offers: pd.Series, take_up: pd.Series) -> Figure:
    """Two shares, each indexed by income quintile and age band."""
    figure, axes = plt.subplots(1, 2, figsize=(7, 2.8), sharey=True)
    titles = "Offered a plan", "Joined, if offered"
    for ax, shares, title in zip(axes, (offers, take_up), titles, strict=True):
        for i, (band, line) in enumerate(shares.unstack().items()):
            ax.plot(line, marker=style.MARKERS[i], markersize=4, label=f"Aged {band}")
        ax.set(title=title, xlabel="Quintile of income", xticks=range(1, 6), ylim=(0, 1))
    axes[0].set_ylabel("Share of households")
    axes[0].legend()
    return figure


def plot_residuals(fits: Mapping[str, GPFit]) -> Figure:
    """Each fit's standardised residuals against the cells' observed means."""
    figure, axes = plt.subplots(1, len(fits), figsize=(7, 2.8), sharey=True)
    for ax, (title, fit) in zip(axes, fits.items(), strict=True):
        ax.axhspan(-2, 2, color=style.GREY, alpha=0.12, linewidth=0)
        ax.scatter("mean", "z", 14, style.BLUE, data=fit.residuals())
        ax.set(title=title, xlabel="Cell's mean assets ($1,000)")
    axes[0].set_ylabel("Residual, in standard errors")
    return figure


def plot_results(fit: GPFit) -> Figure:
    """The MTE curve beside the effects that average it."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.8))
    fit.plot_mte(ax=left).set_ylabel("Marginal treatment effect ($1,000)")
    fit.plot_effects(ax=right)
    return figure
