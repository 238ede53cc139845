"""Read a choice equation, alone or with an outcome equation."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs.checks import ambiguity, rank, responses
from bayestreat.inputs.matrices import designs, first_stage, instruments
from bayestreat.inputs.matrices.coding import WORKING_COPIES
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.matrices.first_stage import FirstStage
from bayestreat.inputs.matrices.instruments import Instruments
from bayestreat.inputs.remarks import Accept, Remarks, Rows, reading
from bayestreat.inputs.rows import columns, complete, constants, screening, variables
from bayestreat.inputs.rows.tables import Table
from bayestreat.inputs.rows.values import Values
from bayestreat.inputs.terms import formulas
from bayestreat.inputs.terms.factors import LOOKUP, Equation
from bayestreat.memory import check_peak


@dataclass(frozen=True, eq=False)
class Choices:
    """Binary choices ``d`` and their design ``w``."""

    d: Mask
    w: Design
    treatment: str
    rows: Rows


@dataclass(frozen=True, eq=False)
class Selection(Choices):
    """Choices, with outcomes ``y`` and their design ``x``."""

    y: Array
    x: Design
    outcome: str
    instruments: Instruments

    @property
    def excluded(self) -> Array:
        """The instruments' columns."""
        return self.w.matrix[:, list(self.instruments.columns)]

    @property
    def first_outcomes(self) -> Array | slice:
        """For each choice, its first row among the outcomes."""
        return slice(None)

    def first_stage(self, weight: Array | None = None) -> FirstStage:
        """What every F statistic comes from. There must be an instrument."""
        controls = instruments.controls(self.w, self.x, self.instruments, self.first_outcomes)
        return first_stage.regress(self.d, controls, self.excluded, weight)


def read_choices(
    formula: str, data: Any, treated: Hashable | None = None, accept: Accept = None
) -> Choices:
    """Check the inputs of a probit or a logit."""
    with reading(accept) as remarks:
        table = Table(data, remarks)
        choice = formulas.parse(formula, "choice", table.headers, remarks)
        formulas.refuse_circularity(choice, None)
        frame = variables.read(table, choice)
        keep = complete_rows(frame, choice)
        frame = used_rows(frame, keep, [choice], remarks)
        d = treatment_values(choice, frame, treated)
        w = design(choice, frame, remarks)
        rank.check(w)
    return Choices(d, w, choice.left.code, counted(table, keep, remarks))


def read_selection(
    outcome: str, treatment: str, data: Any, treated: Hashable | None = None, accept: Accept = None
) -> Selection:
    """Check the inputs of a model with a choice equation and an outcome equation per arm."""
    with reading(accept) as remarks:
        table = Table(data, remarks)
        choice, result = parse_both(outcome, treatment, table, remarks)
        frame = variables.read(table, choice, result)
        keep = complete_rows(frame, choice, result)
        frame = used_rows(frame, keep, [result, choice], remarks)
        d = treatment_values(choice, frame, treated)
        y = outcome_values(result, frame)
        x = design(result, frame, remarks)
        w = with_own_terms(design(choice, frame, remarks), x, frame, remarks)
        found = checked_instruments(choice, result, w, x, d, y, remarks)
        responses.check_varies_in_each_arm(y, d, result.left.code)
    rows = counted(table, keep, remarks)
    return Selection(d, w, choice.left.code, rows, y, x, result.left.code, found)


def parse_both(
    outcome: str, treatment: str, table: Table, remarks: Remarks
) -> tuple[Equation, Equation]:
    """The treatment's equation, and then the outcome's."""
    result = formulas.parse(outcome, "outcome", table.headers, remarks)
    choice = formulas.parse(treatment, "treatment", table.headers, remarks)
    formulas.refuse_circularity(choice, result)
    return choice, result


def complete_rows(
    frame: pd.DataFrame, choice: Equation, *others: Equation, extra: Sequence[pd.Series] = ()
) -> Mask:
    """The rows that have all that the equations need, and the ``extra`` columns too."""
    has_extra = np.ones(len(frame), dtype=bool)
    for column in extra:
        has_extra &= column.notna().to_numpy()
    keep = complete.rows(frame, [choice, *others], has_extra)
    everything = pd.DataFrame({**{column.name: column for column in extra}, **frame}, copy=False)
    complete.require_some(everything, keep)
    require_both_arms(everything, keep, choice, *others)
    return keep


def require_both_arms(frame: pd.DataFrame, keep: Mask, choice: Equation, *others: Equation) -> None:
    if keep.all():
        return
    known = complete.recorded(frame, [choice.left])
    rows = complete.taken(frame, known)
    outcome = others[0].left.variables if others else []
    complete.require_both_arms(rows, keep[known], _response(choice, rows), outcome)


def used_rows(
    frame: pd.DataFrame, keep: Mask, equations: Sequence[Equation], remarks: Remarks
) -> pd.DataFrame:
    """The rows that are kept, once their variables have been looked over."""
    frame = complete.taken(frame, keep)
    screening.screen(frame, equations, remarks)
    if not keep.all():
        backwards = np.arange(len(frame))[::-1]
        for equation in equations:
            complete.refuse_reading_other_rows(equation, frame, backwards, "and some are dropped")
    return frame


def counted(table: Table, keep: Mask, remarks: Remarks) -> Rows:
    return remarks.rows(int(keep.sum()), int((~keep).sum()), table.labels[keep])


def treatment_values(choice: Equation, frame: pd.DataFrame, treated: Hashable | None) -> Mask:
    """Who is treated, on complete rows."""
    return columns.binary(_defined(choice, frame), treated).to_numpy() == 1


def outcome_values(result: Equation, frame: pd.DataFrame) -> Array:
    return columns.numeric(_defined(result, frame)).to_numpy(copy=True)


def design(equation: Equation, frame: pd.DataFrame, remarks: Remarks) -> Design:
    """A right side's columns on complete rows, if its spelling has one meaning there."""
    ambiguity.check(equation, frame)
    return designs.build(constants.without_constants(equation, frame, remarks), frame)


def with_own_terms(
    w: Design, x: Design, frame: pd.DataFrame, remarks: Remarks, first: Array | slice = slice(None)
) -> Design:
    """The treatment's design, with a control's own term beside its product with an instrument."""
    w, added = instruments.with_controls(w, instruments.own_terms(w, x, first), frame)
    if added:
        remarks.notes.append(
            f"The treatment equation also has {listing(map(str, added))}, since it has the "
            "product with an instrument."
        )
    return w


def checked_instruments(
    choice: Equation,
    result: Equation,
    w: Design,
    x: Design,
    d: Mask,
    y: Array,
    remarks: Remarks,
    person: Array | None = None,
) -> Instruments:
    """Check both designs, and find the instruments. ``person`` is each outcome's row of ``w``."""
    check_peak(WORKING_COPIES * (w.matrix.size + x.matrix.size), "A fit of both equations")
    rank.check(w)
    rank.check(x)
    rank.check_arms(x, d if person is None else d[person])
    first = slice(None) if person is None else np.unique(person, return_index=True)[1]
    found = instruments.find(w, x, first)

    stated = [name for name in choice.variables if name not in result.variables]
    constant = [name for name in stated if name not in w.frame]
    if constant and not found.columns:
        raise InputError(
            f"The instrument {listing(constant)} takes a single value in the rows used. It needs "
            "at least two: select other rows, or another instrument."
        )
    for name in stated:
        if name not in constant and name not in found.names:
            remarks.notes.append(f"{name!r} follows from the controls, so it is no instrument.")
    for name in instruments.passed_over(w, x, found):
        remarks.notes.append(
            f"{name} is taken as a control, since there is another instrument. To make it one too, "
            "compute it as a column."
        )

    responses.check_outcome_is_not_copied(y, result.left.code, x.frame)
    responses.check_outcome_is_not_copied(y[first], result.left.code, w.frame)
    responses.check_treatment_is_not_copied(d, choice.left.code, w, found, remarks)
    return found


def _response(equation: Equation, frame: pd.DataFrame) -> pd.Series:
    """The values of a left side, such as ``y``, ``log(y)`` or ``I(educ > 12)``."""
    left = equation.left
    if left.kind == LOOKUP:
        return frame[left.code]
    value = Values(frame[left.variables], equation.role).of(left)
    if value.data.ndim > 1 and value.width > 1:
        raise InputError(
            f"{left} must give one number for each row of the {equation.role} formula."
        )
    data = value.data if value.data.ndim == 1 else value.data.iloc[:, 0]
    return data.rename(left.code)


def _defined(equation: Equation, frame: pd.DataFrame) -> pd.Series:
    values = _response(equation, frame)
    if columns.is_labels(values):
        numbers = np.where(values.isna(), np.nan, 0.0)
    else:
        numbers = values.to_numpy(dtype=float)
    designs.check_finite(numbers[:, None], [equation.left.code], equation.role)
    return values
