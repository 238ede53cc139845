"""Read a selection model's rows with their sampling weights and clusters."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs import steps
from bayestreat.inputs.cells import Known
from bayestreat.inputs.checks import clusters, responses
from bayestreat.inputs.matrices import controls
from bayestreat.inputs.remarks import Accept, reading
from bayestreat.inputs.rows import codes, columns, variables
from bayestreat.inputs.rows.tables import Table
from bayestreat.inputs.selection import Selection
from bayestreat.inputs.terms.factors import CONSTANT, Equation, Term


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
    accept: Accept = None,
) -> Survey:
    """As `read_selection`, but both equations have a constant, and the choice has every control.

    A row that lacks its weight or its cluster is incomplete.
    """
    cluster = clusters.one_name(cluster)
    with reading(accept) as remarks:
        table = Table(data, remarks)
        as_written = steps.parse_both(outcome, treatment, table, remarks)
        choice, result = map(_with_constant, as_written)
        frame = variables.read(table, choice, result)
        sampling = _sampling_columns(table, weights, cluster)
        is_complete = steps.complete_rows(frame, choice, result, extra=sampling)
        weight = np.ones(len(frame)) if weights is None else sampling[0].to_numpy()
        keep = is_complete & (weight > 0)
        if not keep.any():
            raise InputError(f"There is nothing to fit: {weights!r} is zero in every complete row.")
        frame = steps.used_rows(frame, keep, [result, choice], remarks)
        if weights is not None:
            codes.check_amounts(sampling[0][is_complete], remarks)
        numbers = np.arange(len(frame))
        if cluster is not None:
            numbers = clusters.numbered(sampling[-1][keep], remarks)

        d = steps.treatment_values(choice, frame, treated)
        y = steps.outcome_values(result, frame)
        x = steps.design(result, frame, remarks)
        w = steps.design(choice, frame, remarks)
        w, added = controls.with_controls(w, list(x.equation.terms), frame)
        found = steps.checked_instruments(choice, result, w, x, d, y, remarks)
        if np.ptp(y[d]) == np.ptp(y[~d]) == 0:
            raise responses.never_varies(result.left.code)

    rows = replace(steps.counted(table, keep, remarks), dropped=int((~is_complete).sum()))
    relative = weight[keep] / weight[keep].max()  # so that the mean cannot overflow
    return Survey(
        selection=Selection(d, w, choice.left.code, rows, y, x, result.left.code, found),
        weight=relative / relative.mean(),
        cluster=numbers,
        weighted_by=weights,
        clustered_by=cluster,
        weightless=int((is_complete & ~keep).sum()),
        added=_named(added, choice),
    )


def _with_constant(equation: Equation) -> Equation:
    return equation.with_terms([CONSTANT, *equation.terms])


def _sampling_columns(table: Table, weights: str | None, cluster: str | None) -> list[pd.Series]:
    """The weights and then the clusters' labels, of those that are given."""
    found = []
    if weights is not None:
        values = columns.numeric(table.column(weights))
        if len(bad := values[values < 0]):
            raise InputError(
                f"{weights!r} holds {bad.iloc[0]:g} in row {bad.index[0] + 1}, but a weight cannot "
                "be negative. If that marks a missing value, set it to missing."
            )
        found.append(values)
    if cluster is not None:
        found.append(columns.labels(table.column(cluster)))
    return found


def _named(added: list[Term], choice: Equation) -> tuple[str, ...]:
    """The variables that the treatment formula lacked; or the term, if it had them all."""
    names = []
    for term in added:
        names += [name for name in term.variables if name not in choice.variables] or [str(term)]
    return tuple(dict.fromkeys(names))
