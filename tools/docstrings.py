"""A docstring in NumPy's style as Markdown. griffe finds its sections."""

import doctest
import re
import textwrap
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import griffe

from bayestreat_book.text import escape


def sections(docstring: str | None) -> list[griffe.DocstringSection]:
    return griffe.Docstring(docstring or "").parse("numpy", warnings=False)


def markdown(docstring: str | None) -> str:
    return "\n\n".join(block for section in sections(docstring) for block in _blocks(section))


def code(text: str, language: str = "python") -> str:
    return f"```{language}\n{text.rstrip()}\n```"


def _blocks(section: griffe.DocstringSection) -> Iterator[str]:
    if isinstance(section, griffe.DocstringSectionText):
        yield _paragraphs(section.value)
    elif isinstance(section, griffe.DocstringSectionAdmonition):
        yield f"*{section.title}*"
        yield _paragraphs(section.value.description)
    elif isinstance(section, griffe.DocstringSectionExamples):
        yield "*Examples*"
        for _, text in section.value:
            yield from _example(text)
    else:
        yield f"*{section.kind.value.capitalize()}*"
        yield from _definitions(section.value)


def _definitions(items: list[Any]) -> Iterator[str]:
    """Names that share a type and a description share an entry. An exception has only a type."""
    for (kind, description), group in groupby(items, lambda i: (i.annotation, i.description)):
        names = ", ".join(getattr(item, "name", "") for item in group)
        term = " : ".join(part for part in (names, kind) if part)
        body = textwrap.indent(_paragraphs(description), "    ")
        yield f"`{term}`\n\n:   {body.lstrip()}"


def _example(text: str) -> Iterator[str]:
    """Code without its prompts, so that a copy runs, and apart from it what the code shows."""
    source = ""
    for part in doctest.DocTestParser().parse(text):
        if isinstance(part, str):
            if part.strip():
                yield _paragraphs(part)
            continue
        source += part.source
        if part.want:
            yield code(source)
            yield f"::: {{.cell-output}}\n{code(part.want, '')}\n:::"
            source = ""
    if source:
        yield code(source)


def _paragraphs(text: str) -> str:
    """Prose, with its code and its indented formulas kept as they are written."""
    blocks = []
    for paragraph in filter(str.strip, text.strip("\n").split("\n\n")):
        if paragraph.startswith("  "):
            blocks.append(code(textwrap.dedent(paragraph), ""))
        else:
            parts = re.split(r"(``.+?``|`[^`]+`)", paragraph, flags=re.DOTALL)
            parts[::2] = map(escape, parts[::2])
            blocks.append("".join(parts))
    return "\n\n".join(blocks)
