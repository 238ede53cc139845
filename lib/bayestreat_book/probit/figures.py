"""The figures of the probit chapter."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

from bayestreat.arrays import Array
from bayestreat.models.binary import BinaryFit
from bayestreat.results import plots, style
from bayestreat.textbook.draws import truncated_normal


def augmentation(rng: np.random.Generator) -> Figure:
    """One person's latent utility given each choice, and one imputation for a small sample."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.9))
    w = np.sort(rng.uniform(-2, 2, 60))
    d = w + rng.standard_normal(len(w)) > 0
    utility = truncated_normal(rng, w, 1.0, positive=d)
    grid = np.linspace(-3, 4, 141)
    left.plot(grid, norm.pdf(grid, 0.6), ":", color=style.GREY, label="Choice unknown")
    for index, (choice, sign) in enumerate([(1, 1), (0, -1)]):
        side = grid[sign * grid > -1e-9]
        look = style.line(index)
        density = norm.pdf(side, 0.6) / norm.cdf(sign * 0.6)
        left.fill_between(side, density, color=look["color"], alpha=0.18, linewidth=0)
        left.plot(side, density, label=f"$D_i = {choice}$", **look)
        chose = d == choice
        right.scatter(w[chose], utility[chose], 12, look["color"], marker=style.MARKERS[index])
    right.plot(w, np.polyval(np.polyfit(w, utility, 1), w), "k-", label="Least squares")
    style.zero_line(right)
    left.set(xlabel="Latent utility $D_i^*$", ylabel="Density")
    right.set(xlabel="Covariate $w_i$", ylabel="Drawn utility $D_i^*$")
    left.legend()
    right.legend()
    return figure


def checks(fit: BinaryFit, name: str) -> Figure:
    """A check of the sampler and a check of the model."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.8))
    fit.plot_trace(name, ax=left)
    fit.plot_predictive(ax=right)
    return figure


def against_normal(fit: BinaryFit, name: str, chance: Array, delta: tuple[float, float]) -> Figure:
    """Posteriors of a coefficient and of a probability, each with its classical approximation."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.7))

    def compare(ax: style.Axes, draws: Array, estimate: float, se: float) -> None:
        ax.hist(draws, 50, density=True, color=style.SKY, label="Posterior")
        grid = estimate + se * np.linspace(-3.5, 3.5, 141)
        ax.plot(grid, norm.pdf(grid, estimate, se), "k--", label="Normal\napproximation")

    compare(left, fit.draws[name].ravel(), *fit.classical().loc[name])
    compare(right, chance, *delta)
    left.set(xlabel=f"Coefficient of {name}", ylabel="Density")
    right.axvline(1, color=style.GREY, linewidth=0.6, linestyle="-")
    right.set(xlabel="Probability of constriction", ylabel="Density")
    right.legend(loc="upper left")
    return figure


def separation(fits: Mapping[float, BinaryFit], name: str, count: int) -> Figure:
    """The likelihood of ``count`` zeros in a group of their own, and posteriors by prior sd."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.7), sharex=True)
    grid = np.linspace(-25, 3, 281)
    intercept = next(iter(fits.values())).draws["Intercept"].mean()
    left.plot(grid, norm.cdf(-intercept - grid) ** count, "k-")
    for index, (sd, fit) in enumerate(fits.items()):
        right.plot(*plots.smooth(fit.draws[name]), label=f"Prior s.d. {sd:g}", **style.line(index))
    left.set(xlabel=f"Coefficient of {name}", ylabel="Likelihood", xlim=(-25, 3))
    right.set(xlabel=f"Coefficient of {name}", ylabel="Posterior density")
    right.legend()
    return figure
