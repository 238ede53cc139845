"""Keep a formula that came from a file from running code, since formulaic evaluates Python."""

import ast
from collections.abc import Iterable

from formulaic import SimpleFormula
from formulaic.parser.types import Factor
from formulaic.utils.code import sanitize_variable_names

from bayestreat.errors import InputError

_STATEFUL = {"bs", "cc", "cr", "cs", "center", "scale", "standardize", "poly", "lag", "Q"}
_NAMES = _STATEFUL | {
    *("C", "I", "np", "log", "log2", "log10", "exp", "exp2", "exp10", "abs", "round", "pow"),
    *("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff"),
}
_ATTRIBUTES = {  # of np, of contr, or of a column
    *("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "cbrt", "square", "power", "pi"),
    *("sin", "cos", "tan", "arctan", "tanh", "arcsinh", "abs", "sign", "floor", "ceil", "round"),
    *("minimum", "maximum", "clip", "where", "isin", "between", "mean", "median", "std", "min"),
    *("max", "treatment", "sum", "poly", "helmert", "diff", "SAS"),
}
_SYNTAX = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.Load, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def from_file(code: str, method: str) -> Factor:
    """A factor that `check` will examine each time before it is evaluated."""
    return Factor(str(code), eval_method=method, metadata={"from_file": True})


def check(terms: SimpleFormula, columns: Iterable[str]) -> None:
    """Refuse a factor from a file unless it is arithmetic, comparisons and known transforms."""
    for factor in (factor for term in terms for factor in term.factors):
        if factor.metadata.get("from_file") and factor.eval_method is Factor.EvalMethod.PYTHON:
            names = dict.fromkeys(columns)  # gains an alias for each name between backticks
            tree = ast.parse(sanitize_variable_names(factor.expr, names, {}), mode="eval")
            if not all(_is_known(node, {*names, *_NAMES}) for node in ast.walk(tree)):
                raise InputError(
                    f"This needs the term {factor.expr} on other values, but a loaded fit "
                    "evaluates only arithmetic, comparisons and common transforms. Compute the "
                    "term as a column of the data, and fit again."
                )


def _is_known(node: ast.AST, names: set[str]) -> bool:
    match node:
        case ast.Name():
            return node.id in names
        case ast.Attribute():
            return node.attr in _ATTRIBUTES
        case ast.Call(func=ast.Name(id=name)) if name in _STATEFUL:
            return '"' not in ast.unparse(node)  # formulaic pastes this text into a quoted string
        case ast.Call():
            return isinstance(node.func, ast.Name | ast.Attribute)
    return isinstance(node, _SYNTAX)
