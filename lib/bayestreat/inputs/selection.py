"""Read a choice equation, alone or with an outcome equation, and move its instruments."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs import columns, designs, formulas, frames, screening
from bayestreat.inputs.designs import Design
from bayestreat.inputs.formulas import Equation
from bayestreat.inputs.frames import Rows
from bayestreat.inputs.options import finite
from bayestreat.memory import check_peak

_MOST_SUBGROUPS = 50


@dataclass(frozen=True, eq=False)
class Choices:
    """Binary choices ``d`` and their design ``w``."""

    d: Mask
    w: Design
    treatment: str
    rows: Rows


@dataclass(frozen=True, eq=False)
class Selection(Choices):
    """Choices, with outcomes ``y`` and their design ``x``.

    ``instruments`` are the positions in ``w`` of the columns excluded from the outcome.
    """

    y: Array
    x: Design
    outcome: str
    instruments: tuple[int, ...]


def read_choices(formula: str, data: Any, treated: Hashable | None = None) -> Choices:
    """Check the inputs of a probit or a logit."""
    with frames.reading(data) as (given, doubts):
        choice = formulas.parse(formula, "choice", given)
        frame, rows = frames.complete_rows(gather(given, choice))
        doubts += screening.equations(frame, [choice])
        d, w = treatment_values(choice, frame, treated), designs.build(choice, frame)
    return Choices(d, w, response_name(choice), rows.remarking(doubts, w.equation.notes))


def read_selection(
    outcome: str, treatment: str, data: Any, treated: Hashable | None = None
) -> Selection:
    """Check the inputs of a model with a choice equation and an outcome equation per arm."""
    with frames.reading(data) as (given, doubts):
        result, choice = parse_both(outcome, treatment, given)
        frame, rows = frames.complete_rows(gather(given, choice, result))
        doubts += screening.equations(frame, [result, choice])
        found = assemble(choice, result, frame, frame, treated, rows.remarking(doubts, ()))
        check_variation(found, found.d)
    return found


def parse_both(outcome: str, treatment: str, frame: pd.DataFrame) -> tuple[Equation, Equation]:
    return formulas.parse(outcome, "outcome", frame), formulas.parse(treatment, "treatment", frame)


def assemble(
    choice: Equation,
    result: Equation,
    people: pd.DataFrame,
    outcomes: pd.DataFrame,
    treated: Hashable | None,
    rows: Rows,
    person: Array | slice = slice(None),
) -> Selection:
    """Build both equations on complete rows. ``person`` finds each outcome among ``people``."""
    assert result.response is not None
    d, name = treatment_values(choice, people, treated), response_name(result)
    y = columns.numeric(designs.evaluate(result.response, outcomes, result.role)).to_numpy(
        copy=True
    )
    w, x = designs.build(choice, people), designs.build(result, outcomes)
    check_peak(designs.WORKING_COPIES * (w.matrix.size + x.matrix.size), "A fit of both equations")
    for among, arm in _arms(d[person]).items():  # each has its own coefficients
        designs.check_rank(x, arm, among)
    outside = [name for name in choice.variables if name not in result.variables]
    instruments = sorted({position for v in outside for position in w.columns_using(v)})
    if outside and not instruments:
        raise InputError(
            f"The instrument {listing(outside)} takes a single value in the rows used. It needs "
            "at least two: select other rows, or another instrument."
        )
    rows = rows.remarking(rows.doubts, [*rows.notes, *x.equation.notes, *w.equation.notes])
    return Selection(d, w, response_name(choice), rows, y, x, name, tuple(instruments))


def check_variation(selection: Selection, d: Mask) -> None:
    """A model of each arm's errors needs an outcome that varies in each."""
    for among, arm in _arms(d).items():
        if np.ptp(y := selection.y[arm]) == 0:
            raise InputError(
                f"{selection.outcome!r} is always {y[0]:g} {among}, so its variance there cannot "
                "be estimated. This model needs an outcome that varies in both arms; bt.mte "
                "needs it in one."
            )


def _arms(d: Mask) -> dict[str, Mask]:
    return {"among the untreated": ~d, "among the treated": d}


def response_name(equation: Equation) -> str:
    """The left-hand side, as written."""
    return str(equation.response)


def gather(frame: pd.DataFrame, choice: Equation, *others: Equation) -> list[pd.Series]:
    """Clean every column that the equations use."""
    equations = [choice, *others]
    _refuse_circularity(equations)
    factors = [factor for equation in equations for factor in equation.factors]
    cleaned = []
    for equation in equations:
        if equation.response is None:
            continue
        if formulas.variables(equation.response) != [response_name(equation)]:
            factors.append(equation.response)
        else:
            read = columns.labels if equation is choice else columns.numeric
            cleaned.append(read(frames.column(frame, response_name(equation))))
    return cleaned + formulas.read_columns(frame, factors)


def _refuse_circularity(equations: Sequence[Equation]) -> None:
    responses = [response_name(e) for e in equations if e.response is not None]
    if len(set(responses)) < len(responses):
        raise InputError(f"{responses[0]!r} is both the outcome and the treatment.")
    for equation in equations:
        terms = {*equation.variables, *map(str, equation.factors)}
        if circular := [name for name in responses if name in terms]:
            raise InputError(
                f"{listing(circular)} is modelled, so it cannot be on the right of the "
                f"{equation.role} formula. Remove it: each arm has its own coefficients already."
            )


def treatment_values(choice: Equation, frame: pd.DataFrame, treated: Hashable | None) -> Mask:
    """Who is treated, on complete rows."""
    assert choice.response is not None
    values = designs.evaluate(choice.response, frame, choice.role)
    return columns.binary(values, treated).to_numpy() == 1


def subgroups(selection: Selection, by: str) -> dict[Hashable, Mask]:
    """The outcome's rows at each value of one of its controls."""
    known = selection.x.equation.variables
    if not isinstance(by, str) or by not in known:
        raise InputError(
            f"by must name one variable of the outcome formula ({listing(known, 12) or 'none'}), "
            f"not {by!r}: effects can differ only by those. Add it to both formulas and fit again."
        )
    if (count := selection.x.frame[by].nunique()) > _MOST_SUBGROUPS:
        raise InputError(
            f"{by!r} takes {count:,} values; the limit for by= is {_MOST_SUBGROUPS}. Group them "
            "in a new column, add it to both formulas and fit again."
        )
    values = columns.labels(selection.x.frame[by]).array
    return {level: values.codes == code for code, level in enumerate(values.categories.tolist())}


@dataclass(frozen=True)
class Contrast:
    """Everybody's ``instrument`` moves from ``low`` to ``high``."""

    instrument: str
    low: Any
    high: Any

    def __str__(self) -> str:
        low, high = (f"{v:.4g}" if isinstance(v, Real) else repr(v) for v in (self.low, self.high))
        return f"{self.instrument} moves from {low} to {high}"

    def designs(self, selection: Selection) -> tuple[Array, Array]:
        """The treatment equation's basis before and after the move."""
        before, after = (
            selection.w.basis_with({self.instrument: v}) for v in (self.low, self.high)
        )
        if np.array_equal(before, after):
            raise InputError(f"Nobody's choice changes when {self}. Give two distinct values.")
        return before, after


def contrast(
    selection: Selection, instrument: str | None = None, low: Any = None, high: Any = None
) -> Contrast:
    """Fill in the defaults: the first instrument, and its quartiles or else its extremes."""
    instrument = _checked(selection, instrument)
    values = selection.w.frame[instrument]
    if isinstance(values.dtype, pd.CategoricalDtype):
        ends = values.cat.categories[[0, -1]].tolist()
    else:
        ordered, quarter = np.sort(values.to_numpy()), (len(values) - 1) // 4
        ends = [ordered[quarter], ordered[-1 - quarter]]
        if ends[0] == ends[1]:
            ends = [ordered[0], ordered[-1]]
    return Contrast(instrument, ends[0] if low is None else low, ends[1] if high is None else high)


def under_policy(
    selection: Selection, instrument: str | None, shift: float | None, to: Any
) -> Array:
    """The treatment equation's basis once the instrument is shifted, or set to a value."""
    instrument = _checked(selection, instrument)
    if (shift is None) == (to is None):
        raise InputError("Describe the policy by exactly one of shift= and to=.")
    if shift is not None:
        values = selection.w.frame[instrument]
        if isinstance(values.dtype, pd.CategoricalDtype):
            raise InputError(f"{instrument!r} holds labels, which cannot be shifted. Use to=.")
        to = values + finite("shift", shift)
    after = selection.w.basis_with({instrument: to})
    if np.array_equal(after, selection.w.basis):
        raise InputError("The policy changes nobody's choice. Give another shift= or to=.")
    return after


def instrument_names(selection: Selection) -> list[str]:
    """The variables that only the treatment formula has. There must be one."""
    outcome = selection.x.equation.variables
    known = [name for name in selection.w.equation.variables if name not in outcome]
    if not known:
        raise InputError(
            "This needs an instrument: a variable in the treatment formula that is not in the "
            "outcome formula. Add one and fit again."
        )
    return known


def _checked(selection: Selection, instrument: str | None) -> str:
    known = instrument_names(selection)
    if instrument is not None and instrument not in known:
        raise InputError(f"{instrument!r} is not an instrument. Choose from {listing(known)}.")
    return instrument or known[0]
