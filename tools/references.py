"""Check cross-references and citations, which Quarto lets through with a warning."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from .project import ROOT, BuildError, read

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


def citable() -> set[str]:
    files = ROOT.glob("references.bib")
    return {key for f in files for key in re.findall(r"^@\w+\s*\{\s*([^,\s]+)", read(f), re.M)}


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
