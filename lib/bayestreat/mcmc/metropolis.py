"""Metropolis-Hastings transitions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array


class Walker(NamedTuple):
    """Where a Metropolis chain stands, and whether its last proposal was accepted."""

    point: Array
    log_density: float
    accepted: bool = True


def accept(rng: np.random.Generator, log_ratio: float) -> bool:
    """True with probability min(1, exp(log_ratio)); never if the ratio is undefined."""
    return bool(-rng.standard_exponential() < log_ratio)


def random_walk(
    rng: np.random.Generator,
    walker: Walker,
    log_density: Callable[[Array], float],
    step: Array,
) -> Walker:
    """Propose point + step @ N(0, I). The proposal is symmetric, so it cancels."""
    proposal = walker.point + step @ rng.standard_normal(len(walker.point))
    proposed = log_density(proposal)
    if accept(rng, proposed - walker.log_density):
        return Walker(proposal, proposed, accepted=True)
    return walker._replace(accepted=False)


def independence_chain(rng: np.random.Generator, log_weights: Array) -> Array:
    """Run an independence chain through proposals that are already evaluated.

    With weights w = target / proposal, a move from i to j is accepted with
    probability min(1, w[j] / w[i]). Returns the index held after each proposal.
    """
    thresholds = log_weights + rng.standard_exponential(len(log_weights))
    held, current, path = 0, -math.inf, []
    for index, threshold in enumerate(thresholds.tolist()):
        if threshold > current:
            held, current = index, float(log_weights[index])
        path.append(held)
    return np.array(path)
