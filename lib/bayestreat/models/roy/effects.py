"""Effects beyond the averages: distributions of outcomes, of gains and of resistance.

An outcome's is a mixture, over the sample's covariates, of one error distribution moved to many
centres. A large sample's centres are sorted and merged into 512 runs of neighbours, which
moves a probability by less than 1/512 at worst and by about 1e-5 in ordinary data.
"""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.models.law import Law
from bayestreat.models.population import Population
from bayestreat.models.roy.model import Parameters

_MAX_CENTRES = 512
PARTIALS = np.cos(np.linspace(0, np.pi, 17))  # values of `Parameters.partial` that span its range


class Mixture:
    """The distribution of x'b + scale * error over the rows x, for each row b of ``slopes``."""

    def __init__(self, slopes: Array, x: Array, law: Law) -> None:
        edges = np.linspace(0, len(x), min(len(x), _MAX_CENTRES) + 1).round().astype(int)
        sizes = np.diff(edges)
        self.centres = np.array([np.add.reduceat(np.sort(x @ b), edges[:-1]) for b in slopes])
        self.centres /= sizes
        self.weights = sizes / len(x)
        self.law = law

    def cdf(self, value: float | Array, scale: Array, draws: slice | Array = slice(None)) -> Array:
        standard = (np.reshape(value, (-1, 1)) - self.centres[draws]) / scale[draws, None]
        return self.law.cdf(standard) @ self.weights

    def quantile(self, probability: float, scale: Array) -> Array:
        from scipy.optimize.elementwise import find_root  # slow to import

        offset = scale * self.law.quantile(np.array(probability))
        bracket = self.centres[:, 0] + offset - scale, self.centres[:, -1] + offset + scale
        return find_root(
            lambda value, draws: self.cdf(value, scale, draws.astype(int)) - probability,
            bracket,
            args=(np.arange(len(scale)),),
            tolerances={"fatol": 1e-10},
        ).x


def outcome_quantiles(parameters: Parameters, x: Array, law: Law, probabilities: Array) -> Array:
    """Quantiles of Y0 and Y1, as (2, draws, len(probabilities))."""
    mixtures = [Mixture(parameters.beta[:, j], x, law) for j in (0, 1)]
    return np.array(
        [
            np.column_stack([mixture.quantile(p, scale) for p in probabilities])
            for mixture, scale in zip(mixtures, parameters.sigma.T, strict=True)
        ]
    )


def gain_cdf(parameters: Parameters, x: Array, law: Law, values: Array) -> Array:
    """Pr(Y1 - Y0 <= value): least over rho10, at the drawn rho10, and greatest over rho10.

    The shape is (3, draws, len(values)). When covariates put some people's expected gain on
    each side of the value, the extreme can lie inside rho10's range, so a grid searches it.
    """
    mixture = Mixture(parameters.beta_gap, x, law)
    scales = [parameters.gain_scale(r) for r in (parameters.partial, *PARTIALS)]
    table = np.array([[mixture.cdf(value, scale) for value in values] for scale in scales])
    return np.array([table.min(0).T, table[0].T, table.max(0).T])


def new_people(
    rng: np.random.Generator, parameters: Parameters, x: Array, law: Law
) -> tuple[Array, Array]:
    """(Y0, Y1) and V_D of one new person for each draw and matching row of ``x``."""
    size = len(parameters)
    r = parameters.partial
    v, first, second = rng.standard_normal((3, size)) / np.sqrt(law.draw_scales(rng, size))
    own = np.column_stack([first, r * first + np.sqrt(1 - r**2) * second])
    expected = np.einsum("ijk,ik->ij", parameters.beta, x)
    return expected + parameters.omega * v[:, None] + parameters.tau * own, v


def simulate(
    rng: np.random.Generator, population: Population, parameters: Parameters
) -> pd.DataFrame:
    """One new person for each row of ``parameters``, with a random row's covariates."""
    x = population.selection.x.basis
    w = population.selection.w.basis
    law = population.law
    rows = rng.integers(len(x), size=len(parameters))
    y, v = new_people(rng, parameters, x[rows], law)

    def takes_treatment(design: Array) -> Array:
        return (design[rows] * parameters.theta).sum(axis=1) + v > 0

    people = pd.DataFrame({"y0": y[:, 0], "y1": y[:, 1], "gain": y[:, 1] - y[:, 0]})
    people["treated"] = takes_treatment(w)
    people["u"] = law.cdf(-v)
    if "LATE" in population.names:
        before, after = population.moved
        people["complier"] = takes_treatment(before) != takes_treatment(after)
    return people


def weights(population: Population, u: Array) -> pd.DataFrame:
    """Each group's density of resistance, averaged over the population's rows of ``theta``.

    A group is those whose resistance lies between two propensity scores of their own.
    """
    moved = population.moved
    total = np.zeros((len(population.names), len(u)))
    for theta in population.theta:
        p = population.law.cdf(population.selection.w.basis @ theta)
        ranges = [(np.zeros(1), np.ones(1)), (np.zeros(1), p), (p, np.ones(1))]
        if moved:
            before, after = (population.law.cdf(design @ theta) for design in moved)
            ranges.append((np.minimum(before, after), np.maximum(before, after)))
        total += [_density_between(low, high, u) for low, high in ranges]
    return pd.DataFrame(total.T / len(population.theta), pd.Index(u, name="u"), population.names)


def _density_between(low: Array, high: Array, u: Array) -> Array:
    """The density at ``u`` of resistance, among those for whom it lies between low and high."""
    return (_share_above(high, u) - _share_above(low, u)) / (high.mean() - low.mean())


def _share_above(p: Array, u: Array) -> Array:
    return 1 - np.searchsorted(np.sort(p), u, "right") / len(p)
