"""What a parsed formula is made of. An equation has terms, and a term is a product of factors."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from bayestreat.inputs.terms import functions, names
from bayestreat.inputs.terms.functions import FormulaValue

LOOKUP = "lookup"  # a column, by its name
PYTHON = "python"  # code, such as log(x / cut)
LITERAL = "literal"  # a number

_ARITHMETIC = (
    *(ast.Name, ast.Attribute, ast.Constant, ast.List, ast.Tuple, ast.Load, ast.keyword),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UnaryOp, ast.UAdd, ast.USub),
)


@dataclass(frozen=True)
class Factor:
    """A column, a number or a piece of code, such as ``log(x / cut)``.

    ``own`` holds the caller's objects, by their spelling in ``code``. A function's key ends in
    "()". Any other name that is not called is a column. A factor from a file is not ``trusted``.
    """

    code: str
    kind: str
    own: Mapping[str, FormulaValue] = field(default_factory=dict, compare=False)
    trusted: bool = field(default=True, compare=False)

    def __str__(self) -> str:
        return self.code

    @cached_property
    def tree(self) -> ast.expr:
        """The code's syntax tree, with a stand-in for each name between backticks."""
        if self.kind == LOOKUP:
            return ast.Name(names.stand_in(names.COLUMN, self.code), ast.Load())
        return names.tree(names.hide(self.code))

    @cached_property
    def variables(self) -> list[str]:
        """The columns that it reads, such as ``wage`` in ``log(wage)``."""
        return self.columns_in(self.tree)

    @cached_property
    def bound(self) -> set[str]:
        """The names that the code itself defines, in a lambda or a comprehension."""
        found = set()
        for node in ast.walk(self.tree):
            if isinstance(node, ast.arg):
                found.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                found.add(node.id)
        return found

    @cached_property
    def calls(self) -> list[ast.Call]:
        return [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]

    @property
    def is_declared(self) -> bool:
        """Whether it is written ``C(...)``."""
        return isinstance(self.tree, ast.Call) and called(self.tree) == "C"

    @cached_property
    def column(self) -> str | None:
        """The column that it takes as it stands, as ``k`` and ``C(k)`` do."""
        match self.tree:
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                return column_named(first) if self.columns_in(first) else None
        return column_named(self.tree)

    @cached_property
    def is_continuous(self) -> bool:
        """Whether it is arithmetic on numbers, and so has no step and no category."""
        if any(spelling.endswith("()") for spelling in self.own):
            return False
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call):
                if called(node) not in functions.CONTINUOUS:
                    return False
            elif not isinstance(node, _ARITHMETIC):
                return False
        return True

    @cached_property
    def filled(self) -> set[str]:
        """The columns whose missing values it deals with itself, as ``x.fillna(0)`` does."""
        found = set()
        for call in filter(self._fills, self.calls):
            found.update(self.columns_in(call))
        return found

    def columns_in(self, node: ast.AST) -> list[str]:
        """The columns that one part of the code reads, in order."""
        if isinstance(node, ast.Name | ast.Attribute):
            spelling = ast.unparse(node)
            if spelling in self.own or spelling in self.bound or is_in_module(node):
                return []
        column = column_named(node)
        if column is not None:
            return [column]
        parts = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            parts.remove(node.func)
        return list(dict.fromkeys(name for part in parts for name in self.columns_in(part)))

    def _fills(self, call: ast.Call) -> bool:
        """Whether a call fills missing values. The caller's does if it calls one that does."""
        name = called(call)
        if name == "replace":
            return bool(call.args) and ast.unparse(call.args[0]).endswith(".nan")
        if name in functions.FILLS:
            return True
        body = getattr(self.own.get(f"{name}()"), "__code__", None)
        return body is not None and not functions.FILLS.isdisjoint(body.co_names)


def called(call: ast.Call) -> str:
    """The last name of a call's function: ``log`` in ``np.log(x)``."""
    match call.func:
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return name
    return ""


def column_named(node: ast.AST) -> str | None:
    """The column that a plain name would mean, or that ``Q("name")`` does."""
    match node:
        case ast.Name():
            return names.meaning(node.id).text
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def is_in_module(node: ast.AST) -> bool:
    """Whether it is something like ``np.pi`` or ``contr.sum``."""
    if not isinstance(node, ast.Attribute):
        return False
    if isinstance(node.value, ast.Name):
        return node.value.id in functions.MODULES
    return is_in_module(node.value)


def variables(factors: Iterable[Factor]) -> list[str]:
    return list(dict.fromkeys(name for factor in factors for name in factor.variables))


@dataclass(frozen=True, eq=False)
class Term:
    """A product. Two terms are equal if they have the same factors, in any order."""

    factors: tuple[Factor, ...]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and set(self.factors) == set(other.factors)

    def __hash__(self) -> int:
        return hash(frozenset(self.factors))

    def __str__(self) -> str:
        return ":".join(factor.code for factor in self.factors)

    @property
    def variables(self) -> list[str]:
        return variables(self.factors)

    @property
    def degree(self) -> int:
        return sum(factor.kind != LITERAL for factor in self.factors)

    def reads(self, name: str) -> bool:
        """Whether it depends on a variable, or on a computed factor that is named by its code."""
        return name in self.variables or Factor(name, PYTHON) in self.factors


CONSTANT = Term((Factor("1", LITERAL),))


@dataclass(frozen=True)
class Ambiguity:
    """A spelling with two meanings. It is refused only if they differ on the data.

    They differ if each of ``amounts`` takes more than two values, or if ``overlap`` is ever true.
    """

    message: str
    amounts: tuple[Factor, ...] = ()
    overlap: Factor | None = None


@dataclass(frozen=True)
class Equation:
    """A parsed formula. ``role`` names it in messages; ``response`` is None if it is one-sided."""

    role: str
    text: str
    response: Factor | None
    terms: tuple[Term, ...]
    ambiguities: tuple[Ambiguity, ...] = ()

    @property
    def left(self) -> Factor:
        """The response of an equation that must have one."""
        assert self.response is not None
        return self.response

    @cached_property
    def factors(self) -> list[Factor]:
        """Those of the right side that are not numbers."""
        every = (factor for term in self.terms for factor in term.factors)
        return list(dict.fromkeys(factor for factor in every if factor.kind != LITERAL))

    @property
    def all_factors(self) -> list[Factor]:
        """Those of both sides."""
        return self.factors if self.response is None else [self.response, *self.factors]

    @cached_property
    def variables(self) -> list[str]:
        """The columns that the right side reads."""
        return variables(self.factors)

    @cached_property
    def declared(self) -> set[str]:
        """The columns that appear as ``C(column)``."""
        return {factor.column for factor in self.factors if factor.is_declared and factor.column}

    def with_terms(self, terms: Iterable[Term]) -> "Equation":
        """The same equation with other terms: each once, and products after their parts."""
        ordered = sorted(dict.fromkeys(terms), key=lambda term: term.degree)
        return replace(self, terms=tuple(ordered))
