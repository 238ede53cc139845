"""The code of one factor, such as ``log(x / cut)``: what its names mean, and how it is run.

A name is a column if the data have one. Otherwise it is a function of ours, or something of the
caller's, which the factor then keeps in its metadata under ``own``.
"""

import ast
import builtins
import copy
import inspect
from collections import ChainMap
from collections.abc import Mapping
from functools import lru_cache, reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS, stateful_transform

from bayestreat.errors import InputError
from bayestreat.inputs import frames, names, spellings

_MODULES = {"np", "contr"}
_STATISTICS = {"mean", "median", "sd", "std", "var", "min", "max", "sum", "quantile", "percentile"}

#: What R and Stata call these. The first two replace formulaic's, whose exp10 is x to the tenth.
FUNCTIONS: dict[str, Any] = {
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "exp10": lambda x: 10.0**x,
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "expm1", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("floor", "trunc", "sign", "mean", "median")},
    **{"ln": np.log, "ceiling": np.ceil, "ceil": np.ceil, "asinh": np.arcsinh},
    "pmin": np.minimum,
    "pmax": np.maximum,
    **dict.fromkeys(("ifelse", "cond"), lambda test, yes, no: pd.Series(np.where(test, yes, no))),
    "quantile": lambda x, probs: np.quantile(x, probs),
    "sd": lambda x: np.std(x, ddof=1),
    "var": lambda x: np.var(x, ddof=1),
    "as_numeric": lambda x: np.asarray(x, dtype=float),
}
_ALWAYS_OURS = {*TRANSFORMS, *vars(builtins)}


@stateful_transform
def _held(value: Any, _state: dict[str, Any]) -> Any:
    """A statistic, such as a mean, keeps its fitted value when the factor meets other rows."""
    return _state.setdefault("value", value) if np.ndim(value) == 0 else value


def tree(code: str) -> ast.expr:
    """The syntax tree, with a stand-in for each name between backticks."""
    return names.tree(names.hide(code))


def own(factor: Factor) -> dict[str, Any]:
    """The caller's objects, by their spelling in the factor. A function's ends in ``()``."""
    return factor.metadata.get("own", {})


def variables(factor: Factor) -> list[str]:
    """The column names in one factor, such as ``wage`` in ``log(wage)``."""
    return list(_variables(factor.expr, factor.eval_method, *own(factor)))


@lru_cache(maxsize=4096)
def _variables(expr: str, method: Factor.EvalMethod, *callers: str) -> tuple[str, ...]:
    factor = Factor(expr, eval_method=method, metadata={"own": dict.fromkeys(callers)})
    return tuple(Code(factor).columns)


class Code(ast.NodeTransformer):
    """A factor as formulaic runs it: ``text`` names each column, and all else, by a stand-in."""

    def __init__(self, factor: Factor, frame: pd.DataFrame | None = None) -> None:
        """Given the ``frame``, first look for each name that it lacks in the caller's program."""
        self.own, self.frame = own(factor), frame
        self.columns: dict[str, None] = {}
        self.context: dict[str, Any] = {**FUNCTIONS, "_held": _held}
        self.shadowed: list[str] = []  # the caller's functions that have a name of ours
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            self.text = factor.expr
        elif factor.eval_method is Factor.EvalMethod.LOOKUP:
            self.text = self.column(factor.expr).id
        else:
            root = tree(factor.expr)
            self.bound = {node.arg for node in ast.walk(root) if isinstance(node, ast.arg)}
            self.text = ast.unparse(self.visit(root))

    def column(self, name: str) -> ast.Name:
        self.columns[name] = None
        return ast.Name(names.stand_in(names.COLUMN, name))

    def constant(self, kind: str, spelling: str, value: Any) -> ast.Name:
        self.context[names.stand_in(kind, spelling)] = value
        return ast.Name(names.stand_in(kind, spelling))

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        text = isinstance(node.value, str | bytes)
        return self.constant(names.TEXT, repr(node.value), node.value) if text else node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.bound:
            return node
        return self.callers(node) or self.column(names.meaning(node.id)[1])

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node).split(".")[0] in _MODULES:
            return node
        return self.callers(node) or self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return self.column(name)
            case ast.Call(func=ast.Name(id=name)):
                if self.frame is not None:
                    self.find_function(name)
                if (key := f"{name}()") in self.own:
                    node.func = self.constant(names.OWN, name, self.own[key])
            case _:
                name, node.func = getattr(node.func, "attr", ""), self.visit(node.func)
        node.args, node.keywords = [*map(self.visit, node.args)], [*map(self.visit, node.keywords)]
        return ast.Call(ast.Name("_held"), [node], []) if name in _STATISTICS else node

    def callers(self, node: ast.Name | ast.Attribute) -> ast.Name | None:
        """The stand-in for a constant, or for something like ``stats.norm.ppf``."""
        spelling = ast.unparse(node)
        first, *rest = spelling.split(".")
        if self.frame is not None and first not in self.frame and first not in self.bound:
            known = ChainMap(_callers_names(), {"pi": np.pi}, TRANSFORMS if not rest else {})
            if first in known and all(map(str.isidentifier, rest)):
                self.own[spelling] = _kept(spelling, known[first], rest, len(self.frame))
            elif first in ("int", "float", "bool", "str"):
                self.own[spelling] = getattr(builtins, first)
        if spelling not in self.own:
            return None
        return self.constant(names.OWN, f"({spelling})", self.own[spelling])

    def find_function(self, name: str) -> None:
        """Ours comes first, unless the caller wrote one whose name only R or Stata would expect."""
        known = _callers_names()
        theirs = known.get(name)
        written = getattr(theirs, "__globals__", None) is known.maps[-1]
        if name in _ALWAYS_OURS:
            self.shadowed += [name] * written
        elif callable(theirs) and (written or name not in FUNCTIONS):
            self.own[f"{name}()"] = theirs
        elif name not in FUNCTIONS:
            remedy = f"Write np.{name}." if hasattr(np, name) else "Define or import it first."
            raise InputError(
                f"There is no function {names.show(name)}(). {spellings.advice(name) or remedy}"
            )


def resolve(factor: Factor, frame: pd.DataFrame) -> list[str]:
    """Keep what the factor needs of the caller's, check its columns, and return any doubts."""
    factor.metadata["own"] = {}
    code = Code(factor, frame)
    for name in code.columns:
        frames.require(frame, name)
    if not code.columns and factor.eval_method is Factor.EvalMethod.PYTHON:
        for name in (name for name in code.own if name.isidentifier()):
            frames.require(frame, name)
        raise InputError(f"The term {factor.expr} uses no column of the data. Remove it.")
    doubts = [
        f"{name}() in a formula is the library's own, and not yours. Rename yours to use it."
        for name in code.shadowed
    ]
    if factor.eval_method is Factor.EvalMethod.PYTHON and spellings.adds_truths(tree(factor.expr)):
        doubts.append(
            f"In {factor.expr}, + between comparisons means 'or'. Write | for that, or put 1 * "
            "before the first to count them."
        )
    return doubts


def _callers_names() -> ChainMap[str, Any]:
    """The local and then the global names of the code that called the library."""
    frame, layers = inspect.currentframe(), []
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("bayestreat", "ast"):
        frame = frame.f_back
    while frame and frame.f_back and frame.f_code.co_name.endswith(("comp>", "<genexpr>")):
        layers.append(frame.f_locals)
        frame = frame.f_back
    return ChainMap(*layers, frame.f_locals, frame.f_globals) if frame else ChainMap()


def _kept(spelling: str, value: Any, attributes: list[str], rows: int) -> Any:
    """A copy, so that changing it later does not change the fit."""
    try:
        value = reduce(getattr, attributes, value)
        column = isinstance(value, list | np.ndarray | pd.Series) and np.shape(value)[:1] == (rows,)
        if not column and not isinstance(value, pd.DataFrame | ModuleType):
            return value if callable(value) else copy.deepcopy(value)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot use your {spelling!r} in a formula: {error}.") from None
    raise InputError(
        f"There is no column {spelling!r}. A formula can use your functions and constants, but "
        "each variable must be a column of data, and be named alone: add it to the frame."
    )


def constants(factor: Factor) -> Mapping[str, Any]:
    """Those of the caller's objects that are plain values, which a file can hold."""
    return {name: value for name, value in own(factor).items() if is_plain_value(value)}


def is_plain_value(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(is_plain_value, value))
    numbers = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU"
    return numbers or type(value) in (bool, int, float, str)
