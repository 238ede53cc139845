"""The figures of the Gaussian-process chapter."""

from collections.abc import Callable, Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from bayestreat.arrays import Array
from bayestreat.models.gp import Hyper
from bayestreat.models.gp_mte.opper import GPFit
from bayestreat.models.gp_mte.tables import CellTables
from bayestreat.results import style
from bayestreat.simulate.gp import RESISTANCE, Curves, draw_curves

from .studies import FOUR, classical_curves

U = np.arange(1, 100) / 100
_ARMS = ["Untreated, $y_0$", "Treated, $y_1$"]


def mean_above(curve: Array) -> Array:
    """A curve's average from each resistance up to one."""
    return mean_below(curve[::-1])[::-1]


def mean_below(curve: Array) -> Array:
    """A curve's average from zero up to each resistance."""
    return np.cumsum(curve) / np.arange(1, len(curve) + 1)


def prior_curves(curves: dict[int, list[Curves]]) -> Figure:
    figure, axes = plt.subplots(2, len(curves), figsize=(7, 3.3), sharex=True, sharey=True)
    for (top, bottom), (log_length, drawn) in zip(axes.T, curves.items(), strict=True):
        for curve in drawn:
            top.plot(RESISTANCE, curve.mu, linewidth=1)
            bottom.plot(RESISTANCE, mean_above(curve.mu), linewidth=1)
        top.set_title(rf"$\log\ell = {log_length}$")
        bottom.set(xlabel="$u$", xticks=[0, 0.5, 1], xticklabels=["0", "0.5", "1"])
    axes[0, 0].set_ylabel(r"$\mu(u)$")
    axes[1, 0].set_ylabel("$y_0(u)$")
    return figure


def prior_outcomes(hyper: Hyper, n: int, seed: int) -> Array:
    """Prior draws of the curves y0 and y1 at ``U``: (draws, 2, len(U))."""
    drawn = [draw_curves(hyper.as_prior(), rng) for rng in np.random.default_rng(seed).spawn(n)]
    y0 = [np.interp(U, RESISTANCE, mean_above(curves.mu)) for curves in drawn]
    y1 = [np.interp(U, RESISTANCE, mean_below(curves.mu + curves.tau)) for curves in drawn]
    return np.stack([y0, y1], axis=1)


def before_and_after(before: Array, after: Array, cells: pd.DataFrame) -> Figure:
    figure, axes = _panels("Before the data", "After the data")
    for ax, draws in zip(axes, (before, after), strict=True):
        for arm, label in enumerate(_ARMS):
            lines = ax.plot(U, draws[:, arm].T, linewidth=0.8, **style.line(arm))
            lines[0].set_label(label)
        ax.scatter(cells["propensity"], cells["mean"], 12, "black", zorder=3)
        ax.set(xlabel="Propensity score $p$", ylabel="Mean visit")
    return _legend(figure)


def posterior(fit: GPFit, truth: Curves | None = None) -> Figure:
    figure, (left, right) = _panels("Mean outcomes", "Marginal treatment effect")
    fit.plot_outcomes(ax=left).legend().remove()
    fit.plot_mte(ax=right)
    if truth is not None:
        right.plot(
            RESISTANCE, truth.tau, color="black", linestyle="-", linewidth=0.8, label="True MTE"
        )
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def learning(prior_sd: pd.Series, effects: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(1, 4, figsize=(7, 2.2), sharey=True)
    x = np.linspace(-0.4, 0.4, 201)
    for ax, name in zip(axes, FOUR, strict=True):
        ax.plot(x, norm.pdf(x, *effects.loc[name, ["mean", "sd"]]), label="Posterior")
        ax.plot(x, norm.pdf(x, 0, prior_sd[name]), label="Prior")
        ax.set_xlabel(name)
    axes[0].set_ylabel("Density")
    figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=2)
    return figure


def profiles(tables: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = _panels("Length-scale", "Scale")
    for ax, table, label in zip(axes, tables.values(), (r"$\log\ell$", r"$\log s$"), strict=True):
        _lines(ax, table, label, "Density, relative to the mode")
    return _legend(figure)


def components(means: pd.DataFrame, variances: pd.DataFrame) -> Figure:
    figure, ax = plt.subplots(figsize=(6, 3.2))
    for i, name in enumerate(FOUR[1:], start=1):
        ax.scatter(means[name], variances[name], 9, alpha=0.6, label=name, lw=0, **style.marker(i))
    ax.set(xlabel="Posterior mean", ylabel="Posterior variance", yscale="log")
    ax.legend(markerscale=2)
    return figure


def by_length(variances: pd.DataFrame) -> Figure:
    figure, axes = _panels("Plausible length-scales", "A wider range")
    for ax, table in zip(axes, (variances.loc[-2:2], variances), strict=True):
        _lines(ax, table, r"$\log\ell$", "Posterior variance")
    return _legend(figure)


def by_spread(empirical: pd.DataFrame, full: pd.DataFrame) -> Figure:
    figure, axes = _panels("Empirical Bayes", "Full Bayes", sharey=True)
    for ax, table in zip(axes, (empirical, full), strict=True):
        _lines(ax, table, r"Prior s.d. of $\log\ell$", "Relative variance")
        ax.axvline(0.5, color=style.GREY, linewidth=0.6, linestyle="-")
    return _legend(figure)


def by_size(variances: pd.DataFrame) -> Figure:
    figure, axes = _panels("Logarithmic scale", "Linear scale")
    for ax, scale in zip(axes, ("log", "linear"), strict=True):
        _lines(ax, variances, "People", "Posterior variance")
        ax.set(xscale="log", yscale=scale)
    return _legend(figure)


def three_ways(fits: dict[str, GPFit]) -> Figure:
    figure, axes = _panels(*fits, sharey=True)
    for ax, fit in zip(axes, fits.values(), strict=True):
        curve = fit.mte(U)
        style.band(ax, U, curve["mean"], curve["lower"], curve["upper"], "Gaussian process")
        for i, (name, (estimate, se)) in enumerate(classical_curves(fit, U).items(), start=1):
            ax.plot(U, estimate, label=name.capitalize(), **style.line(i))
            limits = np.column_stack([estimate - 1.96 * se, estimate + 1.96 * se])
            ax.plot(U, limits, linewidth=0.6, **style.line(i))
        ax.set(xlabel="Resistance $u$", ylim=(-0.6, 0.6))
    axes[0].set_ylabel("Marginal treatment effect")
    return _legend(figure)


def bands_and_truths(
    fits: Mapping[str, Mapping[str, CellTables]], truths: Mapping[str, Callable[[Array], Array]]
) -> Figure:
    """A panel for each true MTE, with the interval of each model that was fitted to it."""
    figure, axes = _panels(*truths, sharey=True)
    for ax, (shape, truth) in zip(axes, truths.items(), strict=True):
        for i, (model, fit) in enumerate(fits[shape].items()):
            curve = fit.mte(U)
            ax.plot(U, curve["lower"], label=model, linewidth=1, **style.line(i + 1))
            ax.plot(U, curve["upper"], linewidth=1, **style.line(i + 1))
        ax.plot(U, truth(U), color="black", linestyle="-", label="True MTE")
        ax.set(xlabel="Resistance $u$", ylim=(-3, 5))
    axes[0].set_ylabel("Marginal treatment effect")
    return _legend(figure)


def length_likelihoods(average: pd.DataFrame) -> Figure:
    figure, ax = plt.subplots(figsize=(6, 3))
    _lines(ax, average, r"$\log\ell$", "Average relative likelihood")
    style.zero_line(ax, vertical=True)
    return _legend(figure)


def _panels(*titles: str, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    figure, axes = plt.subplots(1, len(titles), figsize=(7, 3), sharey=sharey)
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title)
    return figure, list(axes)


def _lines(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    ax.plot(table.index, table.to_numpy(), label=list(table.columns))
    ax.set(xlabel=x, ylabel=y)


def _legend(figure: Figure) -> Figure:
    handles, _ = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
