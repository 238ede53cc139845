"""Stand-ins for pieces of a formula, so that no parser meets a name that it could misread.

A stand-in is an identifier that spells out what it stands for. So a column may be called ``C``,
``class`` or ``fam.inc``, and no table of replacements has to be kept.
"""

import ast
import keyword
import re
from collections.abc import Container

COLUMN, TEXT, CODE, OWN = "ctpo"  # a column, a quoted text, Python code, an object of the caller's
STAND_IN = re.compile(r"_([ctpo])X((?:[0-9a-f]{2})*)X_")
_QUOTED = re.compile(r"""`([^`]*)`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_NUMBER = re.compile(r"[\d.]+(e\d*)?")


def stand_in(kind: str, text: str) -> str:
    return f"_{kind}X{text.encode(errors='replace').hex()}X_"


def meaning(name: str) -> tuple[str, str]:
    """A stand-in's kind and its text. Any other name is a column's, and stands for itself."""
    match = STAND_IN.fullmatch(name)
    if match is None:
        return COLUMN, name
    return match[1], bytes.fromhex(match[2]).decode(errors="replace")


def hide(text: str, columns: Container[str] = ()) -> str:
    """Replace what is quoted, and each of these columns that Python would not take for a name."""

    def quoted(match: re.Match[str]) -> str:
        return stand_in(TEXT, match[0]) if match[1] is None else stand_in(COLUMN, match[1])

    def word(match: re.Match[str]) -> str:
        odd = match[0] in columns and not is_plain(match[0]) and not _NUMBER.fullmatch(match[0])
        return stand_in(COLUMN, match[0]) if odd else match[0]

    return re.sub(r"(?<![\w.%])[\w.]++(?!\()", word, _QUOTED.sub(quoted, text))


def show(text: str, kinds: str = COLUMN + TEXT + CODE + OWN) -> str:
    """Put back what the stand-ins of these kinds stand for, as a formula would spell it."""

    def original(match: re.Match[str]) -> str:
        kind, piece = meaning(match[0])
        return match[0] if kind not in kinds else spelt(piece) if kind == COLUMN else piece

    return STAND_IN.sub(original, text)


def tree(code: str) -> ast.expr:
    """The syntax tree of code that `hide` has been through. Its columns keep their stand-ins."""
    source = show(code, TEXT).strip()
    if re.search(rf"\w{STAND_IN.pattern}|{STAND_IN.pattern}\w", source):
        raise SyntaxError("a name between backticks is joined to a word")
    try:
        return ast.parse(source, mode="eval").body
    except (ValueError, MemoryError) as error:  # for a null character, and for deep nesting
        raise SyntaxError(str(error)) from None


def is_plain(column: str) -> bool:
    return column.isidentifier() and not keyword.iskeyword(column)


def spelt(column: object) -> str:
    """A column as a formula names it."""
    return str(column) if is_plain(str(column)) else f"`{column}`"
