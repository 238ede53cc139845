"""Refuse a spelling whose two meanings differ on these rows."""

import pandas as pd

from bayestreat.errors import InputError
from bayestreat.inputs.rows.values import Values
from bayestreat.inputs.terms.factors import Ambiguity, Equation, Factor


def check(equation: Equation, frame: pd.DataFrame) -> None:
    values = Values(frame, equation.role)
    for ambiguity in equation.ambiguities:
        if _matters(ambiguity, values):
            raise InputError(ambiguity.message)


def _matters(ambiguity: Ambiguity, values: Values) -> bool:
    def can_evaluate(factor: Factor) -> bool:  # a term that was removed again was never read
        return set(factor.variables) <= set(values.frame.columns)

    def is_amount(factor: Factor) -> bool:
        value = values.of(factor)
        return not value.is_category and (value.width > 1 or value.data.squeeze().nunique() > 2)

    if ambiguity.overlap is not None:
        return can_evaluate(ambiguity.overlap) and bool(values.of(ambiguity.overlap).data.any())
    return all(can_evaluate(factor) and is_amount(factor) for factor in ambiguity.amounts)
