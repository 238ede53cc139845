"""Tempered sequential Monte Carlo: slower than one fitted proposal, but much harder to fool.

Particles travel from a wide start q to the target p through the densities q^(1-t) p^t.
At each stage a few are resampled and each starts a short Markov chain, all of whose states
become the next particles (the waste-free scheme of Dau and Chopin, 2022).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayestreat.arrays import Array, LogDensity
from bayestreat.mcmc.adaptation import efficiency, improve
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.mcmc.mixture import Mixture, Scout

_WALKERS = 50
_THIN = 16


class Particles(NamedTuple):
    """Points, with the log densities of the start and of the target there."""

    points: Array
    log_start: Array
    log_target: Array

    def take(self, index: Array) -> "Particles":
        return Particles(*(values[index] for values in self))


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
    length = max(40, 2 * proposal.dimension)
    particles = bridge.at(bridge.start.draw(rng, _WALKERS * length))
    heat, evidence = 0.0, Evidence(0.0)
    while heat < 1:
        gap = particles.log_target - particles.log_start
        rise = _largest_rise(gap, 1 - heat)
        heat = 1.0 if rise == 1 - heat else heat + rise
        by_walker = np.logaddexp.reduce((rise * gap).reshape(_WALKERS, -1), axis=1)
        evidence += log_mean(by_walker - math.log(length))
        proposal, _ = improve(proposal, particles.points, rise * gap)
        particles = _move(rng, bridge, proposal, particles, softmax(rise * gap), heat, length, 2)
    equal = np.zeros(len(particles.points))
    proposal, _ = improve(proposal, particles.points, equal)
    steps = math.ceil(draws / _WALKERS)
    particles = _move(rng, bridge, proposal, particles, softmax(equal), 1, steps, _THIN)
    return particles.points[:draws], evidence


def _largest_rise(gap: Array, most: float) -> float:
    """The step in temperature that keeps half the effective sample."""
    rise, gap = most, gap[np.isfinite(gap)]
    while efficiency(rise * gap) < 0.5 and rise > 1e-4:
        rise *= 0.8
    return rise


def _move(
    rng: np.random.Generator,
    bridge: Bridge,
    proposal: Mixture,
    particles: Particles,
    weights: Array,
    heat: float,
    steps: int,
    thin: int,
) -> Particles:
    """Resample, then alternate two Metropolis moves, all walkers at once.

    One draws afresh from the proposal or its scout, and can cross between modes and into the
    tails. The other adds a random multiple of the difference between two particles, and so
    follows the target's own shape.
    """
    pool = particles.take(rng.choice(len(weights), len(weights), p=weights))
    now, kept = pool.take(np.arange(_WALKERS)), []
    scout = Scout(proposal)
    for step in range(steps * thin):
        if step % 2:
            source = proposal if step % 4 == 1 else scout
            points = source.draw(rng, _WALKERS)
            here, there = source.log_density(np.vstack([now.points, points])).reshape(2, -1)
            log_ratio = here - there
        else:
            first, second = pool.points[rng.integers(len(weights), size=(2, _WALKERS))]
            size = np.exp(rng.uniform(-3, 0.7, (_WALKERS, 1))) / math.sqrt(proposal.dimension)
            points, log_ratio = now.points + size * (first - second), np.zeros(_WALKERS)
        new = bridge.at(points)
        log_ratio += heat * (new.log_target - now.log_target)
        log_ratio += (1 - heat) * (new.log_start - now.log_start)
        accepted = -rng.standard_exponential(_WALKERS) < log_ratio
        both = Particles(*(np.concatenate(pair) for pair in zip(now, new, strict=True)))
        now = both.take(np.arange(_WALKERS) + _WALKERS * accepted)
        if (step + 1) % thin == 0:
            kept.append(now)
    by_walker = (np.stack(values, axis=1) for values in zip(*kept, strict=True))
    return Particles(*(values.reshape(-1, *values.shape[2:]) for values in by_walker))
