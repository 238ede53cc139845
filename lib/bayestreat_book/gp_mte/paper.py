"""The paper's own algorithm for a binary instrument, with the switches that its variants need.

It works with the mean outcomes y0 and y1 at a list of propensities, and finds each effect as a
Wald ratio of them. With every switch off it agrees with the textbook file.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayestreat.arrays import Array
from bayestreat.textbook.gp_mte import kappa

from .studies import FOUR

PROPOSALS = 10_000
_RESISTANCES = np.linspace(0, 1, 101)
_LOG_SCALES, _LOG_LENGTHS = np.linspace(-6, 4, 101), np.linspace(-5, 5, 101)
_NODES = np.meshgrid(_LOG_SCALES, _LOG_LENGTHS)
_NO_ERROR = 1e-12  # stands for a sampling variance of zero


class Given(NamedTuple):
    """The posterior at fixed hyperparameters. The last axis of a moment is for the targets."""

    log_likelihood: Array
    mean: Array
    variance: Array
    frequentist: Array


@dataclass(frozen=True, eq=False)
class Algorithm:
    """One way to analyse the counts. The defaults are the paper's equations."""

    counts: pd.DataFrame
    on_grid: bool = False  # average over 101 resistances, and round the propensities to match
    transposed: bool = False  # swap the two arguments of the covariance between y0 and y1
    scale_median: float | None = None  # in units of σ; by default the median is √σ
    scale_spread: float = 1.5
    length_spread: float = 0.5
    prior_count: int = 1  # how often the hyperprior enters the search for the mode

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The untreated losers and winners, then the treated."""
        n = self.counts.pivot(index=["medicaid", "lottery"], columns="visit", values="n")
        size = n.sum(axis=1)
        mean = n[1] / size
        return pd.DataFrame({"n": size, "mean": mean, "variance": mean * (1 - mean) / (size - 1)})

    @cached_property
    def ends(self) -> Array:
        """Zero, the two propensities and one."""
        size = self.cells["n"]
        ends = np.array([0, *(size[1] / (size[0] + size[1])), 1])
        return ends.round(2) if self.on_grid else ends

    def covariance(self, p: Array, length: float) -> Array:
        """The prior covariance of y0 and then y1 at these propensities, at unit scale."""
        if self.on_grid:
            gap = _RESISTANCES - p[:, None]
            inside = np.concatenate([gap > -1e-9, gap < 1e-9])
            weights = inside / inside.sum(axis=1, keepdims=True)
            kernel = np.exp(-((_RESISTANCES[:, None] - _RESISTANCES) ** 2) / (2 * length**2))
            whole = weights @ kernel @ weights.T
        else:
            lower, upper = np.append(p, 0 * p), np.append(p**0, p)
            whole = kappa((lower[:, None], upper[:, None]), (lower, upper), length)
        k = len(p)
        between = whole[k:, :k] if self.transposed else whole[:k, k:]
        return np.block([[whole[:k, :k], between], [between.T, 2 * whole[k:, k:]]])

    def effects(self, log_scale: Array | float, log_length: float, *, exact: bool = False) -> Given:
        """The four effects. ``exact`` takes the cell means to have no sampling error."""
        targets = _wald(self.ends, [0, 0, 1, 2], [3, 1, 2, 3])
        return self._given(self.ends, targets, log_scale, log_length, exact)

    def curves(self, log_scale: float, log_length: float) -> dict[str, pd.DataFrame]:
        """The mean and sd of y1 and of the MTE at each hundredth from 0.01 to 0.99."""
        p, at = _RESISTANCES, np.arange(1, 100)
        found = {}
        for name, targets in {"y1": np.eye(202)[101 + at], "MTE": _wald(p, at - 1, at + 1)}.items():
            given = self._given(p, targets, log_scale, log_length, False)
            found[name] = pd.DataFrame({"mean": given.mean, "sd": given.variance**0.5}, at / 100)
        return found

    def log_prior(self, log_scale: Array, log_length: Array) -> Array:
        sigma = np.sqrt(np.mean(self.cells["variance"] * self.cells["n"]))
        median = np.sqrt(sigma) if self.scale_median is None else self.scale_median * sigma
        z = (log_scale - np.log(median)) / self.scale_spread
        return -(z**2 + (log_length / self.length_spread) ** 2) / 2

    @cached_property
    def mode(self) -> Array:
        """The log scale and the log length of empirical Bayes."""

        def loss(logs: Array) -> float:
            prior = self.prior_count * self.log_prior(logs[0], logs[1])
            return -float(self.effects(logs[0], logs[1]).log_likelihood + prior)

        return optimize.minimize(loss, [-2, 0.1], method="Nelder-Mead", tol=1e-8).x

    @cached_property
    def nodes(self) -> Given:
        """The effects at every node of a grid of hyperparameters, one node to a row."""
        rows = [self.effects(_LOG_SCALES, log_length) for log_length in _LOG_LENGTHS]
        return Given(*map(np.concatenate, zip(*rows, strict=True)))

    def weights(self) -> tuple[Array, Array]:
        """The prior and the posterior probability of each node."""
        prior = self.log_prior(_NODES[0].ravel(), _NODES[1].ravel())
        return special.softmax(prior), special.softmax(prior + self.nodes.log_likelihood)

    def mixture(self, weights: Array) -> pd.DataFrame:
        """The mean and sd of each effect when the nodes have these weights."""
        mean = weights @ self.nodes.mean
        variance = weights @ (self.nodes.variance + (self.nodes.mean - mean) ** 2)
        return pd.DataFrame({"mean": mean, "sd": variance**0.5}, FOUR)

    def accept_reject(self, rng: np.random.Generator) -> Array:
        """Each node's share of the proposals that one run of the paper's sampler keeps."""
        prior, likelihood = self.weights()[0], self.nodes.log_likelihood
        proposed = rng.choice(len(prior), PROPOSALS, p=prior)
        chance = np.exp(likelihood[proposed] - likelihood[proposed].max())
        kept = proposed[rng.random(PROPOSALS) < chance]
        return np.bincount(kept, minlength=len(prior)) / len(kept)

    def _given(
        self, p: Array, targets: Array, log_scale: Array | float, log_length: float, exact: bool
    ) -> Given:
        y, noise = self.cells["mean"].to_numpy(), self.cells["variance"].to_numpy()
        noise = np.full(4, _NO_ERROR) if exact else noise
        at = np.abs(p[:, None] - self.ends[1:3]).argmin(axis=0)
        seen, unit = np.append(at, at + len(p)), self.covariance(p, np.exp(log_length))
        square = np.exp(2 * np.asarray(log_scale))[..., None, None]
        marginal = square * unit[np.ix_(seen, seen)] + np.diag(noise)
        cross = square * (unit[seen] @ targets.T)
        gain = np.linalg.solve(marginal, cross)
        before = square[..., 0] * np.diag(targets @ unit @ targets.T)
        fit = np.linalg.solve(marginal, y) @ y + np.linalg.slogdet(marginal)[1]
        return Given(-fit / 2, y @ gain, before - (gain * cross).sum(axis=-2), noise @ gain**2)


def _wald(p: Array, lower: Array | list[int], upper: Array | list[int]) -> Array:
    """The weights on y0 and y1 that average the MTE between pairs of the propensities."""
    overall = np.hstack([np.diag(1 - p), np.diag(p)])
    return (overall[upper] - overall[lower]) / (p[upper] - p[lower])[:, None]
