"""The groups whose average effects a Roy model reports, and their weights over resistance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.inputs import instruments
from bayestreat.inputs.selection import Selection
from bayestreat.models import classical
from bayestreat.models.law import Law
from bayestreat.models.roy import distributions, effects
from bayestreat.models.roy.effects import Group
from bayestreat.models.roy.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Population:
    """The sample's covariates, with one choice equation for each row of ``theta``."""

    selection: Selection
    law: Law
    theta: Array

    @property
    def names(self) -> list[str]:
        """The effects; there is no LATE without an instrument."""
        return ["ATE", "ATT", "ATUT", "LATE"][: 4 if self.selection.instruments else 3]

    def group(self, name: str) -> Group:
        """Everybody, the treated, the untreated or the compliers, by their effect's name."""
        if name == "LATE":
            return self._compliers
        if name == "ATT":
            return self._treated
        everybody = effects.everybody(self.selection.x.basis, len(self.theta))
        return everybody if name == "ATE" else everybody - self._treated

    def takers(self, w: Array) -> Group:
        return effects.takers(self.theta, self.selection.x.basis, w, self.law)

    def compliers(self, contrast: instruments.Contrast) -> Group:
        designs = contrast.designs(self.selection)
        return effects.compliers(self.theta, self.selection.x.basis, *designs, self.law)

    def weights(self, u: Array) -> pd.DataFrame:
        """Each group's density of resistance, averaged over the rows of ``theta``.

        A group is those whose resistance lies between two propensities of their own.
        """
        w, moved = self.selection.w.basis, self._moved()
        total = np.zeros((len(self.names), len(u)))
        for theta in self.theta:
            p, *pair = (self.law.cdf(design @ theta) for design in (w, *moved))
            zero, one = np.zeros(1), np.ones(1)
            limits = [(zero, one), (zero, p), (p, one)]
            limits += [(np.minimum(*pair), np.maximum(*pair))] if pair else []
            total += [_density_between(low, high, u) for low, high in limits]
        return pd.DataFrame(total.T / len(self.theta), pd.Index(u, name="u"), self.names)

    def simulate(self, rng: np.random.Generator, parameters: Parameters) -> pd.DataFrame:
        """One new person for each row of ``parameters``, with a random row's covariates."""
        x, w = self.selection.x.basis, self.selection.w.basis
        rows = rng.integers(len(x), size=len(parameters))
        y, v = distributions.new_people(rng, parameters, x[rows], self.law)
        takes = [(design[rows] * parameters.theta).sum(1) + v > 0 for design in (w, *self._moved())]
        people = pd.DataFrame({"y0": y[:, 0], "y1": y[:, 1], "gain": y[:, 1] - y[:, 0]})
        people["treated"], people["u"] = takes[0], self.law.cdf(-v)
        if "LATE" in self.names:
            people["complier"] = takes[1] != takes[2]
        return people

    def naive_effects(self) -> pd.DataFrame:
        s = self.selection
        return classical.naive_effects(s.y, s.d, s.x.basis, s.w.matrix[:, list(s.instruments)])

    def _moved(self) -> tuple[Array, ...]:
        """The treatment equation's basis at the two values that define the LATE, if any do."""
        s = self.selection
        return instruments.contrast(s).designs(s) if s.instruments else ()

    @cached_property
    def _treated(self) -> Group:
        return self.takers(self.selection.w.basis)

    @cached_property
    def _compliers(self) -> Group:
        return self.compliers(instruments.contrast(self.selection))


def _density_between(low: Array, high: Array, u: Array) -> Array:
    below_low, below_high = (np.searchsorted(np.sort(p), u, "right") / len(p) for p in (low, high))
    return (below_low - below_high) / (high.mean() - low.mean())
