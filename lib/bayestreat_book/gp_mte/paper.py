"""The paper's own algorithm for a binary instrument, with the switches that its variants need.

It works with the mean outcomes y0 and y1 at a list of propensity scores, and finds each effect as a
Wald ratio of them. With every switch off it agrees with the textbook file.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayestreat.arrays import Array
from bayestreat.models.gp.averages import kappa

from .studies import FOUR

PROPOSALS = 10_000  # in one run of the paper's accept/reject sampler
_RESISTANCES = np.linspace(0, 1, 101)
# A grid that covers both the hyperprior and the posterior.
_LOG_SCALES = np.linspace(-6, 4, 101)
_LOG_LENGTHS = np.linspace(-5, 5, 101)
_START = (-2, 0.1)  # of the search for the mode, near the one that the paper reports
_NO_ERROR = 1e-12  # stands for a sampling variance of zero


class Given(NamedTuple):
    """The posterior at fixed hyperparameters. The last axis of a moment is for the targets."""

    log_likelihood: Array
    mean: Array
    variance: Array
    frequentist: Array


class Weights(NamedTuple):
    """The probability of each node of the grid."""

    prior: Array
    posterior: Array


@dataclass(frozen=True, eq=False)
class Algorithm:
    """One way to analyse the counts. The defaults are the paper's equations."""

    counts: pd.DataFrame
    on_grid: bool = False  # average over 101 resistances, and round propensity scores to match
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
        """Zero, the two propensity scores and one."""
        untreated = self.cells["n"][0]
        treated = self.cells["n"][1]
        ends = np.array([0, *(treated / (untreated + treated)), 1])
        return ends.round(2) if self.on_grid else ends

    def covariance(self, p: Array, length: float) -> Array:
        """The prior covariance of y0 and then y1 at these propensity scores, at unit scale."""
        if self.on_grid:
            gap = _RESISTANCES - p[:, None]
            inside = np.concatenate([gap > -1e-9, gap < 1e-9])
            weights = inside / inside.sum(axis=1, keepdims=True)
            kernel = np.exp(-((_RESISTANCES[:, None] - _RESISTANCES) ** 2) / (2 * length**2))
            whole = weights @ kernel @ weights.T
        else:
            lower = np.append(p, np.zeros_like(p))
            upper = np.append(np.ones_like(p), p)
            whole = kappa((lower[:, None], upper[:, None]), (lower, upper), length)
        k = len(p)
        between = whole[k:, :k] if self.transposed else whole[:k, k:]
        return np.block([[whole[:k, :k], between], [between.T, 2 * whole[k:, k:]]])

    def effects(self, log_scale: Array | float, log_length: float, *, exact: bool = False) -> Given:
        """The four effects. ``exact`` takes the cell means to have no sampling error."""
        targets = _wald(self.ends, lower=[0, 0, 1, 2], upper=[3, 1, 2, 3])  # in the order of FOUR
        return self._given(self.ends, targets, log_scale, log_length, exact)

    def curves(self, log_scale: float, log_length: float) -> dict[str, pd.DataFrame]:
        """The mean and sd of y1 and of the MTE at each hundredth from 0.01 to 0.99."""
        p = _RESISTANCES
        at = np.arange(1, len(p) - 1)
        wanted = {"y1": np.eye(2 * len(p))[len(p) + at], "MTE": _wald(p, at - 1, at + 1)}
        found = {}
        for name, targets in wanted.items():
            given = self._given(p, targets, log_scale, log_length, exact=False)
            found[name] = pd.DataFrame({"mean": given.mean, "sd": given.variance**0.5}, at / 100)
        return found

    def log_prior(self, log_scale: Array, log_length: Array) -> Array:
        sigma = np.sqrt(np.mean(self.cells["variance"] * self.cells["n"]))
        median = np.sqrt(sigma) if self.scale_median is None else self.scale_median * sigma
        z = (log_scale - np.log(median)) / self.scale_spread
        return -(z**2 + (log_length / self.length_spread) ** 2) / 2

    @cached_property
    def mode(self) -> Array:
        """The log scale and the log length-scale of empirical Bayes."""

        def loss(logs: Array) -> float:
            log_scale, log_length = logs
            prior = self.prior_count * self.log_prior(log_scale, log_length)
            return -float(self.effects(log_scale, log_length).log_likelihood + prior)

        return optimize.minimize(loss, _START, method="Nelder-Mead", tol=1e-8).x

    @cached_property
    def nodes(self) -> Given:
        """The effects at every node of a grid of hyperparameters, one node to a row."""
        rows = [self.effects(_LOG_SCALES, log_length) for log_length in _LOG_LENGTHS]
        return Given(*map(np.concatenate, zip(*rows, strict=True)))

    def weights(self) -> Weights:
        log_scales, log_lengths = np.meshgrid(_LOG_SCALES, _LOG_LENGTHS)
        log_prior = self.log_prior(log_scales.ravel(), log_lengths.ravel())
        log_posterior = log_prior + self.nodes.log_likelihood
        return Weights(special.softmax(log_prior), special.softmax(log_posterior))

    def mixture(self, weights: Array) -> pd.DataFrame:
        """The mean and sd of each effect when the nodes have these weights."""
        mean = weights @ self.nodes.mean
        variance = weights @ (self.nodes.variance + (self.nodes.mean - mean) ** 2)
        return pd.DataFrame({"mean": mean, "sd": variance**0.5}, FOUR)

    def accept_reject(self, rng: np.random.Generator) -> Array:
        """Each node's share of the proposals that one run of the paper's sampler keeps."""
        prior = self.weights().prior
        proposed = rng.choice(len(prior), PROPOSALS, p=prior)
        log_likelihood = self.nodes.log_likelihood[proposed]
        chance = np.exp(log_likelihood - log_likelihood.max())
        kept = proposed[rng.random(PROPOSALS) < chance]
        return np.bincount(kept, minlength=len(prior)) / len(kept)

    def _given(
        self, p: Array, targets: Array, log_scale: Array | float, log_length: float, exact: bool
    ) -> Given:
        """Condition ``targets``, which are weights on y0 and y1 at ``p``, on the four cells."""
        y = self.cells["mean"].to_numpy()
        noise = np.full(len(y), _NO_ERROR) if exact else self.cells["variance"].to_numpy()
        observed_p = self.ends[1:3]
        nearest = np.abs(p[:, None] - observed_p).argmin(axis=0)
        seen = np.append(nearest, nearest + len(p))  # the cells' positions among y0 and y1

        K = self.covariance(p, np.exp(log_length))
        s2 = np.exp(2 * np.asarray(log_scale))[..., None, None]
        marginal = s2 * K[np.ix_(seen, seen)] + np.diag(noise)
        cross = s2 * (K[seen] @ targets.T)
        gain = np.linalg.solve(marginal, cross)
        prior_variance = s2[..., 0] * np.diag(targets @ K @ targets.T)
        deviance = np.linalg.solve(marginal, y) @ y + np.linalg.slogdet(marginal).logabsdet
        return Given(
            log_likelihood=-deviance / 2,
            mean=y @ gain,
            variance=prior_variance - (gain * cross).sum(axis=-2),
            frequentist=noise @ gain**2,
        )


def _wald(p: Array, lower: Array | list[int], upper: Array | list[int]) -> Array:
    """The weights on y0 and y1 that average the MTE between pairs of the propensity scores."""
    overall = np.hstack([np.diag(1 - p), np.diag(p)])
    return (overall[upper] - overall[lower]) / (p[upper] - p[lower])[:, None]
