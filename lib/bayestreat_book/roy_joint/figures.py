"""The figures of the joint Roy chapter."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import norm

from bayestreat.arrays import Array
from bayestreat.models.roy import RoyFit
from bayestreat.results import style
from bayestreat.results.plots import RESISTANCE

_TRUTH: style.Options = {"color": "black", "linestyle": "--", "linewidth": 1}


def selection(people: pd.DataFrame) -> Figure:
    """Each person's true gain against their resistance, and the gains of the two groups."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.1), sharey=True, width_ratios=[3, 1])
    for index, (label, d) in enumerate([("Treated", 1), ("Untreated", 0)]):
        group = people[people["d"] == d]
        look = style.line(index)
        gain = group["y1"] - group["y0"]
        marker = "o" if d == 1 else "x"
        marks = {"marker": marker, "linestyle": "none", "markersize": 2.6, "alpha": 0.6}
        left.plot(norm.cdf(-group["v"]), gain, color=look["color"], label=label, **marks)
        counts, edges = np.histogram(gain, np.arange(-4, 15))
        right.stairs(counts, edges, orientation="horizontal", linewidth=1.3, **look)
        right.axhline(gain.mean(), linewidth=0.8, **look)
    u = np.linspace(0.002, 0.998, 200)
    left.plot(u, _true_mte(u), "k-", label="MTE")
    left.set(xlabel=RESISTANCE, ylabel="Gain, $Y_1 - Y_0$", xlim=(0, 1))
    left.legend(ncols=3, loc="upper right", markerscale=1.6)
    right.set(xlabel="People")
    return figure


def two_routes(gibbs: RoyFit, default: RoyFit) -> Figure:
    """The first 2,000 draws of rho1 from one chain of each sampler."""
    figure, axes = plt.subplots(1, 2, figsize=(7, 2.4), sharey=True)
    fits = {"Gibbs": gibbs, "Adaptive importance resampling": default}
    for ax, (title, fit) in zip(axes, fits.items(), strict=True):
        ax.plot(fit.draws["rho1"][0, :2000], linewidth=0.5)
        ax.set(xlabel="Draw", title=title)
    axes[0].set_ylabel(r"$\rho_1$")
    return figure


def shrinkage(means: Mapping[str, Array]) -> Figure:
    """Each sample's posterior means of (rho0, rho1), under each prior."""
    figure, ax = plt.subplots(figsize=(5, 3.3))
    for index, (label, pairs) in enumerate(means.items()):
        fill = "full" if index == 0 else "none"
        look = style.marker(index)
        ax.plot(*pairs.T, linestyle="none", markersize=5, fillstyle=fill, label=label, **look)
    for first, second in zip(*means.values(), strict=True):
        ax.plot(*np.transpose([first, second]), "-", color=style.GREY, linewidth=0.4, zorder=0)
    ax.axvline(-0.7, label="Truth", **_TRUTH)
    ax.axhline(0.7, **_TRUTH)
    ax.set(xlabel=r"Posterior mean of $\rho_0$", ylabel=r"Posterior mean of $\rho_1$")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def mte_and_weights(fit: RoyFit) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.1))
    fit.plot_mte(ax=left)
    u = np.arange(1, 100) / 100
    left.plot(u, _true_mte(u), label="Truth", **_TRUTH)
    left.legend(loc="upper right")
    fit.plot_weights(ax=right)
    right.legend(loc="upper center", ncols=4, columnspacing=0.9, handlelength=1.8)
    right.set(xlim=(0, 1), ylim=(0, 1.15 * right.get_ylim()[1]))
    return figure


def learning(fits: Mapping[int, RoyFit]) -> Figure:
    """The prior and posterior of rho10 at each sample size."""
    figure, axes = plt.subplots(1, len(fits), figsize=(7, 2.8), sharey=True)
    for ax, (n, fit) in zip(axes, fits.items(), strict=True):
        fit.plot_rho10(ax=ax).legend().remove()
        ax.axvline(-0.1, color="black", linestyle="-", linewidth=1, label="Truth")
        ax.set_title(f"$n$ = {n:,}")
        ax.label_outer()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def modes(fit: RoyFit, profile: pd.Series) -> Figure:
    """The profile likelihood of rho0, and the posterior draws of rho0 and the ATE."""
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(7, 2.6), sharex=True)
    rho0 = fit.draws["rho0"].ravel()
    left.plot(profile - profile.max())
    left.set(ylabel="Log likelihood, less its maximum", ylim=(-7, 0.4))
    middle.hist(rho0, np.linspace(-0.7, 0.9, 41), density=True, color=style.BLUE)
    middle.set(ylabel="Posterior density")
    right.plot(rho0[::4], fit.effect_draws["ATE"].ravel()[::4], ".", markersize=1.5, alpha=0.5)
    right.set(ylabel="ATE", xlim=(-0.7, 0.95))
    for ax in figure.axes:
        ax.set_xlabel(r"$\rho_0$")
    return figure


def overlap_and_mte(fit: RoyFit) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.9))
    fit.plot_overlap(ax=left).legend(loc="upper left")
    style.zero_line(fit.plot_mte(ax=right))
    return figure


def _true_mte(u: Array) -> Array:
    return 5 - 1.4 * norm.ppf(u)
