"""Weigh fresh points from a fixed proposal, check the weights, and resample by them."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayestreat.arrays import Array, blocks
from bayestreat.mcmc.evidence import effective_size, pareto_k
from bayestreat.mcmc.mixture import Mixture
from bayestreat.mcmc.target import Target

MIN_PROPOSALS = 1000  # enough to judge the proposal, however few draws are wanted
MAX_PARETO_K = 0.7  # above which a mean of the weights converges too slowly to trust
MAX_REPEATS = 15  # a larger k is harmless if the heaviest point fills no more draws than this

# The weights' effective size, for each draw that is wanted.
_ENOUGH = 0.7
_HOPELESS = 0.1

_MAX_GROWTH = 4  # of the number of proposals, beyond what the pilot promised would do
_MAX_GROWTH_AT_ONCE = 2
_MAX_VALUES = 2**25  # in the coordinates of all the proposals, which is a quarter of a gigabyte
_BLOCK_VALUES = 2**19


class Weighed(NamedTuple):
    """Points from a proposal, with the target's log density and their log importance weights."""

    points: Array
    log_target: Array
    log_weights: Array


def weigh(
    rng: np.random.Generator, target: Target, proposal: Mixture, count: int, draws: int
) -> tuple[Weighed, bool]:
    """Weigh ``count`` points, or more if they are worth too few of the ``draws``.

    Also says whether the weights passed their checks.
    """
    affordable = max(draws, MIN_PROPOSALS, _MAX_VALUES // proposal.dimension)
    max_count = min(_MAX_GROWTH * count, affordable)
    count = min(count, max_count)
    parts: list[Weighed] = []
    weighed_so_far = 0
    while True:
        for rows in blocks(count - weighed_so_far, proposal.dimension, cells=_BLOCK_VALUES):
            points = proposal.draw(rng, rows.stop - rows.start)
            log_target = target(points)
            parts.append(Weighed(points, log_target, log_target - proposal.log_density(points)))
        weighed_so_far = count
        log_weights = np.concatenate([part.log_weights for part in parts])
        passed = _passes(log_weights, draws)
        size_per_draw = effective_size(log_weights) / draws
        if not passed or size_per_draw >= _ENOUGH or count == max_count:
            return Weighed(*map(np.concatenate, zip(*parts, strict=True))), passed
        growth = min(1 / size_per_draw, _MAX_GROWTH_AT_ONCE)
        count = min(round(count * growth), max_count)


def _passes(log_weights: Array, draws: int) -> bool:
    if effective_size(log_weights) <= _HOPELESS * draws:
        return False
    repeats = softmax(log_weights).max() * draws
    return repeats <= MAX_REPEATS or not pareto_k(log_weights) > MAX_PARETO_K


def resample(rng: np.random.Generator, log_weights: Array, count: int) -> Array:
    """Choose ``count`` indices, each as nearly in proportion to its weight as whole numbers allow.

    This is systematic resampling. An independence chain holds each point for a time that is
    proportional to its weight on average, and this removes the noise of that time. Repeats stay
    side by side, as in a chain, so a Monte Carlo standard error allows for them.
    """
    ends = np.cumsum(np.exp(log_weights - log_weights.max()))
    marks = (np.arange(1, count + 1) - rng.random()) / count * ends[-1]
    return np.searchsorted(ends, marks)


def diagnostics(log_weights: Array, chosen: Array) -> dict[str, float]:
    """What a fit reports of the weights, and of the points ``chosen`` by them."""
    distinct = 1 + np.count_nonzero(np.diff(chosen))
    return {
        "pareto_k": pareto_k(log_weights),
        "weights_ess": effective_size(log_weights),
        "distinct_share": float(distinct / len(chosen)),
        "proposals_per_draw": len(log_weights) / len(chosen),
    }
