"""Expand a formula's right side into terms. There, ``* : ** - /`` are not arithmetic."""

import math
import re
from collections.abc import Container, Mapping
from itertools import product
from typing import Any, TypeAlias

from formulaic import Formula
from formulaic.errors import FormulaSyntaxError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from bayestreat.errors import InputError
from bayestreat.inputs.terms import names
from bayestreat.inputs.terms.factors import CONSTANT, LITERAL, LOOKUP, Ambiguity, Factor, Term

MAX_TERMS = 1000  # at any step of the expansion
_MAX_PRODUCTS = 20_000  # that a power multiplies out, before the repeats are merged
_POWERS = ("**", "^")

#: A node of formulaic's syntax tree, or its terms. Their classes vary with the operator.
_Formulaic: TypeAlias = Any


def expand(
    text: str, operands: Mapping[str, Factor], modelled: Container[str]
) -> tuple[list[Term], list[Ambiguity]]:
    """``text`` has only numbers, operators and the keys of ``operands``.

    Each operator is checked before it is applied, so that nothing too large is ever expanded.
    """

    def our_factor(code: str) -> Factor:
        return operands.get(code, Factor(code, LITERAL))

    def ours(terms: _Formulaic) -> list[Term]:
        return [Term(tuple(our_factor(factor.expr) for factor in term.factors)) for term in terms]

    nodes = _arguments_first(DefaultFormulaParser().get_ast(text))
    expanded: dict[int, _Formulaic] = {}
    ambiguities: list[Ambiguity] = []
    for node in nodes:
        if not isinstance(node, ASTNode):
            expanded[id(node)] = node.to_terms()
            continue
        sides = [expanded[id(argument)] for argument in node.args]
        sign = node.operator.symbol
        if len(sides) == 2 and sign != "+":
            left, right = map(ours, sides)
            if sign == "-":
                _check_removal(left, right, modelled)
            elif sign in _POWERS:
                _check_power(left, right)
            else:
                ambiguities += _check_product(sign, left, right)
        expanded[id(node)] = node.operator.to_terms(*sides)
        check_count(len(expanded[id(node)]))
    return ours(Formula(text)), ambiguities


def _arguments_first(root: _Formulaic) -> list[_Formulaic]:
    """Every node of a tree, each after its arguments. A long sum is too deep for recursion."""
    nodes = [root]
    for node in nodes:  # the list grows as it is read
        if isinstance(node, ASTNode):
            nodes += node.args
    return nodes[::-1]


def check_count(terms: int) -> None:
    if terms > MAX_TERMS + 1:  # with the constant
        raise InputError(
            f"The formula makes too many terms, {terms:,} or more; the limit is {MAX_TERMS:,}. "
            "List those that you need."
        )


def _check_removal(left: list[Term], right: list[Term], modelled: Container[str]) -> None:
    """Refuse a minus that may mean subtraction. Before a product, it can only mean removal."""
    for term in right:
        if term.degree == 0 and term != CONSTANT:
            difference = f"{_written(left[-1:])} - {term}"
            raise InputError(
                f"Arithmetic goes inside I(...), as in I({difference}) or I(({difference})**2)."
            )
        if term.degree == 1 and term not in left and str(term) not in modelled:
            before = _written(left[-1:])
            removed = _written([term])
            raise InputError(
                f"'- {removed}' removes nothing from the formula. For a difference, write "
                f"I({before} - {removed}). For a range of columns, list them all. To leave "
                f"{removed} out, do not mention it."
            )


def _check_power(left: list[Term], right: list[Term]) -> None:
    power = str(right[0]) if len(right) == 1 else ""
    if not re.fullmatch(r"[1-9]\d{0,8}", power) or not left:
        raise FormulaSyntaxError("a power must be a positive whole number")
    base = _written(left)
    if len(left) == 1:
        raise InputError(f"In a formula, {base}**{power} is just {base}. Write I({base}**{power}).")
    if any(term.degree == 0 for term in left):
        raise InputError(f"Arithmetic goes inside I(...), as in I({base}**{power}).")
    sizes = range(1, min(int(power), len(left)) + 1)
    check_count(sum(math.comb(len(left), size) for size in sizes))
    if int(power) * math.log(len(left)) > math.log(_MAX_PRODUCTS):
        raise InputError(
            f"The power {power} multiplies out too many products; the limit is "
            f"{_MAX_PRODUCTS:,}. Join the terms with *, or list those that you need."
        )


def _check_product(sign: str, left: list[Term], right: list[Term]) -> list[Ambiguity]:
    """Find where a square or a ratio may have been meant."""
    if not left or not right:
        raise FormulaSyntaxError(f"{sign} lacks a term on one side")
    if sign in ("*", ":"):
        check_count(len(left) * len(right))
    first = _factors_in(left)
    second = _factors_in(right)
    a = _written(left)
    b = _written(right)
    found = []
    if sign == "/":
        outer = ":".join(map(_spelt, first))
        message = (
            f"In a formula, {a}/{b} is no ratio. For a ratio, write I({a}/{b}). For {b} nested "
            f"within {a}, write {_sum(left)} + {outer}:{b}."
        )
        found += [Ambiguity(message, ratio) for ratio in product(first, second)]
    on_both_sides = [factor for factor in first if factor in second]
    for factor in on_both_sides:
        name = _spelt(factor)
        products = [_times(p, q) for p, q in product(left, right)]
        without_square = products if sign == ":" else [*left, *right, *products]
        message = (
            f"A formula takes {name} times itself to be {name}, and so loses its square. For the "
            f"square, add I({name}**2). Without it, write {_sum(without_square)}."
        )
        found.append(Ambiguity(message, (factor,)))
    return found


def _factors_in(terms: list[Term]) -> dict[Factor, None]:
    """The factors that are not numbers, as a set that keeps their order."""
    every = (factor for term in terms for factor in term.factors)
    return dict.fromkeys(factor for factor in every if factor.kind != LITERAL)


def _times(first: Term, second: Term) -> Term:
    return Term(tuple(dict.fromkeys(first.factors + second.factors)))


def _spelt(factor: Factor) -> str:
    return names.spelt(factor.code) if factor.kind == LOOKUP else factor.code


def _sum(terms: list[Term]) -> str:
    return " + ".join(":".join(map(_spelt, term.factors)) for term in dict.fromkeys(terms))


def _written(terms: list[Term]) -> str:
    if not terms or terms == [CONSTANT]:
        return "1"
    return _sum(terms) if len(terms) == 1 else f"({_sum(terms)})"
