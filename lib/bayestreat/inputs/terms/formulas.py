"""Parse a formula. Formulaic is given only operators, and a stand-in for each factor."""

import ast
import re
from collections.abc import Container, Sequence

from formulaic.errors import FormulaParsingError, FormulaSyntaxError

from bayestreat.errors import InputError, listing
from bayestreat.inputs.messages import Messages
from bayestreat.inputs.terms import algebra, names, scope, spellings
from bayestreat.inputs.terms.factors import LOOKUP, PYTHON, Ambiguity, Equation, Factor
from bayestreat.inputs.terms.headers import Headers

MAX_CHARACTERS = 50_000  # so that even a refusal is quick

_COMPARISON = r"[<>]|[=!]=|%in%\s*c\("
_CALL_START = r"(?<![\w.])(?:\w+::+)?[\w.]*\w[(\[]"  # as in np.log(, stats::poly( or x[
_CODE_START = re.compile(rf"{_CALL_START}|\{{|\((?=[^()]*({_COMPARISON}))")
_DOT = r"(?<![\w.])\.(?![\w.(])"
_NUMBER = re.compile(r"(0|[1-9]\d*)(\.\d+)?", re.ASCII)
_OPERAND = re.compile(r"(?<![\w.%])[\w.]+")
_ALGEBRA = re.compile(r"([\w.]++|%in%|[-+*/:^() ])*+")


def parse(text: str, role: str, headers: Headers, messages: Messages) -> Equation:
    """Parse ``"y ~ x1 + x2"``. A ``"random"`` formula has no left side."""
    if not isinstance(text, str):
        raise _wrong_shape(text, role)
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"The {role} formula has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}."
        )
    try:
        return _equation(text, role, headers, messages)
    except (SyntaxError, FormulaParsingError) as error:
        remedy = _remedy(text, error)
        raise InputError(f"Cannot read the {role} formula {text!r}. {remedy}") from None
    except RecursionError:
        raise InputError(
            f"A term of the {role} formula is too long or too deeply nested. Compute it as a "
            "column of the data."
        ) from None


def refuse_circularity(choice: Equation, result: Equation | None, *others: Equation) -> None:
    """No right side may determine a response. It may hold a part, as in ``I(y - y0) ~ y0``."""
    modelled = [choice] if result is None else [choice, result]
    equations = [*modelled, *others]
    if result is not None and result.left == choice.left:
        raise InputError(f"{choice.left.code!r} is both the outcome and the treatment.")
    on_the_right = {name for equation in equations for name in equation.variables}
    for equation in modelled:
        sources = equation.left.variables
        if on_the_right.issuperset(sources):
            role = next(other.role for other in equations if sources[0] in other.variables)
            through = "" if equation.left.kind == LOOKUP else f", through {equation.left}"
            raise InputError(
                f"{listing(sources)} is modelled{through}, so it cannot be on the right of the "
                f"{role} formula. Remove it: each arm has its own coefficients already."
            )
    if result is None:
        return
    for name in result.left.variables:
        if name in choice.variables and name not in result.variables:
            raise InputError(
                f"{name!r} is part of the outcome, {result.left}, so it cannot be an instrument. "
                "Remove it from the treatment formula, or add it to the outcome's controls."
            )


def _equation(text: str, role: str, headers: Headers, messages: Messages) -> Equation:
    one_sided = role == "random"
    hidden = names.hide(text, headers)
    algebra.check_count(hidden.count("+"))
    skeleton = _hide_code(hidden, headers)
    if "~" not in skeleton:
        skeleton = f"~{skeleton}"
    left, right = skeleton.split("~", 1)
    left = left.strip()
    if advice := spellings.foreign(f"y ~{right}" if left else right):
        raise InputError(f"Cannot read the {role} formula {text!r}. {advice}")
    needs_left = not one_sided
    if bool(left) != needs_left or "~" in right:
        raise _wrong_shape(text, role)

    response = None if one_sided else _response(left, headers, messages)
    modelled = [] if response is None else response.variables
    right = _without_dot(right.strip() or "1", role, headers, modelled, messages)
    right, operands = _with_keys(right, headers, messages)
    terms, ambiguities = algebra.expand(right, operands, modelled)
    if not terms:
        raise _wrong_shape(text, role)
    for factor in filter(None, [response, *operands.values()]):
        ambiguities += _added_truths(factor)
    return Equation(role, text, response, tuple(terms), tuple(ambiguities))


def _hide_code(text: str, headers: Headers) -> str:
    """Hide each call, each ``{code}``, and each comparison in parentheses, in our spelling."""

    def join_to_bracket(match: re.Match[str]) -> str:
        word = match[1]
        is_function = names.is_plain(word) and word == names.show(word)
        return f"{word}(" if is_function and not headers.has_exactly(word) else match[0]

    text = " ".join(text.split())
    text = re.sub(r"\bib\((\d+)\)\.", r"ib\1.", text)  # Stata's, which is no call
    text = re.sub(r"\b(\w+) \(", join_to_bracket, text)
    done = ""
    while match := _CODE_START.search(text):
        end = _closing(text, match.end())
        code = text[match.start() : end]
        if code.startswith("{") and code.endswith("}"):
            code = code[1:-1]
        elif code.startswith("("):
            code = f"I{code}"
        code = names.show(ast.unparse(spellings.python(code, headers.labels)))
        done += text[: match.start()] + names.stand_in(names.CODE, code)
        text = text[end:]
    return done + text


def _closing(text: str, position: int) -> int:
    """The end of the code that has one bracket open here, with any methods that follow it."""
    depth = 1
    while position < len(text):
        if depth == 0:
            follower = re.match(r"(\.[^\W\d]\w*)*[(\[]", text[position:])
            if follower is None:
                break
            position += follower.end() - 1
        if text[position] in "([{":
            depth += 1
        elif text[position] in ")]}":
            depth -= 1
        position += 1
    return position


def _response(skeleton: str, headers: Headers, messages: Messages) -> Factor:
    """As in R, the left side is arithmetic. But a sum could be several outcomes."""
    while re.fullmatch(r"\([^()]*\)", skeleton):
        skeleton = skeleton[1:-1].strip()
    if re.fullmatch(r"[\w.]+(\s*\+\s*[^\W\d][\w.]*)+", skeleton):
        raise InputError(
            f"A formula has one column on its left. For a sum, write I({names.show(skeleton)})."
        )
    if not re.fullmatch(r"[\w.]+", skeleton):
        arithmetic = names.hide(f"I({names.show(skeleton)})", headers)
        skeleton = _hide_code(arithmetic, headers)
    factor = _factor(skeleton, headers, [], messages)
    if factor.column is not None and "," not in factor.code:
        return Factor(factor.column, LOOKUP)
    return factor


def _without_dot(
    right: str, role: str, headers: Headers, modelled: Sequence[str], messages: Messages
) -> str:
    if not re.search(_DOT, right):
        return right
    if role != "choice":
        raise InputError(
            f"A dot cannot stand for the other columns in the {role} formula, since they include "
            "the model's other variables. List the terms, as in 'y ~ x1 + x2'."
        )
    responses = {headers.header(name) for name in modelled}
    others = [str(label) for label in headers.labels if label not in responses]
    algebra.check_count(len(others))
    messages.notes.append(f"The dot stands for {listing(others, 12)}.")
    terms = " + ".join(names.stand_in(names.COLUMN, name) for name in others) or "1"
    return re.sub(_DOT, f"({terms})", right)


def _with_keys(right: str, headers: Headers, messages: Messages) -> tuple[str, dict[str, Factor]]:
    """Give each distinct factor a short key, which no parser can misread."""
    if not _ALGEBRA.fullmatch(right):
        raise FormulaSyntaxError("only terms and their operators may stand outside a call")
    right = right.replace("%in%", " %in% ")
    words = [word for word in _OPERAND.findall(right) if not _NUMBER.fullmatch(word)]
    plain = set(words)
    algebra.check_count(len(plain))
    factors = {word: _factor(word, headers, plain, messages) for word in dict.fromkeys(words)}
    keys = {factor: f"f{i}" for i, factor in enumerate(dict.fromkeys(factors.values()))}

    def key(match: re.Match[str]) -> str:
        return keys[factors[match[0]]] if match[0] in factors else match[0]

    return _OPERAND.sub(key, right), {name: factor for factor, name in keys.items()}


def _factor(word: str, headers: Headers, plain: Container[str], messages: Messages) -> Factor:
    kind, text = names.meaning(word)
    if kind == names.TEXT:
        raise InputError(f"Put a column's name between backticks, not quotes: `{text[1:-1]}`.")
    if not text:
        raise FormulaSyntaxError("a name is empty")
    if kind == names.CODE:
        return scope.resolve(text, headers, plain, messages)
    if text == word and names.show(word) != word:
        raise FormulaSyntaxError("a term is joined to a word without an operator")
    return Factor(headers.spelling(text), LOOKUP)


def _added_truths(factor: Factor) -> list[Ambiguity]:
    """R and Stata count the comparisons in a sum, where pandas reads + as "or"."""
    found = []
    for left, right in spellings.added_truths(factor.tree):
        a = names.show(f"({ast.unparse(left)})")
        b = names.show(f"({ast.unparse(right)})")
        message = (
            f"In {factor}, + between comparisons could count them or mean 'or'. To count, write "
            f"1*{a} + {b}. For 'or', write {a} | {b}."
        )
        found.append(Ambiguity(message, overlap=Factor(f"{a} & {b}", PYTHON, factor.own)))
    return found


def _wrong_shape(text: object, role: str) -> InputError:
    example = "'1 + x'" if role == "random" else "'y ~ x1 + x2'"
    return InputError(f"The {role} formula must look like {example}, not {text!r}.")


def _remedy(text: str, error: Exception) -> str:
    if "vce(" in text:
        return spellings.advice("vce")
    operand = r"(?:`[^`]*`|(?<![\w.])[\w.]+)"
    number = r"(?<![\w.])\d[\d.]*"
    scaled = rf"{operand}\s*[*/]\s*{number}|{number}\s*[*/]\s*{operand}"
    compared = rf"{operand}\s*(?:[<>]=?|[=!]=)\s*\S+"
    found = re.search(f"{scaled}|{compared}", text.split("~")[-1])
    if found and not isinstance(error, SyntaxError):
        return f"Arithmetic and comparisons go inside I(...): I({found[0]})."
    return (
        "Join terms with +, close each bracket, put arithmetic inside I(...), and put unusual "
        "column names between `backticks`."
    )
