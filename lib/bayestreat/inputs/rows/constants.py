"""Leave out each variable that takes one value, as a subsample's often do."""

import pandas as pd

from bayestreat.errors import listing
from bayestreat.inputs.messages import Messages
from bayestreat.inputs.rows import columns
from bayestreat.inputs.terms.factors import CONSTANT, LOOKUP, Equation, Factor, Term

_FIRST_ROWS = 1000  # most variables vary within these, so the rest need not be read


def without_constants(equation: Equation, frame: pd.DataFrame, messages: Messages) -> Equation:
    for name in equation.variables:
        if _varies(frame[name]):
            continue
        terms = _without(equation, frame[name])
        if terms != list(equation.terms):
            equation = equation.with_terms(terms or [CONSTANT])
            messages.notes.append(left_out(frame[name]))
    return equation


def left_out(variable: pd.Series) -> str:
    """The note on a control that takes one value."""
    value = listing(columns.labels(variable).cat.categories) or "missing"
    return f"{variable.name!r} is always {value}, so it is dropped from the controls."


def _varies(variable: pd.Series) -> bool:
    return any(part.nunique(dropna=False) > 1 for part in (variable.head(_FIRST_ROWS), variable))


def _without(equation: Equation, variable: pd.Series) -> list[Term]:
    """The terms without a constant variable.

    A number other than zero stays in a term if no other term would take that term's place.
    """
    name = str(variable.name)
    is_category = columns.is_labels(variable) or name in equation.declared
    is_zero = not is_category and variable.eq(0).all()
    kept = []
    for term in equation.terms:
        if is_zero and Factor(name, LOOKUP) in term.factors:
            continue
        others = tuple(factor for factor in term.factors if factor.variables != [name])
        rest = Term(others) if others else CONSTANT
        kept.append(rest if is_category or rest in equation.terms else term)
    return kept
