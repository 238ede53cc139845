"""Parse formulas, gather the cleaned columns that they mention, and vet those from a file."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor
from formulaic.utils.code import sanitize_variable_names

from bayestreat.errors import InputError
from bayestreat.inputs import columns, frames

_MODULES = {"np", "contr"}


@dataclass(frozen=True)
class Equation:
    """A parsed formula. ``role`` names it in messages; ``response`` is None if it is one-sided."""

    role: str
    text: str
    response: Factor | None
    terms: SimpleFormula

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms for factor in term.factors]

    @property
    def variables(self) -> list[str]:
        """The columns that the right-hand side reads."""
        return list(dict.fromkeys(name for f in self.factors for name in variables(f)))


def parse(text: str, role: str, *, one_sided: bool = False) -> Equation:
    """Parse ``"y ~ x1 + x2"``, or ``"1 + x"`` if ``one_sided``."""
    example = "'1 + x'" if one_sided else "'y ~ x1 + x2'"
    shape = f"The {role} formula must look like {example}, not {text!r}."
    if not isinstance(text, str):
        raise InputError(shape)
    try:
        _refuse_bare_powers(text)
        parsed = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise InputError(
            f"Cannot read the {role} formula {text!r}: {str(error).splitlines()[0]} Put arithmetic "
            "and comparisons inside I(...), and unusual column names between `backticks`."
        ) from None
    left, terms = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not isinstance(terms, SimpleFormula) or not terms or (left is None) != one_sided:
        raise InputError(shape)
    if left is None:
        return Equation(role, text, None, terms)
    responses = [f for t in left for f in t.factors] if isinstance(left, SimpleFormula) else []
    if len(responses) != 1 or not variables(responses[0]):
        raise InputError(shape)
    return Equation(role, text, responses[0], terms)


def _refuse_bare_powers(text: str) -> None:
    """In formula notation ``x**2`` is just ``x``, which is never what was meant."""
    for base, operator in pairwise(tokenize(text)):
        if operator.token in ("**", "^") and base.token != ")":
            raise InputError(
                f"In a formula, {base.token}{operator.token}2 does not square {base.token!r}. "
                f"Write I({base.token}**2)."
            )


def variables(factor: Factor) -> list[str]:
    """The column names in one factor, such as ``wage`` in ``log(wage)``."""
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        return []
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return [factor.expr]
    nodes = list(ast.walk(ast.parse(re.sub(r"`([^`]*)`", lambda m: f"Q({m[1]!r})", factor.expr))))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]
    names = [n.id for n in nodes if isinstance(n, ast.Name) and n not in functions]
    quoted = [ast.literal_eval(call.args[0]) for call in calls if ast.unparse(call.func) == "Q"]
    return [name for name in names if name not in _MODULES] + quoted


def is_categorical(factor: Factor) -> bool:
    """Whether the factor is written ``C(...)``."""
    return factor.eval_method is Factor.EvalMethod.PYTHON and factor.expr.startswith("C(")


def read_columns(frame: pd.DataFrame, factors: Iterable[Factor]) -> list[pd.Series]:
    """Clean each column that the factors mention, as its use in them demands."""
    uses: dict[str, list[Factor]] = {}
    for factor in factors:
        for name in variables(factor):
            uses.setdefault(name, []).append(factor)
    return [_read_column(frames.column(frame, name), uses[name]) for name in uses]


def _read_column(series: pd.Series, uses: list[Factor]) -> pd.Series:
    if pd.api.types.is_numeric_dtype(series):
        return columns.numeric(series)
    as_text = [f for f in uses if is_categorical(f) or re.search(r"""[=\[] ?['"]""", f.expr)]
    return columns.labels(series) if as_text else columns.covariate(series)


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
    """A factor that `vet` will examine before each evaluation, since formulaic runs Python."""
    return Factor(str(code), eval_method=method, metadata={"from_file": True})


def vet(terms: SimpleFormula, columns: Iterable[str]) -> None:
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
