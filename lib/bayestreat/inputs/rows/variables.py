"""Read each column that some factors mention, in the type that their use of it demands."""

import ast
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayestreat.inputs.rows import columns, widths
from bayestreat.inputs.rows.tables import Table
from bayestreat.inputs.terms import factors as terms
from bayestreat.inputs.terms import scope
from bayestreat.inputs.terms.factors import LOOKUP, Equation, Factor
from bayestreat.inputs.terms.functions import FormulaValue

_BESIDE_TEXT = re.compile(r"""[=\[] ?['"]""")  # as in g == 'a', or g.isin(['a'])


def read(table: Table, choice: Equation, *others: Equation) -> pd.DataFrame:
    """Every column of the equations, on all the rows. Missing values stay missing."""
    factors = [factor for equation in (choice, *others) for factor in equation.all_factors]
    for factor in factors:
        _refuse_outside_variables(factor, len(table))
    for equation in (choice, *others):
        widths.check(equation, table)
    outcomes = [equation.response for equation in others]
    found = {}
    for name in terms.variables(factors):
        plain = Factor(name, LOOKUP)
        if plain == choice.response:
            found[name] = columns.labels(table.column(name))
        elif plain in outcomes:
            found[name] = columns.numeric(table.column(name))
        else:
            found[name] = _variable(table.column(name), _uses(name, factors))
    return pd.DataFrame(found, copy=False)


def like(fitted: pd.Series, series: pd.Series, factors: Sequence[Factor]) -> pd.Series:
    """New values of a variable, in the type that its fitted values have."""
    if not columns.is_labels(fitted):
        return _numbers(series, _uses(str(fitted.name), factors))
    new = columns.labels(series)
    levels = list(dict.fromkeys([*fitted.cat.categories, *new.cat.categories]))
    recoded = new.cat.set_categories(levels, ordered=fitted.cat.ordered)
    if fitted.cat.ordered and len(levels) > len(fitted.cat.categories):
        return recoded.cat.as_unordered()  # a new level has no place in the order
    return recoded


def stated_numbers(factors: Iterable[Factor]) -> list[float]:
    """The numbers that the factors' code states or borrows, with either sign."""
    found: list[float] = []
    for factor in factors:
        for value in factor.own.values():
            entries = np.ravel(np.array(value, dtype=object)) if _is_sequence(value) else [value]
            found += [float(entry) for entry in entries if _is_number(entry)]
        for node in ast.walk(factor.tree):
            match node:
                case ast.Constant(value=number) if _is_number(number):
                    found.append(float(number))  # type: ignore[arg-type]
                case ast.BinOp(ast.Constant(int(top)), ast.Div(), ast.Constant(int(bottom))):
                    if _is_number(top) and _is_number(bottom) and bottom:
                        found.append(top / bottom)
    return [*found, *(-number for number in found if -number not in found)]


def _uses(name: str, factors: Iterable[Factor]) -> list[Factor]:
    return [factor for factor in factors if name in factor.variables]


def _variable(series: pd.Series, uses: list[Factor]) -> pd.Series:
    if columns.is_numeric(series):
        return _numbers(series, uses)
    if any(factor.is_declared or _BESIDE_TEXT.search(factor.code) for factor in uses):
        return columns.labels(series)
    return columns.covariate(series)


def _numbers(series: pd.Series, uses: list[Factor]) -> pd.Series:
    """A comparison or a category depends on the last digit, and arithmetic does not."""
    if all(factor.is_continuous for factor in uses):
        return columns.numeric(series)
    return columns.exact(series, stated_numbers(uses))


def _refuse_outside_variables(factor: Factor, rows: int) -> None:
    """The caller's array would not follow the rows as they are dropped or sorted."""
    for spelling, value in factor.own.items():
        if _is_sequence(value) and len(value) == rows:
            raise scope.not_a_column(spelling)


def _is_sequence(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | pd.Series)


def _is_number(value: FormulaValue) -> bool:
    """One that single precision can hold."""
    largest = float(np.finfo(np.float32).max)
    is_real = isinstance(value, int | float | np.integer | np.floating)
    return is_real and bool(-largest < value < largest)
