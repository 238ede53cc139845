"""Fill a deck with what it borrows from its chapter, leaving Markdown with nothing to run."""

import inspect
import re
from pathlib import Path

from .. import numbering, qmd, references
from ..project import ROOT, BuildError, read
from .chapter import Chapter

FOLDER = ROOT / "teaching" / "slides"
_SHORTCODES = ("figure", "table", "cell", "equation", "code", "printed")
_ARGUMENT = re.compile(r"""(?:(\w+)=)?(?:"([^"]*)"|'([^']*)'|(\S+))""")
_BORROWED = re.compile(
    rf"{qmd.INLINE.pattern}"
    r"|\{\{<(?P<shortcode>.*?)>\}\}"
    r"|(?<![\w\\])@(?P<key>\w+(?:[-:]\w+)*)"
    r"|(?P<stray>`\{[a-z]+\b|\{\{<)"
)


def decks() -> list[Path]:
    return sorted(FOLDER.glob("[0-9]*.qmd"))


def fill(deck: Path, chapter: Chapter) -> str:
    """The deck's text with every loan made. The error lists each that cannot be, by its line."""
    text, problems, citable = read(deck), [], references.citable()
    names = numbering.names()

    def borrow(match: re.Match[str]) -> str:
        if match["stray"]:
            raise BuildError("a deck runs no code, and each expression or shortcode has one line")
        if match["shortcode"] is not None:
            # A borrowed table may hold references of its own.
            return _BORROWED.sub(borrow, _call(chapter, match["shortcode"]))
        if not (key := match["key"]):
            return chapter.value(match[1])
        if key not in names.keys() | citable:
            raise BuildError(f"@{key} is neither a label in the book nor in references.bib")
        return names.get(key, match[0])

    def replace(match: re.Match[str]) -> str:
        try:
            return borrow(match)
        except BuildError as error:
            line = text.count("\n", 0, match.start()) + 1
            problems.append(f"{deck.name}:{line}: {error}")
            return ""

    filled = _BORROWED.sub(replace, text)
    if problems:
        raise BuildError("\n".join(problems))
    return filled


def _call(chapter: Chapter, shortcode: str) -> str:
    """`table tbl-a rows="b"` is `chapter.table("tbl-a", rows="b")`."""
    name, _, rest = shortcode.strip().partition(" ")
    if name not in _SHORTCODES:
        raise BuildError(f"`{name}` is not one of the shortcodes: {', '.join(_SHORTCODES)}")
    words = [(key, "".join(value)) for key, *value in _ARGUMENT.findall(rest)]
    given, named = [v for k, v in words if not k], {k: v for k, v in words if k}
    method = getattr(chapter, name)
    try:
        inspect.signature(method).bind(*given, **named)
    except TypeError as error:
        raise BuildError(f"cannot read `{name} {rest}`: {error}") from None
    return method(*given, **named)
