"""Fit a proposal to its target from pilot runs of importance sampling."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp, softmax

from bayestreat.arrays import Array, LogDensity
from bayestreat.mcmc.mixture import Mixture

_GOOD = 0.7  # an efficiency at which a better proposal would not repay its cost
_ROUNDS = 7
_MOST_COMPONENTS = 10


def efficiency(log_weights: Array) -> float:
    """Kish's effective sample size of importance weights, as a share of their number."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / (softmax(log_weights) ** 2).sum() / log_weights.size)


@dataclass
class Pilot:
    """Every point tried so far, weighted as one sample from the blend of their proposals."""

    proposals: list[Mixture] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    log_targets: list[Array] = field(default_factory=list)

    def add(self, proposal: Mixture, points: Array, log_target: Array) -> None:
        """Keep one more batch."""
        self.proposals.append(proposal)
        self.points.append(points)
        self.log_targets.append(log_target)

    def weighted(self) -> tuple[Array, Array]:
        """The points and their log weights."""
        points = np.vstack(self.points)
        parts = [
            proposal.log_density(points) + math.log(len(batch) / len(points))
            for proposal, batch in zip(self.proposals, self.points, strict=True)
        ]
        return points, np.concatenate(self.log_targets) - logsumexp(parts, axis=0)


def adapt(
    rng: np.random.Generator, log_density: LogDensity, proposal: Mixture, pilot: Pilot
) -> tuple[Mixture, float]:
    """Improve the proposal until it is good or stops gaining; return it and its efficiency."""
    size = max(500, 25 * proposal.dimension)
    for round_ in range(_ROUNDS):
        points = proposal.draw(rng, size)
        pilot.add(proposal, points, log_density(points))
        achieved = efficiency(pilot.log_targets[-1] - proposal.log_density(points))
        if achieved > _GOOD or round_ == _ROUNDS - 1:
            break
        proposal, gain = improve(proposal, *pilot.weighted())
        if gain < 0.03 and achieved > 0.3:
            break
        size = min(int(1.5 * size), max(4000, 40 * proposal.dimension))
    return proposal, achieved


def improve(proposal: Mixture, points: Array, log_weights: Array) -> tuple[Mixture, float]:
    """Try several refits on half the points, and keep the one that suits the other half best.

    Also returns its gain in mean log density, an estimate of the fall in Kullback-Leibler
    divergence from the target.
    """
    k = proposal.dimension
    weights = _tempered(log_weights, least=max(30, 3 * k))
    points, weights = points[weights > 0], weights[weights > 0]
    if len(points) < 10:
        return proposal, 0.0
    train, test = [(points[h::2], weights[h::2] / weights[h::2].sum()) for h in (0, 1)]
    plans = [(proposal, inertia) for inertia in (math.inf, k * k + 2.0, k + 2.0)]
    if len(proposal.weights) < _MOST_COMPONENTS:
        grown = [proposal.split(*train), _reach_for(proposal, train[0][train[1].argmax()])]
        plans += [(mixture, 3.0 * k) for mixture in grown]
    scores = [test[1] @ q.refit(*train, inertia).log_density(test[0]) for q, inertia in plans]
    gain = max(scores) - test[1] @ proposal.log_density(test[0])
    if gain <= 0:
        return proposal, 0.0
    best, inertia = plans[int(np.argmax(scores))]
    return best.refit(points, weights, inertia, steps=8), float(gain)


def _reach_for(proposal: Mixture, point: Array) -> Mixture:
    """Add a component at a point that the proposal visits too seldom."""
    nearest = int(proposal.log_parts(point[None]).argmax())
    return proposal.plus(point, nearest, proposal.weights[nearest] / 5)


def _tempered(log_weights: Array, least: float) -> Array:
    """Normalised weights, flattened if need be until they are worth ``least`` points."""
    finite = np.isfinite(log_weights)
    weights, power = np.zeros(len(log_weights)), 1.0
    while power > 1e-3 and efficiency(power * log_weights[finite]) * finite.sum() < least:
        power *= 0.8
    if finite.any():
        weights[finite] = softmax(power * log_weights[finite])
    return weights
