"""The figures of the logit chapter."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from bayestreat.arrays import Array, LogDensity
from bayestreat.results import style

from .studies import bridge_densities


def step_sizes(shown: Mapping[float, Array], results: pd.DataFrame) -> Figure:
    """Traces at three step sizes, above the acceptance rate and ESS at all of them."""
    figure, axes = plt.subplot_mosaic("aabbcc;dddeee", figsize=(7, 4.4))
    for key, (step, paths) in zip("abc", shown.items(), strict=True):
        axes[key].plot(paths[0, -500:, 0], linewidth=0.8)
        axes[key].set(title=f"Step {step:g}", xlabel="Draw")
        if key != "a":
            axes[key].sharey(axes["a"])
    axes["a"].autoscale()
    axes["a"].set_ylabel("First coefficient")
    labels = {"acceptance": "Acceptance rate", "ess": "Least ESS in 1,000 draws"}
    for key, (column, label) in zip("de", labels.items(), strict=True):
        axes[key].semilogx(results[column], "k-o", markersize=3.5)
        axes[key].set(xlabel="Standard deviation of the step", ylabel=label, ylim=(0, None))
        axes[key].set_xticks([0.03, 0.1, 0.3, 1], ["0.03", "0.1", "0.3", "1"])
    return figure


def tails() -> Figure:
    """A normal target, a heavy-tailed and a narrow proposal, and the weights of each."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.7))
    grid = np.linspace(-4, 4, 201)
    target = stats.norm.pdf(grid)
    left.fill_between(grid, target, color=style.GREY, alpha=0.25, linewidth=0, label="Target")
    proposals = {"Student-$t$": stats.t(4), "Narrow normal": stats.norm(0, 0.5)}
    for index, (name, proposal) in enumerate(proposals.items()):
        left.plot(grid, proposal.pdf(grid), label=name, **style.line(index))
        right.semilogy(grid, target / proposal.pdf(grid), label=name, **style.line(index))
    left.set(xlabel=r"$\theta$", ylabel="Density")
    right.set(xlabel=r"$\theta$", ylabel="Weight: target over proposal", ylim=(0.01, 1000))
    left.legend(loc="upper left")
    return figure


def bridge() -> Figure:
    grid = np.linspace(-12, 12, 241)
    densities = bridge_densities(grid, [0, 0.03, 0.2, 1])
    figure, axes = plt.subplots(1, len(densities), figsize=(7, 1.9), sharey=True)
    for ax, (gamma, density) in zip(axes, densities.items(), strict=True):
        ax.fill_between(grid, density, color=style.BLUE, alpha=0.18, linewidth=0)
        ax.plot(grid, density)
        ax.set(title=rf"$\gamma = {gamma:g}$", xlabel=r"$\psi$")
    axes[0].set_ylabel("Density")
    return figure


def islands(target: LogDensity, samples: Mapping[str, Array]) -> Figure:
    """Each sampler's draws under the target's contours."""
    figure, axes = plt.subplots(1, len(samples), figsize=(7, 2.7), sharex=True, sharey=True)
    x, y = np.meshgrid(np.linspace(-9, 7, 161), np.linspace(-3, 6, 91))
    log_density = target(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    for ax, (title, points) in zip(axes, samples.items(), strict=True):
        ax.scatter(*points.reshape(-1, 2)[::3].T, s=3, color=style.SKY, linewidths=0)
        ax.contour(x, y, log_density, [-6, -3], colors="black", linewidths=0.6, linestyles="-")
        ax.set(title=title, xlabel=r"$\psi_1$", xlim=(-9, 7), ylim=(-3, 6))
    axes[0].set_ylabel(r"$\psi_2$")
    return figure
