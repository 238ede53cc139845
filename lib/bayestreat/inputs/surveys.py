"""Read a selection model's rows with their sampling weights, counts and clusters."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, distinct, is_binary
from bayestreat.errors import InputError
from bayestreat.inputs import steps
from bayestreat.inputs.cells import Known, Records
from bayestreat.inputs.checks import clusters, responses
from bayestreat.inputs.checks import counts as head_counts
from bayestreat.inputs.matrices import controls
from bayestreat.inputs.messages import Accept, reading
from bayestreat.inputs.rows import codes, columns, variables
from bayestreat.inputs.rows.tables import Table
from bayestreat.inputs.selection import Selection
from bayestreat.inputs.terms.factors import CONSTANT, Equation, Term


@dataclass(frozen=True, eq=False)
class Survey:
    """Rows that each stand for ``count`` people, whose ``weight`` is that of them all.

    The weights are positive, and average 1 over people. Unless clustered, each row has its own
    number in ``cluster``, and each of its people is independent of the others.
    """

    selection: Selection
    weight: Array
    count: Array
    cluster: Array
    weighted_by: str | None
    counted_by: str | None
    clustered_by: str | None
    weightless: int  # complete rows that were left out for a weight or a count of zero
    added: tuple[str, ...]  # controls that only the outcome formula named
    limits: tuple[float, float] | None  # of the outcome

    @cached_property
    def known(self) -> Known | None:
        return Known.find(self.selection.y, self.selection.d, self.count)

    @property
    def people(self) -> int:
        return int(self.count.sum())

    @property
    def copies(self) -> Array:
        """How many independent units each row stands for. A cluster's people are one unit."""
        return self.count if self.clustered_by is None else np.ones(len(self.count))

    def effective_clusters(self, importance: Array | float = 1.0) -> float:
        """Kish's count: how many clusters of equal weight would be as informative."""
        mass = np.bincount(self.cluster, self.weight * importance)
        squares = mass @ mass if self.clustered_by else (mass**2 / self.count).sum()
        return float(mass.sum() ** 2 / squares)

    def variance(self, scores: Array, rows: Array | slice = slice(None)) -> float:
        """That of a sum over rows, where each row's score is the total of its people's.

        A regressor for each cluster would cancel its scores, and so clustering is never allowed
        to lower the variance.
        """
        independent = float((scores**2 / self.count[rows]).sum())
        if self.clustered_by is None:
            return independent
        return max(float((np.bincount(self.cluster[rows], scores) ** 2).sum()), independent)


def read_survey(
    outcome: str,
    treatment: str,
    data: Any,
    treated: Hashable | None,
    weights: str | None,
    cluster: str | None,
    accept: Accept = None,
    counts: str | None = None,
    limits: Any = None,
) -> Survey:
    """As `read_selection`, but both equations have a constant, and the choice has every control.

    A row that lacks its weight, its count or its cluster is incomplete.
    """
    cluster = clusters.one_name(cluster)
    with reading(accept) as messages:
        table = Table(data, messages)
        as_written = steps.parse_both(outcome, treatment, table, messages)
        choice, result = map(_with_constant, as_written)
        frame = variables.read(table, choice, result)
        sampling = _sampling_columns(table, weights, counts, cluster)
        is_complete = steps.complete_rows(frame, choice, result, extra=list(sampling.values()))
        weight = np.ones(len(frame)) if weights is None else sampling["weights"].to_numpy()
        count = np.ones(len(frame)) if counts is None else sampling["counts"].to_numpy()
        keep = is_complete & (weight > 0) & (count > 0)
        if not keep.any():
            zero = " or ".join(repr(name) for name in (weights, counts) if name is not None)
            raise InputError(f"There is nothing to fit: {zero} is zero in every complete row.")
        count = count[keep]
        frame = steps.used_rows(frame, keep, [result, choice], messages)
        if weights is not None:
            codes.check_amounts(sampling["weights"][is_complete], messages)
        numbers = np.arange(len(frame))
        if cluster is not None:
            numbers = clusters.numbered(sampling["cluster"][keep], messages)

        d = steps.treatment_values(choice, frame, treated)
        y = steps.outcome_values(result, frame)
        x = steps.design(result, frame, messages)
        w = steps.design(choice, frame, messages)
        w, added = controls.with_controls(w, list(x.equation.terms), frame)
        found = steps.checked_instruments(choice, result, w, x, d, y, messages)
        if np.ptp(y[d]) == np.ptp(y[~d]) == 0:
            raise responses.never_varies(result.left.code)
        if counts is not None:
            cell = distinct(np.column_stack([d, w.matrix]))[1]
            records = Records(cell, y, count, None if cluster is None else numbers)
            values = [table.headers.header(name) for name in (*result.left.variables, counts)]
            keys = table.frame.drop(columns=values)[keep]
            head_counts.check_not_means(records, d, result.left.code, keys, messages)

    rows = replace(steps.counted(table, keep, messages), dropped=int((~is_complete).sum()))
    relative = weight[keep] / weight[keep].max()  # so that the mean cannot overflow
    return Survey(
        selection=Selection(d, w, choice.left.code, rows, y, x, result.left.code, found),
        weight=count * relative / np.average(relative, weights=count),
        count=count,
        cluster=numbers,
        weighted_by=weights,
        counted_by=counts,
        clustered_by=cluster,
        weightless=int((is_complete & ~keep).sum()),
        added=_named(added, choice),
        limits=outcome_limits(limits, y, result.left.code),
    )


def outcome_limits(given: Any, y: Array, outcome: str) -> tuple[float, float] | None:
    """What the outcome can be. By default a binary one lies between its two values."""
    if given is None:
        return (float(y.min()), float(y.max())) if is_binary(y) else None
    is_pair = (
        isinstance(given, tuple | list | np.ndarray) and np.iterable(given) and len(given) == 2
    )
    if not is_pair or not all(end is None or isinstance(end, Real) for end in given):
        raise InputError(
            f"limits must be the least and the greatest value that {outcome!r} can take, such as "
            f"(0, 100), or (0, None) if it has no ceiling; not {given!r}."
        )
    low = -np.inf if given[0] is None else float(given[0])
    high = np.inf if given[1] is None else float(given[1])
    if not low <= y.min() <= y.max() <= high:
        raise InputError(
            f"limits must enclose {outcome!r}, which runs from {y.min():g} to {y.max():g}; but "
            f"they are {low:g} and {high:g}. Correct the limits, or the values beyond them."
        )
    return None if np.isinf([low, high]).all() else (low, high)


def _with_constant(equation: Equation) -> Equation:
    return equation.with_terms([CONSTANT, *equation.terms])


def _sampling_columns(
    table: Table, weights: str | None, counts: str | None, cluster: str | None
) -> dict[str, pd.Series]:
    """The columns that are given, by the argument that names each."""
    found = {}
    if weights is not None:
        values = columns.numeric(table.column(weights))
        if len(bad := values[values < 0]):
            raise InputError(
                f"{weights!r} holds {bad.iloc[0]:g} in row {bad.index[0] + 1}, but a weight cannot "
                "be negative. If that marks a missing value, set it to missing."
            )
        found["weights"] = values
    if counts is not None:
        found["counts"] = head_counts.read(table.column(counts))
    if cluster is not None:
        found["cluster"] = columns.labels(table.column(cluster))
    return found


def _named(added: list[Term], choice: Equation) -> tuple[str, ...]:
    """The variables that the treatment formula lacked; or the term, if it had them all."""
    names = []
    for term in added:
        names += [name for name in term.variables if name not in choice.variables] or [str(term)]
    return tuple(dict.fromkeys(names))
