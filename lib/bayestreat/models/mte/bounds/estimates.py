"""Estimates that carry their sampling error through arithmetic, by the delta method."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.inputs.surveys import Survey


@dataclass(frozen=True, eq=False)
class Estimate:
    """A ``value``, whose error is about the sum of the rows' ``influence``.

    A sample with no rare event, or none of a long tail, understates its own variance. So the
    variance also counts ``unseen``: how far one more person, as extreme as any, would move the
    value. ``clusters`` is the effective number behind the least precise part.
    """

    value: float
    influence: Array | float = 0.0
    unseen: float = 0.0
    clusters: float = math.inf

    def __add__(self, other: "Estimate") -> "Estimate":
        return self._combined(other, self.value + other.value, 1, 1)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self._combined(other, self.value - other.value, 1, -1)

    def __mul__(self, other: "Estimate") -> "Estimate":
        return self._combined(other, self.value * other.value, other.value, self.value)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        return self._combined(other, ratio, 1 / other.value, -ratio / other.value)

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, -self.influence, self.unseen, self.clusters)

    def standard_error(self, survey: Survey) -> float:
        scores = np.broadcast_to(self.influence, survey.weight.shape)
        return math.sqrt(survey.variance(scores) + self.unseen**2)

    def critical_value(self, tail: float) -> float:
        """Student's, which is exceeded with probability ``tail``."""
        return -float(special.stdtrit(max(self.clusters - 1, 1), tail))

    def margin(self, survey: Survey, tail: float) -> float:
        """The error in one direction that is exceeded with probability ``tail``."""
        return self.critical_value(tail) * self.standard_error(survey)

    def is_negative(self, survey: Survey, tail: float) -> bool:
        """Whether a one-sided test of size ``tail`` says so."""
        return self.value + self.margin(survey, tail) < 0

    def _combined(
        self, other: "Estimate", value: float, own_slope: float, other_slope: float
    ) -> "Estimate":
        return Estimate(
            value,
            own_slope * self.influence + other_slope * other.influence,
            math.hypot(own_slope * self.unseen, other_slope * other.unseen),
            min(self.clusters, other.clusters),
        )


ZERO = Estimate(0.0)
