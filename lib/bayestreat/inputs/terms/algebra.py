"""Expand a formula's right side into terms. There, ``* : ** - /`` are not arithmetic."""

import math
import re
from collections.abc import Container, Mapping
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaSyntaxError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from bayestreat.errors import InputError
from bayestreat.inputs.terms import names
from bayestreat.inputs.terms.factors import CONSTANT, LITERAL, LOOKUP, Ambiguity, Factor, Term

MOST_TERMS = 1000  # at any step of the expansion
_MOST_PRODUCTS = 20_000  # that a power multiplies out, before the repeats are merged
_POWERS = ("**", "^")


def expand(
    text: str, operands: Mapping[str, Factor], modelled: Container[str]
) -> tuple[list[Term], list[Ambiguity]]:
    """``text`` has only numbers, operators and the keys of ``operands``.

    Each operator is checked before it is applied, so that nothing too large is ever expanded.
    """

    def ours(expanded: Any) -> list[Term]:
        return [
            Term(tuple(operands.get(f.expr, Factor(f.expr, LITERAL)) for f in term.factors))
            for term in expanded
        ]

    nodes: list[Any] = [DefaultFormulaParser().get_ast(text)]
    for node in nodes:  # the list grows, and so each node comes before its arguments
        nodes += node.args if isinstance(node, ASTNode) else []

    expanded: dict[int, Any] = {}
    ambiguities: list[Ambiguity] = []
    for node in reversed(nodes):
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


def check_count(terms: int) -> None:
    if terms > MOST_TERMS + 1:  # with the constant
        raise InputError(
            f"The formula makes too many terms, {terms:,} or more; the limit is {MOST_TERMS:,}. "
            "List those that you need."
        )


def _check_removal(left: list[Term], right: list[Term], modelled: Container[str]) -> None:
    """To remove a product that is not there does no harm, since only a term can be meant."""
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
    if int(power) * math.log(len(left)) > math.log(_MOST_PRODUCTS):
        raise InputError(
            f"The power {power} multiplies out too many products; the limit is "
            f"{_MOST_PRODUCTS:,}. Join the terms with *, or list those that you need."
        )


def _check_product(sign: str, left: list[Term], right: list[Term]) -> list[Ambiguity]:
    """Find where a square or a ratio may have been meant."""
    if not left or not right:
        raise FormulaSyntaxError(f"{sign} lacks a term on one side")
    if sign in ("*", ":"):
        check_count(len(left) * len(right))
    first = dict.fromkeys(f for term in left for f in term.factors if f.kind != LITERAL)
    second = dict.fromkeys(f for term in right for f in term.factors if f.kind != LITERAL)
    a = _written(left)
    b = _written(right)
    found = []
    if sign == "/":
        outer = ":".join(map(_spelt, first))
        message = (
            f"In a formula, {a}/{b} is no ratio. For a ratio, write I({a}/{b}). For {b} nested "
            f"within {a}, write {_sum(left)} + {outer}:{b}."
        )
        found += [Ambiguity(message, (above, below)) for above in first for below in second]
    for factor in (factor for factor in first if factor in second):
        name = _spelt(factor)
        products = [Term(tuple(dict.fromkeys(p.factors + q.factors))) for p in left for q in right]
        without_square = products if sign == ":" else [*left, *right, *products]
        message = (
            f"A formula takes {name} times itself to be {name}, and so loses its square. For the "
            f"square, add I({name}**2). Without it, write {_sum(without_square)}."
        )
        found.append(Ambiguity(message, (factor,)))
    return found


def _spelt(factor: Factor) -> str:
    return names.spelt(factor.code) if factor.kind == LOOKUP else factor.code


def _sum(terms: list[Term]) -> str:
    return " + ".join(":".join(map(_spelt, term.factors)) for term in dict.fromkeys(terms))


def _written(terms: list[Term]) -> str:
    if not terms or terms == [CONSTANT]:
        return "1"
    return _sum(terms) if len(terms) == 1 else f"({_sum(terms)})"
