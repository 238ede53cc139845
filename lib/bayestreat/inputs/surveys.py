"""Read a selection model's rows with their sampling weights and clusters."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Term

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs import columns, formulas, frames, screening
from bayestreat.inputs.cells import Known
from bayestreat.inputs.formulas import ONE, Equation
from bayestreat.inputs.selection import Selection, assemble, gather, parse_both

_LEAST_CLUSTERS = 5
_WEIGHT, _CLUSTER = "{} (the weights)", "{} (the clusters)"  # a control may also be either


@dataclass(frozen=True, eq=False)
class Survey:
    """Rows with positive weights that average 1. Unless clustered, each is its own cluster."""

    selection: Selection
    weight: Array
    cluster: Array
    weighted_by: str | None
    clustered_by: str | None
    weightless: int  # complete rows that were left out for a weight of zero
    added: tuple[str, ...]  # controls that only the outcome formula named

    @cached_property
    def known(self) -> Known | None:
        return Known.find(self.selection.y, self.selection.d, np.ones(len(self.weight)))

    def effective_clusters(self, importance: Array | float = 1.0) -> float:
        """Kish's count: how many clusters of equal weight would be as informative."""
        mass = np.bincount(self.cluster, self.weight * importance)
        return float(mass.sum() ** 2 / (mass @ mass))

    def variance(self, scores: Array, rows: Array | slice = slice(None)) -> float:
        """That of a sum over rows. A regressor for each cluster would cancel its scores, and so
        clustering is never allowed to lower it."""
        return float(max((np.bincount(self.cluster[rows], scores) ** 2).sum(), scores @ scores))


def read_survey(
    outcome: str,
    treatment: str,
    data: Any,
    treated: Hashable | None,
    weights: str | None,
    cluster: str | None,
) -> Survey:
    """As `read_selection`, but both equations have a constant, and the choice has every control.

    A row that lacks its weight or its cluster is incomplete.
    """
    with frames.reading(data) as (given, doubts):
        result, choice = parse_both(outcome, treatment, given)
        frame, rows = frames.complete_rows(
            [*gather(given, choice, result), *_design_columns(given, weights, cluster)]
        )
        doubts += screening.equations(frame, [result, choice])
        if weights is not None:
            doubts += screening.missing_codes(frame[_WEIGHT.format(weights)])
        return _survey(result, choice, frame, rows.remarking(doubts, ()), treated, weights, cluster)


def _survey(
    result: Equation,
    choice: Equation,
    frame: pd.DataFrame,
    rows: frames.Rows,
    treated: Hashable | None,
    weights: str | None,
    cluster: str | None,
) -> Survey:
    added = tuple(name for name in result.variables if name not in choice.variables)
    missing = [
        t for t in result.terms if any({*added} & {*formulas.variables(f)} for f in t.factors)
    ]
    result, choice = _with_terms(result, []), _with_terms(choice, missing)
    weight = np.ones(len(frame)) if weights is None else np.array(frame[_WEIGHT.format(weights)])
    if not weight.any():
        raise InputError(f"There is nothing to fit: {weights!r} is zero in every complete row.")
    if weightless := int((weight == 0).sum()):
        frame, weight = frame[weight > 0].reset_index(drop=True), weight[weight > 0]
        rows = replace(rows, used=len(frame))
    codes = pd.factorize(frame.index if cluster is None else frame[_CLUSTER.format(cluster)])[0]
    if cluster is not None and codes.max() + 1 < _LEAST_CLUSTERS:
        raise InputError(
            f"{cluster!r} makes {codes.max() + 1} clusters, and their variation cannot be "
            f"estimated from fewer than {_LEAST_CLUSTERS}. Cluster at a finer level."
        )
    selection = assemble(choice, result, frame, frame, treated, rows)
    if np.ptp(selection.y[selection.d]) == np.ptp(selection.y[~selection.d]) == 0:
        raise screening.never_varies(selection.outcome)
    added = tuple(name for name in added if name in selection.w.frame)
    weight /= weight.max()
    return Survey(selection, weight / weight.mean(), codes, weights, cluster, weightless, added)


def _with_terms(equation: Equation, more: list[Term]) -> Equation:
    return replace(equation, terms=SimpleFormula(dict.fromkeys([ONE, *equation.terms, *more])))


def _design_columns(
    frame: pd.DataFrame, weights: str | None, cluster: str | None
) -> list[pd.Series]:
    found = []
    if weights is not None:
        values = columns.numeric(frames.column(frame, weights))
        if len(bad := values[values < 0]):
            raise InputError(
                f"{weights!r} holds {bad.iloc[0]:g} in row {bad.index[0] + 1}, but a weight cannot "
                "be negative. If that marks a missing value, set it to missing."
            )
        found.append(values.rename(_WEIGHT.format(weights)))
    if cluster is not None:
        values = columns.labels(frames.column(frame, cluster))
        found.append(values.rename(_CLUSTER.format(cluster)))
    return found
