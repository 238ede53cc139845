"""Hamiltonian Monte Carlo (Neal, 2011), for one peak with too many skewed coordinates to propose.

A factor with dozens of rare levels makes such a posterior. The errors of a proposal multiply
across them, but a path that follows the gradient corrects each as it goes. Many walkers move at
once, since a batch of gradients costs little more than one.
"""

import math

import numpy as np

from bayestreat.arrays import Array
from bayestreat.mcmc.chains import Settings
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.mcmc.mixture import Mixture
from bayestreat.mcmc.target import Target

_WALKERS = 10  # whose draws follow one another in a chain
_WINDOWS = 10, 15, 25, 10  # moves of warm-up, between which the scale is fitted again
_ACCEPTANCE = 0.85
_MOST_LEAPS = 64


def run(target: Target, normal: Mixture, settings: Settings) -> tuple[Array, Evidence, float]:
    """Draws (chain, draw, k), the evidence and the acceptance, from a rough one-part ``normal``."""
    rng, k, step = settings.rng("walkers"), normal.dimension, 0.2
    z = rng.standard_normal((settings.chains * _WALKERS, k))
    points = normal.centres + z / 2 @ normal.factors[0].T
    for window, length in enumerate(_WINDOWS, 1):
        seen = []
        for _ in range(length):
            points, rate = _move(rng, target, points, normal.factors[0], step)
            step *= math.exp(rate - _ACCEPTANCE)
            seen.append(points)
        if window < len(_WINDOWS):
            pool = np.vstack(seen)
            normal = normal.refit(pool, np.full(len(pool), 1 / len(pool)), inertia=2.0 * k)
    kept, rates = [], []
    for _ in range(math.ceil((settings.burn + settings.draws) / _WALKERS)):
        points, rate = _move(rng, target, points, normal.factors[0], step)
        kept.append(points)
        rates.append(rate)
    draws = np.stack(kept, axis=1).reshape(settings.chains, -1, k)[:, -settings.draws :]
    return draws, _bridged(rng, target, normal, draws), float(np.mean(rates))


def _move(
    rng: np.random.Generator, target: Target, points: Array, scale: Array, step: float
) -> tuple[Array, float]:
    """One path for each walker, of about a quarter turn; also the mean chance of acceptance."""
    leaps = min(math.ceil(rng.uniform(0.3, 0.7) * math.pi / step), _MOST_LEAPS)
    steps = step * rng.uniform(0.7, 1.2, (len(points), 1))
    ends, momenta = points, rng.standard_normal(points.shape)
    log_ratios = (momenta**2).sum(axis=1) / 2 - target(points)
    with np.errstate(over="ignore", invalid="ignore"):  # a path that diverges is refused
        momenta += steps / 2 * target.slopes(points, scale)
        for leap in range(1, leaps + 1):
            ends = ends + steps * momenta @ scale.T
            momenta += steps / (1 + (leap == leaps)) * target.slopes(ends, scale)
        log_ratios += target(ends) - (momenta**2).sum(axis=1) / 2
    chances = np.nan_to_num(np.exp(np.minimum(log_ratios, 0)))
    accepted = rng.random(len(points)) < chances
    return np.where(accepted[:, None], ends, points), float(chances.mean())


def _bridged(rng: np.random.Generator, target: Target, q: Mixture, draws: Array) -> Evidence:
    """With w = target / q, the integral is E_q[w^(1/2)] / E[w^(-1/2)] (Meng and Wong, 1996)."""
    both = q.draw(rng, 4000), np.concatenate(draws)
    proposed, drawn = ((target(points) - q.log_density(points)) / 2 for points in both)
    return log_mean(proposed) - log_mean(-drawn.reshape(draws.shape[:2]))
