"""Hamiltonian Monte Carlo (Neal, 2011), for one mode with too many skewed coordinates to propose.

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
_INERTIA = 2.0  # how many points the old scale is then worth, for each parameter
_FIRST_STEP = 0.2  # in standard deviations; warm-up tunes it
_ACCEPTANCE = 0.85
_PATH_LENGTHS = 0.3, 0.7  # in half turns; a quarter turn makes a normal's draws independent
_STEP_JITTER = 0.7, 1.2  # so that no walker's step resonates with the target
_MAX_LEAPS = 64
_BRIDGE_POINTS = 4000


def run(target: Target, normal: Mixture, settings: Settings) -> tuple[Array, Evidence, float]:
    """Draws (chain, draw, k), the evidence and the acceptance, from a rough one-part ``normal``."""
    rng = settings.rng("walkers")
    z = rng.standard_normal((settings.chains * _WALKERS, normal.dimension))
    points = normal.centres + z / 2 @ normal.factors[0].T
    points, normal, step = _warm_up(rng, target, points, normal)

    kept = []
    acceptances = []
    for _ in range(math.ceil((settings.burn + settings.draws) / _WALKERS)):
        points, acceptance = _move(rng, target, points, normal.factors[0], step)
        kept.append(points)
        acceptances.append(acceptance)
    by_chain = np.stack(kept, axis=1).reshape(settings.chains, -1, normal.dimension)
    draws = by_chain[:, -settings.draws :]
    return draws, _bridge_sampling(rng, target, normal, draws), float(np.mean(acceptances))


def _warm_up(
    rng: np.random.Generator, target: Target, points: Array, normal: Mixture
) -> tuple[Array, Mixture, float]:
    """Returns where the walkers end, the refitted ``normal``, and the tuned step."""
    step = _FIRST_STEP
    for window, length in enumerate(_WINDOWS, 1):
        visited = []
        for _ in range(length):
            points, acceptance = _move(rng, target, points, normal.factors[0], step)
            step *= math.exp(acceptance - _ACCEPTANCE)
            visited.append(points)
        if window < len(_WINDOWS):
            pool = np.vstack(visited)
            equal = np.full(len(pool), 1 / len(pool))
            normal = normal.refit(pool, equal, _INERTIA * normal.dimension)
    return points, normal, step


def _move(
    rng: np.random.Generator, target: Target, points: Array, scale: Array, step: float
) -> tuple[Array, float]:
    """One leapfrog path for each walker; also the mean chance of acceptance."""
    leaps = min(math.ceil(rng.uniform(*_PATH_LENGTHS) * math.pi / step), _MAX_LEAPS)
    steps = step * rng.uniform(*_STEP_JITTER, (len(points), 1))
    momenta = rng.standard_normal(points.shape)
    energy_before = (momenta**2).sum(axis=1) / 2 - target(points)
    ends = points
    with np.errstate(over="ignore", invalid="ignore"):  # a path that diverges is refused
        momenta += steps / 2 * target.slopes(points, scale)
        for leap in range(1, leaps + 1):
            ends = ends + steps * momenta @ scale.T
            kick = steps / 2 if leap == leaps else steps
            momenta += kick * target.slopes(ends, scale)
        energy_after = (momenta**2).sum(axis=1) / 2 - target(ends)
        log_ratios = energy_before - energy_after
    chances = np.nan_to_num(np.exp(np.minimum(log_ratios, 0)))
    accepted = rng.random(len(points)) < chances
    return np.where(accepted[:, None], ends, points), float(chances.mean())


def _bridge_sampling(
    rng: np.random.Generator, target: Target, q: Mixture, draws: Array
) -> Evidence:
    """With w = target / q, the integral is E_q[w^(1/2)] / E[w^(-1/2)] (Meng and Wong, 1996)."""

    def log_weights(points: Array) -> Array:
        return target(points) - q.log_density(points)

    at_proposals = log_weights(q.draw(rng, _BRIDGE_POINTS))
    at_draws = log_weights(np.concatenate(draws)).reshape(draws.shape[:2])
    return log_mean(at_proposals / 2) - log_mean(-at_draws / 2)
