"""The figures of the chapter on one's own data."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayestreat.models.gp_mte.fit import CellFit
from bayestreat.results import style


def overlap(offers: pd.Series, take_up: pd.Series) -> Figure:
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


def residuals(fit: CellFit) -> Figure:
    """The standardised residuals against the cells' observed means."""
    figure, ax = plt.subplots(figsize=(6, 2.8))
    ax.axhspan(-2, 2, color=style.GREY, alpha=0.12, linewidth=0)
    ax.scatter("mean", "z", 14, style.BLUE, data=fit.residuals())
    ax.set(xlabel="Cell's mean assets ($1,000)", ylabel="Residual, in standard errors")
    return figure


def results(fit: CellFit) -> Figure:
    """The MTE curve beside the effects that average it."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.8))
    fit.plot_mte(ax=left).set_ylabel("Marginal treatment effect ($1,000)")
    fit.plot_effects(ax=right)
    return figure
