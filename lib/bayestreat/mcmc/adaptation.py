"""Fit a proposal to its target from pilot runs of importance sampling."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayestreat.arrays import Array, LogDensity
from bayestreat.mcmc.evidence import effective_size
from bayestreat.mcmc.mixture import LIGHT_INERTIA, Mixture, Scout

# Proposals for each draw.
_GOOD = 1 / 0.7  # at which a better proposal would not repay its cost
_FAIR = 4  # which will do, once refitting has stopped gaining
_MAX_PER_DRAW = 12  # beyond which tempering is the better bet; more with over 96 parameters

# Where the target is this many times the proposal, for each proposal behind a kept draw,
# a run may never come. At most `_MAX_MISSED` of the target may lie in such places.
OUT_OF_REACH = 20.0
_MAX_MISSED = 0.002

_ROUNDS = 7
_USUAL_RUN = 4000  # draws; a round of the pilot must be able to repay itself in such a run
_SMALL_GAIN = 0.03  # in mean log density, at which refitting has stopped gaining
_DRIFT = 0.2  # in the log of the estimated integral, below which no new mass has turned up

_MAX_COMPONENTS = 10
_NEW_SHARE = 1 / 5  # of its neighbour's weight, for a component at a neglected point
_FINAL_EM_STEPS = 8
_MIN_POINTS = 10  # with any weight, for a refit to be tried
_FLATTER = 0.8  # by which the power of the weights is cut, until enough points count
_MIN_POWER = 1e-3


class Quality(NamedTuple):
    """How many of a proposal's points a draw needs, and whether they cover the tails."""

    proposals_per_draw: float
    covers: bool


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
        max_per_draw = max(_MAX_PER_DRAW, proposal.dimension / 8)
        shares = self.shares
        ceiling = math.log(OUT_OF_REACH * max_per_draw) + 1  # past any that matters below
        ratios = np.exp(np.minimum(self.log_ratios(proposal), ceiling))

        def missed(per_draw: float) -> float:
            return shares[ratios > OUT_OF_REACH * per_draw].sum()

        # The target's mean ratio is the number of proposals that are worth one draw.
        per_draw = round(float(shares @ np.minimum(ratios, OUT_OF_REACH)), 1)
        per_draw = min(max(per_draw, 1), max_per_draw)
        while missed(per_draw) > _MAX_MISSED and per_draw < max_per_draw:
            per_draw = min(per_draw + 1, max_per_draw)
        return Quality(per_draw, covers=bool(missed(per_draw) <= _MAX_MISSED))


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
    k = proposal.dimension
    first_components = len(proposal.weights)
    gain = math.inf
    size = _first_size(k)
    for number in range(1, _ROUNDS + 1):
        for source, count in ((proposal, size), (Scout(proposal), size // 2)):
            points = source.draw(rng, count)
            pilot.add(source, points, log_density(points))
        quality = pilot.judge(proposal)
        size = _next_size(size, k)

        # A proposal that needed more components may fit only the part of a curved ridge that
        # it has seen, and is not trusted until refitting stops gaining and no more mass turns up.
        good = quality.covers and quality.proposals_per_draw < _good_enough(size, k)
        if good and len(proposal.weights) == first_components:
            break
        stable = gain < _SMALL_GAIN and pilot.settled
        if stable and quality.proposals_per_draw <= _FAIR:
            break
        gives_up = number > 1 and not patient and not quality.covers
        if gives_up or number == _ROUNDS:
            return proposal, quality._replace(covers=quality.covers and stable)
        proposal, gain = improve(proposal, pilot.points, pilot.log_weights)
    return proposal, quality


def _first_size(k: int) -> int:
    """Enough points to judge a proposal in ``k`` dimensions, though not to refit one."""
    return max(400, 4 * k)


def _next_size(size: int, k: int) -> int:
    """Half as many again, and enough to refit; but never much more than that."""
    return min(max(int(1.5 * size), 30 * k), max(2000, 40 * k))


def _good_enough(next_size: int, k: int) -> float:
    """The proposals per draw below which another round would cost more than it could save."""
    covariances = k * k / 2  # a refit needs a point for each
    with_scouts = 1.5 * max(next_size, covariances)
    return max(_GOOD, 1 + with_scouts / _USUAL_RUN)


def improve(proposal: Mixture, points: Array, log_weights: Array) -> tuple[Mixture, float]:
    """Try several refits on half the points, and keep the one that suits the other half best.

    Also returns its gain in mean log density, an estimate of the fall in Kullback-Leibler
    divergence from the target.
    """
    weights = _flattened(log_weights, min_size=max(30, 3 * proposal.dimension))
    points = points[weights > 0]
    weights = weights[weights > 0]
    if len(points) < _MIN_POINTS:
        return proposal, 0.0
    train_points = points[0::2]
    train_weights = weights[0::2] / weights[0::2].sum()
    test_points = points[1::2]
    test_weights = weights[1::2] / weights[1::2].sum()

    plans = _plans(proposal, train_points, train_weights)
    refits = [start.refit(train_points, train_weights, inertia) for start, inertia in plans]
    scores = [test_weights @ refit.log_density(test_points) for refit in refits]
    gain = max(scores) - test_weights @ proposal.log_density(test_points)
    if gain <= 0:
        return proposal, 0.0
    start, inertia = plans[int(np.argmax(scores))]
    return start.refit(points, weights, inertia, steps=_FINAL_EM_STEPS), float(gain)


def _plans(proposal: Mixture, points: Array, weights: Array) -> list[tuple[Mixture, float]]:
    """Mixtures to refit, each with its inertia: this one, and two with a component more."""
    k = proposal.dimension
    rigid = math.inf
    firm = k * k + 2.0
    loose = k + 2.0
    plans = [(proposal, rigid), (proposal, firm), (proposal, loose)]
    if len(proposal.weights) < _MAX_COMPONENTS:
        neglected = points[weights.argmax()]
        nearest = int(proposal.log_parts(neglected[None]).argmax())
        with_new = proposal.plus(neglected, nearest, _NEW_SHARE * proposal.weights[nearest])
        plans.append((proposal.split(points, weights), LIGHT_INERTIA * k))
        plans.append((with_new, LIGHT_INERTIA * k))
    return plans


def _flattened(log_weights: Array, min_size: float) -> Array:
    """Normalised weights, raised to a power if need be until they are worth ``min_size`` points."""
    finite = np.isfinite(log_weights)
    power = 1.0
    while power > _MIN_POWER and effective_size(power * log_weights[finite]) < min_size:
        power *= _FLATTER
    weights = np.zeros(len(log_weights))
    if finite.any():
        weights[finite] = softmax(power * log_weights[finite])
    return weights
