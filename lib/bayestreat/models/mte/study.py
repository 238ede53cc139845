"""All that a fit takes from the rows. None of it depends on the prior."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayestreat.arrays import Array
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.moves import Contrast, contrast, instrument_names
from bayestreat.inputs.selection import Selection
from bayestreat.inputs.surveys import Survey
from bayestreat.textbook import mte
from bayestreat.textbook.mte import Model, Moments

_CLUSTERS_PER_CONTRAST = 15  # the moments' covariance is estimated from the clusters


@dataclass(frozen=True, eq=False)
class Study:
    """The rows, their moments, and the move of an instrument that defines the LATE."""

    survey: Survey
    model: Model
    moments: Moments
    move: Contrast
    reach: float  # how far the instruments move the average row's propensity

    @classmethod
    def of(cls, survey: Survey) -> "Study":
        s, weight = survey.selection, survey.weight
        instruments = instrument_values(s)
        w = s.w.basis
        theta, inverse = mte.probit(w, s.d, weight)
        index = w @ theta
        # The controls' part of the index holds the instruments where the choice is least certain.
        row = typical_row(s.w, theta)
        held = {name: values.iloc[row] for name, values in instruments.items()}
        part = index_at(s.w, theta, held, only=s.instruments.columns)
        x, r = mte.controls(s.x.basis, part, s.d, weight)
        most = int(np.clip(survey.effective_clusters() // _CLUSTERS_PER_CONTRAST, 1, 8))
        pushed = index - part
        untreated, treated = (most * _varies(instruments[arm], pushed[arm]) for arm in (~s.d, s.d))
        model = Model(
            s.y, s.d, w, weight, survey.cluster, theta, inverse, x, r, (untreated, treated)
        )
        ends = np.quantile(pushed, [0.001, 0.999], method="nearest")
        reach = np.average(np.diff(special.ndtr(part[:, None] + ends))[:, 0], weights=weight)
        return cls(survey, model, mte.moments(model), default_move(s, weight), float(reach))

    @property
    def outcome(self) -> tuple[float, float]:
        """The outcome's weighted mean and standard deviation."""
        y, weight = self.model.y, self.model.weight
        mean = np.average(y, weights=weight)
        return float(mean), float(np.sqrt(np.average((y - mean) ** 2, weights=weight)))

    @property
    def propensity(self) -> Array:
        """The probit's, but exactly 0 or 1 where nobody, or everybody, is treated."""
        p = special.ndtr(self.model.index)
        return np.where(np.abs(p - 0.5) > 0.5 - 1e-6, p.round(), p)


def default_move(s: Selection, weight: Array, instrument: str | None = None) -> Contrast:
    """As for a Roy fit, with two exceptions. Many labels have no order, so they go from the least
    take-up to the most. And a term such as ``I(z > 2)`` may not tell the quartiles apart."""
    move = contrast(s, instrument)
    name, values = move.instrument, s.w.variable(move.instrument)
    if len(levels := s.w.levels(name)) > 2:
        take_up = [np.average(s.d[values == v], weights=weight[values == v]) for v in levels]
        order = np.argsort(take_up, kind="stable")
        return Contrast(name, levels[order[0]], levels[order[-1]])
    if not levels:
        middle = values.quantile(0.5, "lower")
        for ends in ((move.low, move.high), (middle, values.max()), (values.min(), middle)):
            before, after = (s.w.columns_with({name: end}, s.instruments.columns) for end in ends)
            if (before != after).any():
                return Contrast(name, *ends)
    return move


def instrument_values(s: Selection) -> pd.DataFrame:
    return pd.DataFrame({name: s.w.variable(name) for name in instrument_names(s)}, copy=False)


def typical_row(w: Design, theta: Array) -> int:
    """The row whose choice is least certain."""
    return int(np.abs(w.matrix @ (w.inverse_root @ theta)).argmin())


def index_at(
    w: Design, theta: Array, values: Mapping[Any, Any], only: Collection[int] | None = None
) -> Array:
    """The probit's index, with the arguments of `Design.with_values`."""
    return w.with_values(values, only) @ (w.inverse_root @ theta)


def _varies(instruments: pd.DataFrame, pushed: Array) -> bool:
    """Whether some rows differ both in their instruments and in what those add to the index."""
    return bool((instruments != instruments.iloc[0]).to_numpy().any() and np.ptp(pushed) > 1e-9)
