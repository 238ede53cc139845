"""Average effects as functions of the parameters, one value for each draw.

Someone with index a = w'theta is treated when V_D > -a, which has probability F(a), and
E[Y1 - Y0 | x, V_D] = x'(beta1 - beta0) + (omega1 - omega0) V_D. So a group's average effect
needs only its size, its mean x and its mean V_D. Every average here is over the sample's
covariates, with the errors integrated out.
"""

from dataclasses import dataclass

import numpy as np

from bayestreat.arrays import Array
from bayestreat.models.law import Law
from bayestreat.models.roy.parameters import Parameters, tiles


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
    sums = np.zeros((len(theta), x.shape[1] + 2))
    for draws, rows in tiles(len(theta), len(x)):
        index = theta[draws] @ w[rows].T
        sums[draws] += _sums(law.cdf(index), law.tail_moment(index), x[rows])
    return _group(sums / len(x))


def compliers(theta: Array, x: Array, before: Array, after: Array, law: Law) -> Group:
    """Those whose choice changes, in either direction, between two versions of ``w``."""
    sums = np.zeros((len(theta), x.shape[1] + 2))
    for draws, rows in tiles(len(theta), len(x)):
        old, new = theta[draws] @ before[rows].T, theta[draws] @ after[rows].T
        change = law.cdf(new) - law.cdf(old)
        moment = (law.tail_moment(new) - law.tail_moment(old)) * np.sign(change)
        sums[draws] += _sums(np.abs(change), moment, x[rows])
    return _group(sums / len(x))


def _sums(probability: Array, moment: Array, x: Array) -> Array:
    return np.column_stack([probability.sum(1), probability @ x, moment.sum(1)])


def _group(means: Array) -> Group:
    return Group(means[:, 0], means[:, 1:-1], means[:, -1])
