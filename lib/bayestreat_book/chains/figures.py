"""The figures of the chapter on Markov chains."""

from collections.abc import Callable, Mapping

import matplotlib.pyplot as plt
import numpy as np
from arviz_stats.base import array_stats
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from bayestreat.arrays import Array
from bayestreat.results import plots, style

_SHARES = np.linspace(0, 1, 201)


def updating(groups: Mapping[str, tuple[int, int]]) -> Figure:
    """A flat prior on a share, and its posterior after each count of (successes, trials)."""
    figure, ax = plt.subplots(figsize=(6, 2.7))
    ax.plot(_SHARES, np.ones_like(_SHARES), color=style.GREY, linestyle=":", label="Prior")
    for index, (name, (successes, trials)) in enumerate(groups.items()):
        density = stats.beta.pdf(_SHARES, successes + 1, trials - successes + 1)
        ax.plot(_SHARES, density, label=f"{name}: {successes} of {trials}", **style.line(index))
    ax.set(xlabel=r"Probability of working, $\psi$", ylabel="Density", xlim=(0, 1))
    ax.legend()
    return figure


def forgetting(matrices: Mapping[str, Array], stationary: Array) -> Figure:
    """The first chain's shares from its last state, and each chain's distance from its limit."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.8))
    steps = np.arange(31)
    paths = []
    for matrix in matrices.values():
        paths.append(np.array([np.linalg.matrix_power(matrix, r)[-1] for r in steps]))
    for index, state in enumerate(["Employed", "Unemployed", "Inactive"]):
        left.plot(steps, paths[0][:, index], label=state, **style.line(index))
        left.axhline(stationary[index], color=style.GREY, linewidth=0.5, linestyle="-")
    for index, (name, path) in enumerate(zip(matrices, paths, strict=True)):
        distance = np.abs(path - stationary).sum(axis=1) / 2
        right.semilogy(steps, distance, label=name, color="black", linestyle=style.DASHES[index])
    left.set(xlabel="Step $r$", ylabel="Probability of each state")
    right.set(xlabel="Step $r$", ylabel=r"Distance from $\pi$")
    left.legend(loc="upper right", borderaxespad=0)
    right.legend()
    return figure


def walk_and_histogram(chains: Array, density: Callable[[Array], Array]) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.6))
    left.plot(chains[0, :150], drawstyle="steps-post", linewidth=1)
    left.set(xlabel="Step $r$", ylabel=r"$\psi$")
    right.hist(chains[:, 200:].ravel(), np.linspace(0, 0.7, 36), density=True, color=style.SKY)
    shares = np.linspace(0, 0.7, 141)
    right.plot(shares, density(shares), "k-", label="Exact posterior")
    right.set(xlabel=r"$\psi$", ylabel="Density")
    right.legend()
    return figure


def ridge(together: Array, apart: Array) -> Figure:
    """Forty sweeps of each Gibbs sampler, over a cloud of posterior draws."""
    figure, axes = plt.subplots(1, 2, figsize=(7, 2.8), sharex=True, sharey=True)
    corners = np.repeat(apart[0, :41, :2], 2, axis=0)
    paths = {
        "Both coefficients at once": (together[0, :41, 0], together[0, :41, 1]),
        "One at a time": (corners[1:, 0], corners[:-1, 1]),
    }
    for ax, (title, path) in zip(axes, paths.items(), strict=True):
        ax.scatter(*together[1, :, :2].T, s=3, color=style.SKY, linewidths=0)
        ax.plot(*path, "k-", linewidth=0.6)
        ax.set(title=title, xlabel="Intercept")
    axes[0].plot(*paths["Both coefficients at once"], "ko", markersize=2.5)
    axes[0].set_ylabel("Coefficient of age")
    return figure


def traces(runs: Mapping[str, tuple[str, Array]]) -> Figure:
    """A column for each run of (quantity, chains): traces above, autocorrelations below."""
    figure, axes = plt.subplots(2, len(runs), figsize=(7, 4))
    for (top, bottom), (title, (name, chains)) in zip(axes.T, runs.items(), strict=True):
        plots.trace(name, chains, top).set_title(title)
        _autocorrelations(bottom, chains)
    return figure


def _autocorrelations(ax: Axes, chains: Array) -> None:
    for index, chain in enumerate(chains):
        ax.plot(array_stats.autocorr(chain)[:61], linewidth=1, **style.line(index))
    style.zero_line(ax)
    ax.set(xlabel="Lag", ylabel="Autocorrelation", ylim=(-0.25, 1.05))
