"""What each name in a factor means: a column, something of the caller's, or a function of ours."""

import ast
import builtins
import copy
import inspect
from collections import ChainMap
from collections.abc import Container
from functools import reduce
from types import ModuleType

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayestreat.errors import InputError
from bayestreat.inputs.messages import Messages
from bayestreat.inputs.terms import factors, names, spellings
from bayestreat.inputs.terms.factors import PYTHON, Factor
from bayestreat.inputs.terms.functions import FUNCTIONS, FormulaValue
from bayestreat.inputs.terms.headers import Headers

_ALWAYS_OURS = {*TRANSFORMS, *vars(builtins)}
_OUR_VALUES = {"pi": np.pi, "int": int, "float": float, "bool": bool, "str": str}


def resolve(code: str, headers: Headers, plain: Container[str], messages: Messages) -> Factor:
    """The factor, with what it needs of the caller's. The ``plain`` names are known as columns."""
    factor = _Resolver(code, headers, plain, messages).factor()
    if not factor.variables:
        as_columns = [name for name in factor.own if name.isidentifier()]
        factor = _Resolver(code, headers, as_columns, messages).factor()
    if not factor.variables:
        if borrowed := [name for name in factor.own if not name.endswith("()")]:
            raise not_a_column(borrowed[0])
        raise InputError(f"The term {code} uses no column of the data. Remove it.")
    for name, value in factor.own.items():
        if isinstance(value, int | float | str):
            messages.notes.append(f"In the formulas, {name} is {value!r}.")
    return factor


class _Resolver(ast.NodeTransformer):
    """Collects the caller's objects, and gives each column its one spelling."""

    def __init__(
        self, code: str, headers: Headers, plain: Container[str], messages: Messages
    ) -> None:
        self.written = Factor(code, PYTHON)
        self.headers = headers
        self.plain = plain
        self.messages = messages
        self.callers = _callers_names()
        self.own: dict[str, FormulaValue] = {}

    def factor(self) -> Factor:
        tree = self.visit(copy.deepcopy(self.written.tree))
        return Factor(names.show(ast.unparse(tree)), PYTHON, self.own)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.written.bound or self.is_not_column(node.id, []):
            return node
        written = names.meaning(node.id).text
        column = self.headers.spelling(written)
        if column == written:
            return node
        return ast.Name(names.stand_in(names.COLUMN, column), ast.Load())

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        first, *rest = ast.unparse(node).split(".")
        is_path = all(part.isidentifier() for part in [first, *rest])
        if factors.is_in_module(node) or (is_path and self.is_not_column(first, rest)):
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if column := factors.column_named(node):
            return ast.Call(node.func, [ast.Constant(self.headers.spelling(column))], [])
        if isinstance(node.func, ast.Name):
            self.find_function(node.func.id)
        else:
            node.func = self.visit(node.func)
        self.check_arguments(node)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def is_not_column(self, name: str, attributes: list[str]) -> bool:
        """Keep a constant, or something like ``stats.norm.ppf``, unless a column has its name."""
        if self.headers.has_exactly(name) or name in self.plain or name in self.written.bound:
            return False
        known = ChainMap(self.callers, _OUR_VALUES, {} if attributes else TRANSFORMS)
        if name not in known:
            return False
        spelling = ".".join([name, *attributes])
        if name in self.headers and not _is_constant(known[name]):
            return False
        self.own[spelling] = _kept(spelling, known[name], attributes)
        return True

    def find_function(self, name: str) -> None:
        """Decide whose function a name means.

        Formulaic's and Python's always win. The caller's own replaces one from R or Stata.
        """
        theirs = self.callers.get(name)
        written_by_caller = getattr(theirs, "__globals__", None) is self.callers.maps[-1]
        if name in _ALWAYS_OURS:
            if written_by_caller:
                cause = f"{name}() in a formula is the library's own, and not the one you wrote."
                self.messages.refuse_unless("function", cause, "To use yours, rename it.")
        elif callable(theirs) and (written_by_caller or name not in FUNCTIONS):
            self.own[f"{name}()"] = theirs
        elif name not in FUNCTIONS:
            remedy = f"Write np.{name}." if hasattr(np, name) else "Define or import it first."
            raise InputError(
                f"There is no function {names.show(name)}(). {spellings.advice(name) or remedy}"
            )

    def check_arguments(self, call: ast.Call) -> None:
        """NumPy takes one argument too many as the place for its result, and overwrites it."""
        name = factors.called(call)
        spelling = ast.unparse(call.func)
        if f"{spelling}()" in self.own:
            function = self.own[f"{spelling}()"]
        elif spelling in self.own:
            function = self.own[spelling]
        elif spelling == f"np.{name}":
            function = getattr(np, name, None)
        else:
            function = FUNCTIONS.get(spelling)
        if isinstance(function, np.ufunc) and len(call.args) > function.nin:
            raise InputError(
                f"{spelling}() takes {function.nin} argument(s), and {self.written} gives it "
                f"{len(call.args)}. For the greatest or least of many, write pmax or pmin."
            )


def _callers_names() -> ChainMap[str, FormulaValue]:
    """The local and then the global names of the code that called the library."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "bayestreat":
        frame = frame.f_back
    comprehensions = []
    while frame and frame.f_back and frame.f_code.co_name.endswith(("comp>", "<genexpr>")):
        comprehensions.append(frame.f_locals)
        frame = frame.f_back
    if frame is None:
        return ChainMap()
    return ChainMap(*comprehensions, frame.f_locals, frame.f_globals)


def _is_constant(value: object) -> bool:
    return not isinstance(value, pd.DataFrame | pd.Series | np.ndarray)


def _kept(spelling: str, value: FormulaValue, attributes: list[str]) -> FormulaValue:
    """A copy, so that changing it later does not change the fit."""
    try:
        value = reduce(getattr, attributes, value)
        if not isinstance(value, pd.DataFrame | ModuleType):
            return value if callable(value) else copy.deepcopy(value)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot use your {spelling!r} in a formula: {error}.") from None
    raise not_a_column(spelling)


def not_a_column(spelling: str) -> InputError:
    return InputError(
        f"There is no column {spelling!r}. A formula can use your functions and constants, but "
        "each variable must be a column of data, and be named alone: add it to the frame."
    )
