"""The steps of reading that the models with formulas share, in the order that they come."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs.checks import ambiguity, rank, responses
from bayestreat.inputs.matrices import controls, designs, instruments
from bayestreat.inputs.matrices.coding import WORKING_COPIES
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.matrices.instruments import Instruments
from bayestreat.inputs.messages import Messages, Rows
from bayestreat.inputs.rows import columns, complete, constants, screening
from bayestreat.inputs.rows.tables import Table
from bayestreat.inputs.rows.values import Values
from bayestreat.inputs.terms import formulas
from bayestreat.inputs.terms.factors import LOOKUP, Equation
from bayestreat.memory import check_peak


def parse_both(
    outcome: str, treatment: str, table: Table, messages: Messages
) -> tuple[Equation, Equation]:
    """The treatment's equation, and then the outcome's."""
    result = formulas.parse(outcome, "outcome", table.headers, messages)
    choice = formulas.parse(treatment, "treatment", table.headers, messages)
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
    extra_by_name = {column.name: column for column in extra}
    everything = pd.DataFrame({**extra_by_name, **frame}, copy=False)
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
    frame: pd.DataFrame, keep: Mask, equations: Sequence[Equation], messages: Messages
) -> pd.DataFrame:
    """The rows that are kept, once their variables have been looked over."""
    frame = complete.taken(frame, keep)
    screening.screen(frame, equations, messages)
    if not keep.all():
        for equation in equations:
            complete.refuse_reading_dropped_rows(equation, frame)
    return frame


def counted(table: Table, keep: Mask, messages: Messages) -> Rows:
    return messages.rows(int(keep.sum()), int((~keep).sum()), table.labels[keep])


def treatment_values(choice: Equation, frame: pd.DataFrame, treated: Hashable | None) -> Mask:
    """Who is treated, on complete rows."""
    return columns.binary(_defined(choice, frame), treated).to_numpy() == 1


def outcome_values(result: Equation, frame: pd.DataFrame) -> Array:
    return columns.numeric(_defined(result, frame)).to_numpy(copy=True)


def design(equation: Equation, frame: pd.DataFrame, messages: Messages) -> Design:
    """A right side's columns on complete rows, if its spelling has one meaning there."""
    ambiguity.check(equation, frame)
    return designs.build(constants.without_constants(equation, frame, messages), frame)


def with_own_terms(
    w: Design,
    x: Design,
    frame: pd.DataFrame,
    messages: Messages,
    first: Array | slice = slice(None),
) -> Design:
    """The treatment's design, with a control's own term beside its product with an instrument."""
    w, added = controls.with_controls(w, controls.own_terms(w, x, first), frame)
    if added:
        messages.notes.append(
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
    messages: Messages,
    person: Array | None = None,
) -> Instruments:
    """Check both designs, and find the instruments. ``person`` is each outcome's row of ``w``."""
    check_peak(WORKING_COPIES * (w.matrix.size + x.matrix.size), "A fit of both equations")
    rank.check(w)
    rank.check(x)
    rank.check_arms(x, d if person is None else d[person])
    first: Array | slice = slice(None)
    if person is not None:
        _, first = np.unique(person, return_index=True)
    found = instruments.find(w, x, first)
    _explain_instruments(choice, result, w, x, found, messages)
    responses.check_outcome_is_not_copied(y, result.left.code, x.frame)
    responses.check_outcome_is_not_copied(y[first], result.left.code, w.frame)
    responses.check_treatment_is_not_copied(d, choice.left.code, w, found, messages)
    return found


def _explain_instruments(
    choice: Equation, result: Equation, w: Design, x: Design, found: Instruments, messages: Messages
) -> None:
    """Say why something that the caller may have meant as an instrument is not one."""
    stated = [name for name in choice.variables if name not in result.variables]
    constant = [name for name in stated if name not in w.frame]
    if constant and not found.columns:
        raise InputError(
            f"The instrument {listing(constant)} takes a single value in the rows used. It needs "
            "at least two: select other rows, or another instrument."
        )
    for name in stated:
        if name not in constant and name not in found.names:
            messages.notes.append(f"{name!r} follows from the controls, so it is no instrument.")
    for name in instruments.passed_over(w, x, found):
        messages.notes.append(
            f"{name} is taken as a control, since there is another instrument. To make it one too, "
            "compute it as a column."
        )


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
