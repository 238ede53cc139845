"""Refuse a design that the first rows show to be too wide, since reading them all takes seconds."""

from bayestreat.errors import InputError
from bayestreat.inputs.rows import categories, columns
from bayestreat.inputs.rows.evaluation import MOST_COLUMNS
from bayestreat.inputs.rows.tables import Table
from bayestreat.inputs.terms.factors import Equation, Factor

_LONG = 100_000  # rows
_FIRST_ROWS = 10_000


def check(equation: Equation, table: Table) -> None:
    if len(equation.terms) > MOST_COLUMNS:
        _check_terms(equation, table)
    if len(table) >= _LONG:
        for factor in equation.factors:
            _check_levels(factor, table, equation.role)


def _check_terms(equation: Equation, table: Table) -> None:
    """A term whose variable is constant will be dropped, and so does not count."""
    firsts = {name: table.column(name).head(MOST_COLUMNS).tolist() for name in equation.variables}
    varying = {name for name, cells in firsts.items() if len(set(map(str, cells))) > 1}
    count = sum(varying.issuperset(term.variables) for term in equation.terms)
    if count > MOST_COLUMNS:
        raise InputError(
            f"The {equation.role} formula makes {count:,} columns or more; the limit is "
            f"{MOST_COLUMNS}. Use fewer terms."
        )


def _check_levels(factor: Factor, table: Table, role: str) -> None:
    if factor.column is None or "levels" in factor.code:
        return
    column = table.column(factor.column)
    if columns.is_numeric(column) and not factor.is_declared:
        return
    if columns.labels(column.head(_FIRST_ROWS)).nunique() < _FIRST_ROWS / 2:
        return
    if not factor.is_declared:  # numbers and dates as text are refused here, each with its remedy
        first = columns.covariate(column.head(_FIRST_ROWS))
        if not columns.is_labels(first):
            return
        categories.false_categories(first, f"write C({factor.column})")
    raise InputError(
        f"{factor} in the {role} formula has {column.nunique():,} levels; the limit is "
        f"{MOST_COLUMNS} columns. If that is an identifier, drop it; otherwise merge its levels."
    )
