"""Stand-ins for pieces of a formula, so that no parser meets a name that it could misread.

A stand-in is an identifier that spells out what it stands for. So a column may be called ``C``,
``class`` or ``fam.inc``, and no table of replacements has to be kept.
"""

import ast
import keyword
import re
from collections.abc import Container
from typing import NamedTuple

# The kinds of stand-in.
COLUMN = "c"
TEXT = "t"  # in quotes
CODE = "p"  # Python
OWN = "o"  # an object of the caller's

STAND_IN = re.compile(r"_([ctpo])X((?:[0-9a-f]{2})*)X_")
_QUOTED = re.compile(r"""`([^`]*)`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_NUMBER = re.compile(r"[\d.]+(e\d*)?")


class Meaning(NamedTuple):
    """What a stand-in stands for."""

    kind: str
    text: str


def stand_in(kind: str, text: str) -> str:
    return f"_{kind}X{text.encode(errors='replace').hex()}X_"


def meaning(name: str) -> Meaning:
    """A name that is no stand-in is a column's, and stands for itself."""
    match = STAND_IN.fullmatch(name)
    if match is None:
        return Meaning(COLUMN, name)
    return Meaning(match[1], bytes.fromhex(match[2]).decode(errors="replace"))


def hide(text: str, columns: Container[str] = ()) -> str:
    """Replace what is quoted, and each of these columns that Python would not take for a name."""

    def quoted(match: re.Match[str]) -> str:
        return stand_in(TEXT, match[0]) if match[1] is None else stand_in(COLUMN, match[1])

    def word(match: re.Match[str]) -> str:
        name = match[0]
        is_unusual = name in columns and not is_plain(name) and not _NUMBER.fullmatch(name)
        return stand_in(COLUMN, name) if is_unusual else name

    return re.sub(r"(?<![\w.%])[\w.]++(?!\()", word, _QUOTED.sub(quoted, text))


def show(text: str, kinds: str = COLUMN + TEXT + CODE + OWN) -> str:
    """Put back what the stand-ins of these kinds stand for, as a formula would spell it."""

    def original(match: re.Match[str]) -> str:
        kind, piece = meaning(match[0])
        if kind not in kinds:
            return match[0]
        return spelt(piece) if kind == COLUMN else piece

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
