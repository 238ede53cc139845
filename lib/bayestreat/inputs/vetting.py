"""The terms that we know: each gives a row's value from that row, and can do nothing else."""

import ast
from collections.abc import Iterable, Mapping
from typing import Any

from formulaic.parser.types import Factor

from bayestreat.errors import InputError
from bayestreat.inputs import factors, names

_STATEFUL = {"bs", "cc", "cr", "cs", "center", "scale", "standardize", "poly", "lag", "Q"}
_FUNCTIONS = {
    *(*_STATEFUL, *factors.FUNCTIONS, "C", "I", "log2", "log10", "exp", "exp2"),
    *("abs", "round", "pow", "min", "max", "Treatment", "Poly", "Sum", "Helmert", "Diff"),
}
_ATTRIBUTES = {  # of np, of contr, or of a column
    *("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "cbrt", "square", "power", "pi"),
    *("sin", "cos", "tan", "arctan", "tanh", "arcsinh", "abs", "sign", "floor", "ceil", "round"),
    *("minimum", "maximum", "clip", "where", "isin", "between", "mean", "median", "std", "min"),
    *("max", "trunc", "treatment", "sum", "poly", "helmert", "diff", "SAS"),
}
_SYNTAX = (
    *(ast.Constant, ast.List, ast.Tuple, ast.Load, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def from_file(code: str, method: str, constants: Mapping[str, Any] | None = None) -> Factor:
    """A factor that `vet` will examine before it is evaluated, since formulaic runs Python."""
    own = {name: v for name, v in (constants or {}).items() if factors.is_plain_value(v)}
    return Factor(str(code), eval_method=method, metadata={"from_file": True, "own": own})


def is_from_file(factor: Factor) -> bool:
    return bool(factor.metadata.get("from_file"))


def vet(used: Iterable[Factor], columns: Iterable[str]) -> None:
    """Refuse a factor from a file unless it is arithmetic, comparisons and known transforms."""
    for factor in used:
        if is_from_file(factor) and not is_known(factor, columns):
            raise InputError(
                f"This needs the term {factor.expr} on other values, but a loaded fit "
                "evaluates only arithmetic, comparisons and common transforms. Compute the "
                "term as a column of the data, and fit again."
            )


def is_known(factor: Factor, columns: Iterable[str]) -> bool:
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return True
    constants = factors.constants(factor)
    values = {*columns, *constants, *_FUNCTIONS, "np", "contr"}
    plain = len(constants) == len(factors.own(factor))
    return plain and all(_is_known(node, values) for node in ast.walk(factors.tree(factor.expr)))


def _is_known(node: ast.AST, values: set[str]) -> bool:
    match node:
        case ast.Name():
            return names.meaning(node.id)[1] in values
        case ast.Attribute():
            return node.attr in _ATTRIBUTES
        case ast.Call(func=ast.Name(id=name)):
            pasted = name in _STATEFUL and '"' in ast.unparse(node)  # formulaic quotes its text
            return name in _FUNCTIONS and not pasted
        case ast.Call():
            return isinstance(node.func, ast.Attribute)
    return isinstance(node, _SYNTAX)
