"""Refuse an outcome or a treatment that does not vary, or that another column reproduces."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs.checks.rank import arms
from bayestreat.inputs.matrices import relations, spans
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.matrices.instruments import Instruments
from bayestreat.inputs.messages import Messages

_MIN_PER_ARM = 10  # rows; with fewer, a column could sort the arms by chance
_MIN_VALUES = 10  # of a column; fewer could be groups whose outcomes lie far apart
_MAX_EXACT_ERROR = 1000 * spans.DEPENDENT  # of an exact fit, in the worst of many rounded rows
_OUTCOME = 0  # its key among the variables, whose own names are text


def check_varies_in_each_arm(y: Array, d: Mask, outcome: str) -> None:
    """A model of each arm's errors needs this."""
    for among, arm in arms(d).items():
        if np.ptp(y[arm]) == 0:
            raise InputError(
                f"{outcome!r} is always {y[arm][0]:g} {among}, so its variance there cannot "
                "be estimated. This model needs an outcome that varies in both arms; bt.mte "
                "needs it in one."
            )


def never_varies(outcome: str) -> InputError:
    return InputError(
        f"{outcome!r} is constant among the treated and among the untreated, so its sampling "
        "error cannot be estimated. Check the column and the rows selected."
    )


def check_outcome_is_not_copied(y: Array, outcome: str, variables: pd.DataFrame) -> None:
    """Such as a wage on the right, when the outcome is a ready-made column of its logarithm."""
    numbers = relations.sample(pd.DataFrame({_OUTCOME: y, **variables}, copy=False))
    if _OUTCOME not in numbers:
        return
    outcome_column = numbers.pop(_OUTCOME)
    rows_off_the_mode = len(outcome_column) - outcome_column.value_counts().max()
    if rows_off_the_mode < _MIN_PER_ARM:
        return
    outcomes = outcome_column.to_numpy()
    for name, column in numbers.items():
        values = column.to_numpy()
        ranked_alike = column.nunique() >= _MIN_VALUES and relations.in_one_order(outcomes, values)
        if ranked_alike or np.array_equal(outcomes, values):
            raise InputError(
                f"{name!r} puts the rows in just the order that the outcome {outcome!r} does, so "
                "it is the outcome under another name. Leave it out."
            )


def check_treatment_is_not_copied(
    d: Mask, treatment: str, w: Design, instruments: Instruments, messages: Messages
) -> None:
    """An instrument that determines everybody's treatment only compares the two arms."""
    if not instruments.columns or min(d.sum(), (~d).sum()) < _MIN_PER_ARM:
        return
    copies = [name for name in instruments.names if _sorts_the_arms(w.variable(name), d)]
    if not copies and _fits_exactly(d, w):
        copies = list(instruments.names)
    if copies:
        reproduces(copies, treatment, messages)


def reproduces(instruments: list[str], treatment: str, messages: Messages) -> None:
    messages.refuse_unless(
        "compliance",
        f"The instrument {listing(instruments)} reproduces the treatment {treatment!r} in every "
        "row, so the result would only compare the treated with the untreated, as OLS does.",
        "If it is a copy or a result of the treatment, remove it. It is sound only where everybody "
        "complied with a random assignment, or with a sharp cut-off.",
    )


def _sorts_the_arms(instrument: pd.Series, d: Mask) -> bool:
    untreated = instrument[~d]
    treated = instrument[d]
    if isinstance(instrument.dtype, pd.CategoricalDtype):
        return not untreated.isin(treated.unique()).any()
    return bool(untreated.max() < treated.min() or treated.max() < untreated.min())


def _fits_exactly(d: Mask, w: Design) -> bool:
    treatment = d.astype(float)
    on_basis = treatment @ w.matrix @ w.inverse_root / len(d)
    fitted = w.matrix @ (w.inverse_root @ on_basis)
    return bool(np.abs(treatment - fitted).max() < _MAX_EXACT_ERROR)
