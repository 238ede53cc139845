"""Fit a proposal to its target from pilot runs of importance sampling."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayestreat.arrays import Array, LogDensity
from bayestreat.mcmc.mixture import Mixture, Scout

_GOOD = 1 / 0.7  # a thinning at which a better proposal would not repay its cost
_FAIR = 4  # one that will do, once refitting has stopped gaining
_USUAL_RUN = 4000  # draws; a round of the pilot must be able to repay itself in such a run
_ROUNDS = 7
_MOST_COMPONENTS = 10
# Where the target is this many times the proposal, for each proposal behind a kept draw,
# a run may never come. At most `_MOST_MISSED` of the target may lie in such places.
OUT_OF_REACH = 20.0
_MOST_MISSED = 0.002
_DRIFT = 0.2  # in the log of the estimated integral


class Quality(NamedTuple):
    """How many of a proposal's points a draw needs, and whether they cover the tails."""

    thinning: float
    covers: bool


def efficiency(log_weights: Array) -> float:
    """Kish's effective sample size of importance weights, as a share of their number."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / (softmax(log_weights) ** 2).sum() / log_weights.size)


@dataclass
class Pilot:
    """Every point tried so far, weighted as one sample from the blend of their proposals."""

    points: Array
    log_target: Array = field(default_factory=lambda: np.empty(0))
    log_blend: Array = field(default_factory=lambda: np.empty(0))
    batches: list[tuple[Mixture | Scout, int]] = field(default_factory=list)
    log_integrals: list[float] = field(default_factory=list)

    def add(self, proposal: Mixture | Scout, points: Array, log_target: Array) -> None:
        earlier = [q.log_density(points) + math.log(count) for q, count in self.batches]
        blend = np.logaddexp.reduce([np.full(len(points), -np.inf), *earlier])
        self.batches.append((proposal, len(points)))
        self.points = np.vstack([self.points, points])
        self.log_target = np.concatenate([self.log_target, log_target])
        newest = proposal.log_density(self.points) + math.log(len(points))
        self.log_blend = np.logaddexp(np.concatenate([self.log_blend, blend]), newest)
        self.log_integrals.append(float(logsumexp(self.log_weights)))

    def copy(self) -> "Pilot":
        return replace(self, batches=[*self.batches], log_integrals=[*self.log_integrals])

    @property
    def log_weights(self) -> Array:
        """Their exponentials sum to an estimate of the target's integral."""
        return self.log_target - self.log_blend

    @property
    def shares(self) -> Array:
        """The share of the target that each point stands for."""
        return np.exp(self.log_weights - self.log_integrals[-1])

    def log_ratios(self, proposal: Mixture) -> Array:
        """The log of the normalised target over a proposal, at each point."""
        return self.log_target - self.log_integrals[-1] - proposal.log_density(self.points)

    @property
    def settled(self) -> bool:
        """Whether the later half of the batches left the estimated integral much as it was."""
        middle = self.log_integrals[len(self.batches) // 2]
        return abs(self.log_integrals[-1] - middle) < _DRIFT

    @property
    def steady(self) -> bool:
        """Whether every batch since the first round did, so that no new mass ever turned up."""
        later = self.log_integrals[1:]
        return max(later, default=0) - min(later, default=0) < _DRIFT

    def judge(self, proposal: Mixture) -> Quality:
        """How a proposal would do, by the evidence of all the points."""
        most = max(12, proposal.dimension / 8)  # beyond which tempering is the better bet
        shares, log_ratios = self.shares, self.log_ratios(proposal)
        ratios = np.exp(np.minimum(log_ratios, math.log(OUT_OF_REACH * most) + 1))
        kish = 1 / (shares @ np.minimum(ratios, OUT_OF_REACH))
        thin = min(max(round(1 / kish, 1), 1), most)
        while (missed := shares[ratios > OUT_OF_REACH * thin].sum()) > _MOST_MISSED and thin < most:
            thin = min(thin + 1, most)
        return Quality(thin, bool(missed <= _MOST_MISSED))


def adapt(
    rng: np.random.Generator,
    log_density: LogDensity,
    proposal: Mixture,
    pilot: Pilot,
    patient: bool,
) -> tuple[Mixture, Quality]:
    """Improve the proposal until it is good or stops gaining, and say how good it is.

    Unless ``patient``, give up on one that still misses the tails after its first refit.
    """
    k, components, gain = proposal.dimension, len(proposal.weights), math.inf
    size = max(400, 4 * k)  # enough to judge a proposal, though not to refit one
    for round_ in range(_ROUNDS):
        for source, count in ((proposal, size), (Scout(proposal), size // 2)):
            points = source.draw(rng, count)
            pilot.add(source, points, log_density(points))
        quality = pilot.judge(proposal)
        size = min(max(int(1.5 * size), 30 * k), max(2000, 40 * k))
        cost = 1.5 * max(size, k * k / 2) / _USUAL_RUN  # a refit needs a point for each covariance
        good = quality.covers and quality.thinning < max(_GOOD, 1 + cost)
        # A proposal that needed more components may fit only the part of a curved ridge that
        # it has seen, and is not trusted until refitting stops gaining and no more mass turns up.
        stable = gain < 0.03 and pilot.settled
        if (good and len(proposal.weights) == components) or (stable and quality.thinning <= _FAIR):
            break
        if round_ == _ROUNDS - 1 or (round_ and not patient and not quality.covers):
            return proposal, quality._replace(covers=quality.covers and stable)
        proposal, gain = improve(proposal, pilot.points, pilot.log_weights)
    return proposal, quality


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
        missed = train[0][train[1].argmax()]  # the point that the proposal most neglects
        near = int(proposal.log_parts(missed[None]).argmax())
        grown = [proposal.split(*train), proposal.plus(missed, near, proposal.weights[near] / 5)]
        plans += [(mixture, 3.0 * k) for mixture in grown]
    scores = [test[1] @ q.refit(*train, inertia).log_density(test[0]) for q, inertia in plans]
    gain = max(scores) - test[1] @ proposal.log_density(test[0])
    if gain <= 0:
        return proposal, 0.0
    best, inertia = plans[int(np.argmax(scores))]
    return best.refit(points, weights, inertia, steps=8), float(gain)


def _tempered(log_weights: Array, least: float) -> Array:
    """Normalised weights, flattened if need be until they are worth ``least`` points."""
    finite = np.isfinite(log_weights)
    weights, power = np.zeros(len(log_weights)), 1.0
    while power > 1e-3 and efficiency(power * log_weights[finite]) * finite.sum() < least:
        power *= 0.8
    if finite.any():
        weights[finite] = softmax(power * log_weights[finite])
    return weights
