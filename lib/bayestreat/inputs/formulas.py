"""Parse formulas, and gather the cleaned columns that they mention."""

import ast
import re
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term

from bayestreat.errors import InputError, listing
from bayestreat.inputs import columns, factors, frames, names, spellings
from bayestreat.inputs.factors import variables

ONE = Term([Factor("1", eval_method="literal")])
_MOST_TERMS = 100_000  # that a power may expand to before repeats are merged
_COMPARISON = r"[<>]|[=!]=|%in%\s*c\("
_DECLARED = re.compile(r"C\((\w+|`[^`]*`)[,)]")
_SUM = r"[A-Za-z_]\w*( ?\+ ?[A-Za-z_]\w*)*"  # of names and hidden calls, which needs no parser
_DOT = r"(?<![\w.])\.(?![\w.(])"


@dataclass(frozen=True)
class Equation:
    """A parsed formula. ``role`` names it in messages; ``response`` is None if it is one-sided."""

    role: str
    text: str
    response: Factor | None
    terms: SimpleFormula
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms for factor in term.factors]

    @property
    def variables(self) -> list[str]:
        """The columns that the right-hand side reads."""
        return list(dict.fromkeys(name for f in self.factors for name in variables(f)))

    @property
    def declared(self) -> set[str]:
        """The columns that appear as ``C(column)``."""
        found = (_DECLARED.match(factor.expr) for factor in self.factors)
        return {match[1].strip("`") for match in found if match}

    def is_category(self, column: pd.Series) -> bool:
        """Whether a cleaned column holds labels, or is declared to."""
        return column.dtype == "category" or column.name in self.declared


def parse(text: str, role: str, frame: pd.DataFrame) -> Equation:
    """Parse ``"y ~ x1 + x2"``. A ``"random"`` formula has no left side.

    Formulaic is given only names and operators: each call has a stand-in.
    """
    one_sided, about = role == "random", f"Cannot read the {role} formula {text!r}"
    example = "'1 + x'" if one_sided else "'y ~ x1 + x2'"
    shape = InputError(f"The {role} formula must look like {example}, not {text!r}.")
    if not isinstance(text, str):
        raise shape
    try:
        skeleton = _hide_calls(names.hide(text, frame.columns), frame.columns)
        left, right = skeleton.split("~", 1) if "~" in skeleton else ("", skeleton)
        start = f"{names.stand_in(names.CODE, names.show(left.strip()))} ~" * bool(left.strip())
        spellings.refuse_foreign(start + right, frame.columns, one_sided, about)
        if bool(start) == one_sided or "~" in right:
            raise shape
        response = None if one_sided else _response(left.strip(), frame)
        doubts = factors.resolve(response, frame) if response else []
        notes, right = _without_dot(right.strip() or "1", role, frame, response)
        if re.fullmatch(_SUM, right):
            listed = dict.fromkeys(re.findall(r"\w+", right))
            hidden = [[Factor("1", eval_method="literal")], *([Factor(name)] for name in listed)]
        else:
            doubts += _check_algebra(DefaultFormulaParser().get_ast(right), frame)
            hidden = [list(term.factors) for term in Formula(right)]
        terms = SimpleFormula([Term(map(_factor, term)) for term in hidden])
        used = [factor for term in terms for factor in term.factors]
        doubts += [doubt for factor in used for doubt in factors.resolve(factor, frame)]
    except InputError as error:
        raise InputError(names.show(str(error))) from None
    except Exception as error:  # on malformed text the two parsers raise errors of many kinds
        raise InputError(f"{about}. {_remedy(text, error)}") from None
    if not terms:
        raise shape
    notes += [
        f"In the formulas, {name} is {value!r}."
        for factor in filter(None, [response, *used])
        for name, value in factors.own(factor).items()
        if isinstance(value, int | float | str)
    ]
    return Equation(role, text, response, terms, tuple(doubts), tuple(notes))


def _hide_calls(text: str, known: Container[str]) -> str:
    """Hide each call, each ``{code}``, and each comparison in parentheses, in our spelling."""
    text = re.sub(r"\bib\((\d+)\)\.", r"ib\1.", " ".join(text.split()))
    opening = rf"(?:\w+::+)?[\w.]*\w[(\[]|\{{|\((?=[^()]*({_COMPARISON}))"
    text = re.sub(r"\b(\w+) \(", lambda m: m[0] if _is_word(m[1], known) else f"{m[1]}(", text)
    while match := re.search(opening, text):
        depth, end = 1, match.end()
        while end < len(text) and (depth or text[end] in "(["):
            depth, end = depth + (text[end] in "([{") - (text[end] in ")]}"), end + 1
        code = text[match.start() : end]
        code = code[1:-1] if code[0] + code[-1] == "{}" else "I" * (code[0] == "(") + code
        code = names.show(ast.unparse(spellings.python(code, known)))
        text = text[: match.start()] + names.stand_in(names.CODE, code) + text[end:]
    return re.sub(r"_cX\w*?X_", lambda name: names.hide(names.show(name[0])), text)


def _is_word(word: str, known: Container[str]) -> bool:
    """Whether a word before a space and a parenthesis is something other than a function."""
    return word in known or not names.is_plain(word) or word != names.show(word)


def _factor(hidden: Factor) -> Factor:
    if hidden.eval_method is Factor.EvalMethod.LITERAL:
        return hidden
    kind, text = names.meaning(hidden.expr)
    if kind == names.TEXT:
        raise InputError(f"Put a column's name between backticks, not quotes: `{text[1:-1]}`.")
    return Factor(text, eval_method="lookup" if kind == names.COLUMN else "python")


def _response(skeleton: str, frame: pd.DataFrame) -> Factor:
    """As in R, the left side is arithmetic. But a sum could be several outcomes."""
    while re.fullmatch(r"\([^()]*\)", skeleton):
        skeleton = skeleton[1:-1].strip()
    if re.fullmatch(r"[\w.]+(\s*\+\s*[^\W\d][\w.]*)+", skeleton):
        raise InputError(
            f"A formula has one column on its left. For a sum, write I({names.show(skeleton)})."
        )
    if not re.fullmatch(r"[\w.]+", skeleton):
        skeleton = _hide_calls(f"I({skeleton})", frame.columns)
    found = _factor(Factor(skeleton, eval_method="lookup"))
    declared = _DECLARED.fullmatch(found.expr)
    return Factor(declared[1].strip("`"), eval_method="lookup") if declared else found


def _without_dot(
    right: str, role: str, frame: pd.DataFrame, response: Factor | None
) -> tuple[list[str], str]:
    if not re.search(_DOT, right):
        return [], right
    if role != "choice" or response is None:
        raise InputError(
            f"A dot cannot stand for the other columns in the {role} formula, since they include "
            "the model's other variables. List the terms, as in 'y ~ x1 + x2'."
        )
    modelled = variables(response)
    others = [str(name) for name in frame.columns if name not in modelled]
    terms = " + ".join(names.hide(names.spelt(name)) for name in others) or "1"
    return [f"The dot stands for {listing(others, 12)}."], re.sub(_DOT, f"({terms})", right)


def _check_algebra(node: Any, frame: pd.DataFrame) -> list[str]:
    """Between terms, ``* : ** - /`` are not arithmetic. Find where arithmetic was meant."""
    if not isinstance(node, ASTNode):
        return []
    doubts = [doubt for arg in node.args for doubt in _check_algebra(arg, frame)]
    if len(node.args) != 2 or (sign := node.operator.symbol) == "+":
        return doubts
    left, right = ([term for term in arg.to_terms() if term != ONE] for arg in node.args)
    a, b = map(_written, node.args)
    if sign in ("**", "^"):
        if len(left) == 1:
            raise InputError(f"In a formula, {a}{sign}{b} is just {left[0]}. Write I({a}**{b}).")
        if len(left) ** min(int(b), 20) > _MOST_TERMS:
            raise InputError(f"The power {b} makes too many interactions. List those you need.")
    elif sign == "-" and not {*right} <= {*left}:
        doubts.append(
            f"'- {b}' removes nothing from the formula, and is ignored. For a difference, write "
            f"I(a - {b}); for a range of columns, list them all."
        )
    if sign in ("**", "^", "-"):
        return doubts
    first, second = _amounts(left, frame), _amounts(right, frame)
    if repeated := sorted(first & second):
        lost = f"A formula takes {repeated[0]} times itself to be {repeated[0]}, and so loses its"
        lost += f" square. For that, write I({repeated[0]}**2)."
        if len(left) == len(right) == 1:  # with a sum, R's meaning might be the intended one
            raise InputError(lost)
        doubts.append(lost)
    elif sign == "/" and len(left) == 1 and first and second:
        doubts.append(f"In a formula, {a}/{b} is {a} + {a}:{b}. For a ratio, write I({a}/{b}).")
    return doubts


def _written(node: Any) -> str:
    if not isinstance(node, ASTNode):
        return names.show(node.token)
    return f"({f' {node.operator.symbol} '.join(map(_written, node.args))})"


def _amounts(terms: list[Term], frame: pd.DataFrame) -> set[str]:
    """The factors whose squares would add something: not categories, and not two-valued."""
    found = set()
    for factor in (_factor(hidden) for term in terms for hidden in term.factors):
        factors.resolve(factor, frame)
        if is_categorical(factor) or re.search(_COMPARISON + r"|\.isin\(", factor.expr):
            continue
        for values in read_columns(frame, [factor]):
            if values.dtype == float and values.nunique() > 2:
                lookup = factor.eval_method is Factor.EvalMethod.LOOKUP
                found.add(names.spelt(factor.expr) if lookup else factor.expr)
    return found


def _remedy(text: str, error: Exception) -> str:
    if "vce(" in text:
        return spellings.advice("vce")
    operand = r"(?:`[^`]*`|[\w.]+)"
    scaled = rf"{operand}\s*[*/]\s*\d[\d.]*|\d[\d.]*\s*[*/]\s*{operand}"
    sums = rf"{scaled}|{operand}\s*(?:[<>]=?|[=!]=)\s*\S+"
    if not isinstance(error, SyntaxError) and (found := re.search(sums, text.split("~")[-1])):
        return f"Arithmetic and comparisons go inside I(...): I({found[0]})."
    return (
        "Join terms with +, close each bracket, put arithmetic inside I(...), and put unusual "
        "column names between `backticks`."
    )


def is_categorical(factor: Factor) -> bool:
    """Whether the factor is written ``C(...)``."""
    return factor.eval_method is Factor.EvalMethod.PYTHON and factor.expr.startswith("C(")


def read_columns(frame: pd.DataFrame, used: Iterable[Factor]) -> list[pd.Series]:
    """Clean each column that the factors mention, as its use in them demands."""
    uses: dict[str, list[Factor]] = {}
    for factor in used:
        for name in variables(factor):
            uses.setdefault(name, []).append(factor)
    return [_read_column(frames.column(frame, name), uses[name]) for name in uses]


def _read_column(series: pd.Series, uses: list[Factor]) -> pd.Series:
    if pd.api.types.is_numeric_dtype(series):
        return columns.numeric(series)
    as_text = [f for f in uses if is_categorical(f) or re.search(r"""[=\[] ?['"]""", f.expr)]
    return columns.labels(series) if as_text else columns.covariate(series)
