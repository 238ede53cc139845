"""Check cross-references and citations, which Quarto lets through with a warning."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from . import qmd
from .project import BIBLIOGRAPHY, BuildError, read

# A label is an identifier with a kind before its dash: in braces, or as an option of any cell.
_LABEL = re.compile(
    r"""(?:\{[^{}\n]*#|^ *(?:#|//|%%)\| *(?:lst-)?label: *["']?)([a-z]+-[\w-]+)""", re.MULTILINE
)
_NOT_PROSE = r"^ *(?P<fence>`{3,}).*?^ *(?P=fence)[ \t]*$|`[^`\n]+`|<!--.*?-->|\{\{<.*?>\}\}"
_MENTION = re.compile(
    rf"{_NOT_PROSE}|(?<![\w\\/])@(?P<key>\w+(?:[-:]\w+)*)", re.MULTILINE | re.DOTALL
)
_SWALLOWED = re.compile(r"@(?:sec|eq|fig|tbl|exr)-[\w-]+\s+\[@[^\]]*\]")


def labels(text: str) -> list[str]:
    return _LABEL.findall(text)


def label_of(page: Path) -> str:
    """The label of the whole page, which is its first."""
    return next(iter(labels(qmd.text_of(page))), "")


def mentions(text: str) -> set[str]:
    """The references and citations outside code."""
    return {match["key"] for match in _MENTION.finditer(text) if match["key"]}


def citable() -> set[str]:
    return set(re.findall(r"^@\w+\s*\{\s*([^,\s]+)", read(BIBLIOGRAPHY), re.MULTILINE))


def check(texts: Mapping[str, str]) -> None:
    """Fail on a reference or citation that leads nowhere, or a label that is used twice."""
    defined = Counter(label for text in texts.values() for label in labels(text))
    known = defined.keys() | citable()
    problems = [f"#{label} is defined {n} times" for label, n in defined.items() if n > 1]
    for name, text in texts.items():
        unresolved = sorted(key for key in mentions(text) if not {key, _target(key)} & known)
        problems += [f"{name}: @{key} is unresolved" for key in unresolved]
        problems += [f"{name}: {m!r} would lose its citation" for m in _SWALLOWED.findall(text)]
    if problems:
        raise BuildError("\n".join(problems))


def _target(key: str) -> str:
    """Quarto lets a reference start with a capital, and end in the number of a figure's part."""
    return re.sub(r"-\d+$", "", key[0].lower() + key[1:])
