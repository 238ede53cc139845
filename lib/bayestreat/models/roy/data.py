"""The arrays that the Roy samplers work on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array


class Arm(NamedTuple):
    """The people whose outcome in one state is known, and where they are in the data."""

    rows: slice
    y: Array
    x: Array
    w: Array

    def regress(self, nu: float) -> tuple[Array, float]:
        """Regress y on x as if nobody had chosen: each row's weight, and the squared scale.

        For Student-t errors a few rounds of reweighting keep outliers from setting the scale.
        """
        weight = np.ones(len(self.y))
        for _ in range(1 if math.isinf(nu) else 12):
            weighted = self.x.T * weight
            slope = np.linalg.lstsq(weighted @ self.x, weighted @ self.y)[0]
            squares = (self.y - self.x @ slope) ** 2
            variance = np.average(squares, weights=weight)
            weight = (1 + 1 / nu) / (1 + squares / (nu * variance))
        return weight, float(variance)


@dataclass(frozen=True)
class RoyData:
    """Outcome, treatment and the two design matrices, with the untreated first.

    ``order`` gives each row's position in the caller's data.
    """

    y: Array
    d: Array
    x: Array
    w: Array
    order: Array

    @classmethod
    def by_arm(cls, y: Array, d: Array, x: Array, w: Array) -> "RoyData":
        order = np.argsort(d, kind="stable")
        x, w = np.asfortranarray(x[order]), np.asfortranarray(w[order])
        return cls(y[order], d[order].astype(bool), x, w, order)

    def __len__(self) -> int:
        return len(self.y)

    def __getstate__(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def arms(self) -> tuple[Arm, ...]:
        """The untreated, then the treated."""
        first = len(self) - int(self.d.sum())
        halves = slice(0, first), slice(first, len(self))
        return tuple(Arm(rows, self.y[rows], self.x[rows], self.w[rows]) for rows in halves)

    @cached_property
    def sign(self) -> Array:
        """1 for the treated and -1 for the untreated."""
        return 2.0 * self.d - 1
