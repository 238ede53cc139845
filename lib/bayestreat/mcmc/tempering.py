"""Tempered sequential Monte Carlo: slower than one fitted proposal, but much harder to fool.

Particles travel from a wide start q to the target p through the densities q^(1-t) p^t.
At each stage a few are resampled and each starts a short Markov chain, all of whose states
become the next particles (the waste-free scheme of Dau and Chopin, 2022).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayestreat.arrays import Array, LogDensity
from bayestreat.mcmc.adaptation import improve
from bayestreat.mcmc.evidence import Evidence, effective_size, log_mean
from bayestreat.mcmc.mixture import Mixture, Scout
from bayestreat.textbook.draws import log_uniform

_WALKERS = 50  # chains in a stage, whose spread also gives the evidence its standard error
_MIN_LENGTH = 40  # of each, in particles; with many parameters it is two for each
_MOVES_PER_PARTICLE = 2  # one of each kind
_MOVES_PER_DRAW = 16  # in the last stage, so that the draws are nearly independent
_SHORTER = 0.8  # by which a rise in temperature is cut until it keeps half the effective sample
_MIN_RISE = 1e-4
_LOG_JUMPS = -3, 0.7  # the range of a differential move's size, from timid to bold


class Particles(NamedTuple):
    """Points, with the log densities of the start and of the target there."""

    points: Array
    log_start: Array
    log_target: Array

    def take(self, index: Array) -> "Particles":
        return Particles(*(values[index] for values in self))

    def moved_to(self, new: "Particles", accepted: Array) -> "Particles":
        return Particles(
            np.where(accepted[:, None], new.points, self.points),
            np.where(accepted, new.log_start, self.log_start),
            np.where(accepted, new.log_target, self.log_target),
        )


@dataclass(frozen=True)
class Bridge:
    """The path from the density ``start`` to the target."""

    start: Mixture
    target: LogDensity

    def at(self, points: Array) -> Particles:
        """Evaluate both ends."""
        return Particles(points, self.start.log_density(points), self.target(points))


def run(rng: np.random.Generator, bridge: Bridge, draws: int) -> tuple[Array, Evidence]:
    """One independent run: ``draws`` points in the order of their chains, and the evidence."""
    proposal = bridge.start
    length = max(_MIN_LENGTH, 2 * proposal.dimension)
    particles = bridge.at(bridge.start.draw(rng, _WALKERS * length))
    heat = 0.0  # t, the inverse temperature
    evidence = Evidence(0.0)
    while heat < 1:
        log_ratios = particles.log_target - particles.log_start
        rise = _largest_rise(log_ratios, 1 - heat)
        heat = 1.0 if rise == 1 - heat else heat + rise
        log_weights = rise * log_ratios
        by_walker = np.logaddexp.reduce(log_weights.reshape(_WALKERS, -1), axis=1)
        evidence += log_mean(by_walker - math.log(length))
        proposal, _ = improve(proposal, particles.points, log_weights)
        stage = _Stage(bridge, heat, proposal, _resampled(rng, particles, log_weights))
        particles = stage.walk(rng, length, _MOVES_PER_PARTICLE)

    equal = np.zeros(len(particles.points))
    proposal, _ = improve(proposal, particles.points, equal)
    stage = _Stage(bridge, heat, proposal, _resampled(rng, particles, equal))
    particles = stage.walk(rng, math.ceil(draws / _WALKERS), _MOVES_PER_DRAW)
    return particles.points[:draws], evidence


def _largest_rise(log_ratios: Array, remaining: float) -> float:
    """The step in t that keeps half the effective sample."""
    finite = log_ratios[np.isfinite(log_ratios)]
    rise = remaining
    while rise > _MIN_RISE and not effective_size(rise * finite) >= max(len(finite) / 2, 1):
        rise *= _SHORTER
    return rise


def _resampled(rng: np.random.Generator, particles: Particles, log_weights: Array) -> Particles:
    count = len(log_weights)
    return particles.take(rng.choice(count, count, p=softmax(log_weights)))


@dataclass(frozen=True)
class _Stage:
    """The density at one ``heat``, a ``proposal`` fitted to it, and a ``pool`` drawn from it."""

    bridge: Bridge
    heat: float
    proposal: Mixture
    pool: Particles

    def walk(self, rng: np.random.Generator, length: int, moves_per_particle: int) -> Particles:
        """Run every walker's chain at once, and return their states, chain after chain.

        Two Metropolis moves alternate. One follows the target's own shape. The other draws afresh
        from the proposal or its scout, and can cross between modes and into the tails.
        """
        now = self.pool.take(np.arange(_WALKERS))
        sources: Iterator[Mixture | Scout] = cycle([self.proposal, Scout(self.proposal)])
        kept = []
        for move in range(length * moves_per_particle):
            if move % 2 == 0:
                now = self._differential_move(rng, now)
            else:
                now = self._independence_move(rng, now, next(sources))
            if (move + 1) % moves_per_particle == 0:
                kept.append(now)
        by_walker = (np.stack(values, axis=1) for values in zip(*kept, strict=True))
        return Particles(*(np.concatenate(values) for values in by_walker))

    def _differential_move(self, rng: np.random.Generator, now: Particles) -> Particles:
        """Add a random multiple of the difference between two particles, which is symmetric."""
        first, second = self.pool.points[rng.integers(len(self.pool.points), size=(2, _WALKERS))]
        size = np.exp(rng.uniform(*_LOG_JUMPS, (_WALKERS, 1))) / math.sqrt(self.proposal.dimension)
        return self._metropolis(rng, now, now.points + size * (first - second), np.zeros(_WALKERS))

    def _independence_move(
        self, rng: np.random.Generator, now: Particles, source: Mixture | Scout
    ) -> Particles:
        points = source.draw(rng, _WALKERS)
        here, there = np.split(source.log_density(np.vstack([now.points, points])), 2)
        return self._metropolis(rng, now, points, here - there)

    def _metropolis(
        self, rng: np.random.Generator, now: Particles, points: Array, log_proposal_ratio: Array
    ) -> Particles:
        new = self.bridge.at(points)
        log_ratio = log_proposal_ratio + self.heat * (new.log_target - now.log_target)
        log_ratio += (1 - self.heat) * (new.log_start - now.log_start)
        return now.moved_to(new, accepted=log_uniform(rng, (_WALKERS,)) < log_ratio)
