"""Read a choice equation, alone or with an outcome equation, from formulas and data."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs import columns, designs, formulas, frames
from bayestreat.inputs.designs import Design
from bayestreat.inputs.formulas import Equation
from bayestreat.inputs.frames import Rows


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
    choice = formulas.parse(formula, "choice")
    frame, rows = frames.complete_rows(gather(data, choice))
    d = treatment_values(choice, frame, treated)
    return Choices(d, designs.build(choice, frame), response_name(choice), rows)


def read_selection(
    outcome: str, treatment: str, data: Any, treated: Hashable | None = None
) -> Selection:
    """Check the inputs of a model with a choice equation and an outcome equation per arm."""
    result, choice = formulas.parse(outcome, "outcome"), formulas.parse(treatment, "treatment")
    frame, rows = frames.complete_rows(gather(data, choice, result))
    d = treatment_values(choice, frame, treated)
    y = outcome_values(result, frame, d)
    w, x = designs.build(choice, frame), designs.build(result, frame)
    check_arms(x, d)
    instruments = excluded(w, x)
    return Selection(d, w, response_name(choice), rows, y, x, response_name(result), instruments)


def response_name(equation: Equation) -> str:
    """The left-hand side, as written."""
    return str(equation.response)


def gather(
    data: Any, choice: Equation, *others: Equation, labels: Iterable[str] = ()
) -> list[pd.Series]:
    """Clean every column that the equations use, and the ``labels`` columns as categories."""
    frame = frames.as_frame(data)
    equations = [choice, *others]
    _refuse_circularity(equations)
    factors = [factor for equation in equations for factor in equation.factors]
    cleaned = [columns.labels(frames.column(frame, name)) for name in labels]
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


def outcome_values(result: Equation, frame: pd.DataFrame, d: Mask) -> Array:
    """The outcome on complete rows, which must vary within each arm."""
    assert result.response is not None
    y = designs.evaluate(result.response, frame, result.role).to_numpy(dtype=float, copy=True)
    for arm, among in _arms(d):
        if np.ptp(y[arm]) == 0:
            raise InputError(
                f"{response_name(result)!r} is always {y[arm][0]:g} {among}, so its variance "
                "there cannot be estimated. The model needs an outcome that varies in both arms."
            )
    return y


def check_arms(x: Design, d: Mask) -> None:
    """Each arm has its own coefficients, so the design must have full rank in both."""
    for arm, among in _arms(d):
        designs.check_rank(x, arm, among)


def _arms(d: Mask) -> list[tuple[Mask, str]]:
    return [(~d, "among the untreated"), (d, "among the treated")]


def excluded(w: Design, x: Design) -> tuple[int, ...]:
    """The columns of ``w`` that use a variable which the outcome equation does not."""
    outside = set(w.equation.variables) - set(x.equation.variables)
    return tuple(sorted({position for name in outside for position in w.columns_using(name)}))
