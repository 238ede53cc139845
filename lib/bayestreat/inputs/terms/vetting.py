"""The factors that we know: each gives a row's value from that row, and can do nothing else."""

import ast
from collections.abc import Iterable, Mapping

import numpy as np

from bayestreat.errors import InputError
from bayestreat.inputs.terms import functions, names
from bayestreat.inputs.terms.factors import LITERAL, LOOKUP, PYTHON, Factor

_FUNCTIONS = {
    *("C", "I", "Q", "center", "scale", "standardize", "log2", "log10", "exp", "exp2"),
    *("abs", "round", "pow", "min", "max", "Treatment", "Poly", "Sum", "Helmert", "Diff"),
    *functions.BASES,
    *functions.FROM_R_AND_STATA,
}
_ATTRIBUTES = {  # of np, of contr, or of a column
    *("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "cbrt", "square", "power", "pi"),
    *("sin", "cos", "tan", "arctan", "tanh", "arcsinh", "abs", "sign", "floor", "ceil", "round"),
    *("minimum", "maximum", "clip", "where", "isin", "between", "mean", "median", "std", "min"),
    *("max", "trunc", "treatment", "sum", "poly", "helmert", "SAS"),
    *("fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"),
}
_SYNTAX = (
    *(ast.Constant, ast.List, ast.Tuple, ast.Load, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def from_file(code: str, kind: str, constants: Mapping[str, object]) -> Factor:
    """A factor that `vet` will examine before it is evaluated, since that runs Python."""
    if kind not in (LOOKUP, PYTHON, LITERAL):
        raise ValueError(f"it holds a factor of an unknown kind, {kind!r}")
    own = {name: value for name, value in constants.items() if _is_plain_value(value)}
    return Factor(str(code), kind, own, trusted=False)


def vet(factor: Factor, columns: Iterable[str]) -> None:
    """Refuse a factor from a file unless it is arithmetic, comparisons and known transforms."""
    if not factor.trusted and not is_known(factor, columns):
        raise InputError(
            f"This needs the term {factor} on other values, but a loaded fit "
            "evaluates only arithmetic, comparisons and common transforms. Compute the "
            "term as a column of the data, and fit again."
        )


def is_known(factor: Factor, columns: Iterable[str]) -> bool:
    """Whether it uses only the listed functions, these columns and plain values."""
    if len(constants(factor)) < len(factor.own):
        return False
    values = {*columns, *factor.own, *_FUNCTIONS, *functions.MODULES}
    return factor.kind != PYTHON or all(_is_known(node, values) for node in ast.walk(factor.tree))


def constants(factor: Factor) -> dict[str, object]:
    """Those of the caller's objects that are plain values, which a file can hold."""
    return {name: value for name, value in factor.own.items() if _is_plain_value(value)}


def _is_plain_value(value: object) -> bool:
    if type(value) is list or type(value) is tuple:
        return all(map(_is_plain_value, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    return type(value) in (bool, int, float, str)


def _is_known(node: ast.AST, values: set[str]) -> bool:
    match node:
        case ast.Name():
            return names.meaning(node.id).text in values
        case ast.Attribute(attr="diff"):  # a column's would read other rows
            return ast.unparse(node) == "contr.diff"
        case ast.Attribute():
            return node.attr in _ATTRIBUTES
        case ast.Call(func=ast.Name(id=name)):
            return name in _FUNCTIONS
        case ast.Call():
            return isinstance(node.func, ast.Attribute)
    return isinstance(node, _SYNTAX)
