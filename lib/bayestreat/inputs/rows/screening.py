"""Look over each variable of some equations, on the rows that are used."""

from collections.abc import Sequence

import pandas as pd

from bayestreat.inputs.messages import Messages
from bayestreat.inputs.rows import categories, codes, columns, variables
from bayestreat.inputs.terms import factors as terms
from bayestreat.inputs.terms import names
from bayestreat.inputs.terms.factors import LOOKUP, Equation, Factor

_EQUALITY_TESTS = ("==", "!=", "replace(", "isin(")


def screen(frame: pd.DataFrame, equations: Sequence[Equation], messages: Messages) -> None:
    """A treatment that is a plain column is left to the check that it takes two values."""
    factors = [factor for equation in equations for factor in equation.factors]
    for equation in equations:
        if equation.role == "outcome" or (equation.response and equation.left.kind != LOOKUP):
            factors.insert(0, equation.left)
    for name in terms.variables(factors):
        uses = [factor for factor in factors if name in factor.variables]
        if columns.is_labels(frame[name]):
            _screen_labels(frame[name].dropna(), uses, messages)
        elif not all(factor.is_declared and factor.column for factor in uses):
            codes.check_amounts(frame[name], messages, _handled(uses))


def _screen_labels(labels: pd.Series, uses: list[Factor], messages: Messages) -> None:
    name = str(labels.name)
    messages.warnings += categories.stray_levels(labels)
    if Factor(name, LOOKUP) in uses:
        messages.warnings += categories.false_categories(labels, f"write C({names.spelt(name)})")
    if not any(factor.is_declared and factor.column for factor in uses):
        categories.refuse_case_twins(labels)


def _handled(uses: list[Factor]) -> list[float]:
    """A code that a term singles out, as ``I(x == -99)`` does, is known to the caller."""
    singling_out = []
    for factor in uses:
        if any(test in factor.code for test in _EQUALITY_TESTS):
            singling_out.append(factor)
    return variables.stated_numbers(singling_out)
