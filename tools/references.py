"""Check cross-references and citations, which Quarto lets through with a warning."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from .project import BIBLIOGRAPHY, BuildError, is_chapter, read

_WORDS = {"eq": "Equation", "fig": "Figure", "tbl": "Table", "exr": "Exercise"}
_KINDS = r"(?:sec|eq|fig|tbl|exr)-"
_LABEL = re.compile(rf"(?:\{{[^{{}}\n]*#|^#\| label: *)({_KINDS}[\w-]+)", re.MULTILINE)
_CODE = r"^(?P<fence>`{3,}).*?^(?P=fence)[ \t]*$|`[^`\n]+`"
_MENTION = re.compile(rf"{_CODE}|(?<![\w\\])@(?P<key>\w+(?:[-:]\w+)*)", re.MULTILINE | re.DOTALL)
_SWALLOWED = re.compile(rf"@{_KINDS}[\w-]+\s+\[@[^\]]*\]")


def labels(text: str) -> list[str]:
    return _LABEL.findall(text)


def mentions(text: str) -> set[str]:
    """The references and citations outside code."""
    return {match["key"] for match in _MENTION.finditer(text) if match["key"]}


def names(page: Path) -> dict[str, str]:
    """What each of a page's labels is called in words, for a page read outside the book."""
    text, counts, found = read(page), Counter[str](), {}
    chapter = int(page.stem[:2]) if is_chapter(page) else None
    for label in labels(text):
        kind = label.partition("-")[0]
        counts[kind] += 1
        if kind == "sec":
            title = re.findall(rf"^#+ (.*?) *\{{[^}}]*#{label}[ }}]", text, re.MULTILINE)[0]
            found[label] = f"Chapter {chapter}" if chapter and counts[kind] == 1 else f"“{title}”"
        elif chapter is None:
            found[label] = f"the {_WORDS[kind].lower()} in the book"
        else:
            found[label] = f"{_WORDS[kind]} {chapter}.{counts[kind]}"
    return found


def citable() -> set[str]:
    return set(re.findall(r"^@\w+\s*\{\s*([^,\s]+)", read(BIBLIOGRAPHY), re.MULTILINE))


def check(texts: Mapping[str, str]) -> None:
    """Fail on a reference or citation that leads nowhere, or a label that is used twice."""
    defined = Counter(label for text in texts.values() for label in labels(text))
    known = defined.keys() | citable()
    problems = [f"#{label} is defined {n} times" for label, n in defined.items() if n > 1]
    for name, text in texts.items():
        problems += [f"{name}: @{key} is unresolved" for key in sorted(mentions(text) - known)]
        problems += [f"{name}: {m!r} would lose its citation" for m in _SWALLOWED.findall(text)]
    if problems:
        raise BuildError("\n".join(problems))


def disarm(text: str, keys: Iterable[str]) -> str:
    """Show these mentions as plain keys, for a draft that lacks their targets."""
    absent = set(keys)
    return _MENTION.sub(lambda m: f"⟨{m['key']}⟩" if m["key"] in absent else m[0], text)
