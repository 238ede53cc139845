"""The figures of the chapter on the Roy model without the joint distribution."""

import math
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayestreat.arrays import Array
from bayestreat.models.roy import RoyFit
from bayestreat.results import style
from bayestreat.results.plots import smooth

_GROUPS = {"ATT": "Treated", "ATUT": "Untreated", "LATE": "Compliers"}


def average_and_individual(fit: RoyFit, gains: Mapping[str, Array]) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.8), sharex=True)
    for index, (name, label) in enumerate(_GROUPS.items()):
        left.plot(*smooth(fit.effect_draws[name]), label=label, **style.line(index))
        right.plot(*smooth(gains[name]), **style.line(index))
    left.set(xlabel="Average gain of the group", ylabel="Posterior density", xlim=(-4, 14))
    right.set(xlabel="Gain of one new member", ylabel="Predictive density")
    left.legend(loc="upper right")
    return figure


def gain_bounds(bounds: pd.DataFrame, predicted: pd.Series, true: pd.Series) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.8))
    grid = bounds.index.to_numpy()
    rule = _empirical_cdf(predicted, grid)
    truth = _empirical_cdf(true, grid)
    for ax in (left, right):
        ax.fill_between(grid, *bounds.to_numpy().T, color=style.GREY, alpha=0.35, label="Bounds")
        ax.plot(grid, rule, label="Predictive rule", **style.line(0))
        ax.plot(grid, truth, label="True gains", **style.line(1))
        ax.set(xlabel="Gain", ylabel="Share who gain no more")
    right.set(xlim=(-2, 2), ylim=(0, 0.16), title="Lower tail")
    left.set_title("Whole distribution")
    left.legend()
    return figure


def outliers(effects: pd.DataFrame, truth: pd.Series) -> Figure:
    figure, axes = plt.subplots(1, 3, figsize=(7, 2.8))
    names = {"ATE": "ATE", "ATUT": "ATUT", "rho1": r"$\rho_1$"}
    for ax, (name, label) in zip(axes, names.items(), strict=True):
        for index, nu in enumerate(effects.index.unique("nu")[::-1]):
            rows = effects.xs((nu, name), level=("nu", "quantity"))
            errors = "Normal" if math.isinf(nu) else rf"$\nu = {nu:g}$"
            style.band(ax, rows.index, rows["mean"], rows["lower"], rows["upper"], errors, index)
        ax.axhline(truth[name], color="black", linewidth=0.7, linestyle="-", label="Truth")
        ax.set(xlabel="Size of the outliers", ylabel=label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def card_posteriors(fits: Mapping[str, RoyFit]) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3))
    for index, (label, fit) in enumerate(fits.items()):
        left.plot(*smooth(fit.draws["rho0"]), label=label, **style.line(index))
        right.plot(*smooth(fit.effect_draws["ATE"]), **style.line(index))
    left.set(xlabel=r"$\rho_0$", ylabel="Posterior density")
    right.set(xlabel="ATE on the log wage", ylabel="Posterior density")
    left.legend()
    return figure


def _empirical_cdf(values: pd.Series, at: Array) -> Array:
    return np.searchsorted(np.sort(values), at, side="right") / len(values)
