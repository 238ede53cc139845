"""Average effects as functions of the parameters, one value for each draw.

Someone with index a = w'theta is treated when V_D > -a, which has probability F(a), and
E[Y1 - Y0 | x, V_D] = x'(beta1 - beta0) + (omega1 - omega0) V_D. So a group's average effect
needs only its size, its mean x and its mean V_D. Every average here is over the sample's
covariates, with the errors integrated out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayestreat.arrays import Array, tiles
from bayestreat.models.law import Law
from bayestreat.models.roy.parameters import Parameters


@dataclass(frozen=True)
class Group:
    """Part of the population, by draw: E[G], E[G x] and E[G V_D] for its indicator G."""

    share: Array
    x: Array
    v: Array

    def __sub__(self, other: "Group") -> "Group":
        return Group(self.share - other.share, self.x - other.x, self.v - other.v)

    def total_gain(self, parameters: Parameters) -> Array:
        """E[G (Y1 - Y0)]."""
        return (self.x * parameters.beta_gap).sum(1) + parameters.omega_gap * self.v

    def effect(self, parameters: Parameters) -> Array:
        """E[Y1 - Y0 | G = 1]."""
        return self.total_gain(parameters) / self.share

    def mte(self, parameters: Parameters, v: Array) -> Array:
        """E[Y1 - Y0 | V_D = v] at the group's mean covariates, as (draws, len(v))."""
        level = (self.x * parameters.beta_gap).sum(1) / self.share
        return level[:, None] + np.outer(parameters.omega_gap, v)


def everybody(x: Array, draws: int) -> Group:
    return Group(np.ones(draws), np.tile(x.mean(0), (draws, 1)), np.zeros(draws))


def takers(theta: Array, x: Array, w: Array, law: Law) -> Group:
    """Those who take treatment when the treatment equation's covariates are ``w``."""

    def terms(some: Array, rows: slice) -> tuple[Array, Array]:
        probability, moment = law.cdf_and_tail_moment(some @ w[rows].T)
        return probability, moment.sum(1)

    return _average(terms, theta, x)


def compliers(theta: Array, x: Array, before: Array, after: Array, law: Law) -> Group:
    """Those whose choice changes, in either direction, between two versions of ``w``."""

    def terms(some: Array, rows: slice) -> tuple[Array, Array]:
        old, new = (law.cdf_and_tail_moment(some @ w[rows].T) for w in (before, after))
        change = new[0] - old[0]
        return np.abs(change), np.vecdot(new[1] - old[1], np.copysign(1, change))

    return _average(terms, theta, x)


def _average(terms: Callable[[Array, slice], tuple[Array, Array]], theta: Array, x: Array) -> Group:
    """``terms`` gives some draws' E[G] for each of some rows, and their sum of E[G V_D].

    A Metropolis chain repeats draws, and each is worked out once.
    """
    distinct, position = np.unique(theta, axis=0, return_inverse=True)
    one_and_x = np.column_stack([np.ones(len(x)), x])
    sums = np.zeros((len(distinct), x.shape[1] + 2))
    for draws, rows in tiles(len(distinct), len(x), cells=15_000):  # it keeps many temporaries
        probability, moment = terms(distinct[draws], rows)
        sums[draws, :-1] += probability @ one_and_x[rows]
        sums[draws, -1] += moment
    means = sums[position.ravel()] / len(x)
    return Group(means[:, 0], means[:, 1:-1], means[:, -1])
