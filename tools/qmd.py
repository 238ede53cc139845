"""Read a .qmd file as prose and code."""

import re
import textwrap
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from .project import ROOT, BuildError, read

INLINE = re.compile(r"(?<!`)`\{python\}[ \t]([^`]+)`")
FRONT_MATTER = re.compile(r"\A---\n(.*?)^---$", re.MULTILINE | re.DOTALL)
_CELL = re.compile(
    r"^(?P<indent> *)(?P<fence>`{3,}) *\{python\} *\n(?P<source>.*?)^(?P=indent)(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)
_INCLUDE = re.compile(r"""^\{\{< *include +["']?(.+?)["']? *>\}\} *$""", re.MULTILINE)


@dataclass(frozen=True)
class Prose:
    text: str

    @property
    def code(self) -> str:
        """A cell that shows each inline expression, so that nbval checks them too."""
        expressions = [expression.replace("\n", " ") for expression in INLINE.findall(self.text)]
        lines = "".join(f"    {expression.strip()},\n" for expression in expressions)
        return f"display(\n{lines})" if lines else ""


@dataclass(frozen=True)
class Code:
    text: str  # as the page has it, between its fences
    indent: str  # of a cell inside a list
    source: str  # with its lines of options
    options: dict[str, Any]

    @property
    def listing(self) -> str:
        """The code alone."""
        return re.sub(r"\A(#\|.*\n?)*", "", self.source).strip("\n")

    @property
    def code(self) -> str:
        """What there is to run."""
        return self.listing if self.options.get("eval", True) else ""

    @property
    def visible(self) -> bool:
        """Whether the reader sees the code."""
        return self.options.get("echo", True) and self.options.get("include", True)

    @property
    def alt(self) -> str:
        """The figure's description, on one line and fit to go between double quotes."""
        return " ".join(str(self.options.get("fig-alt", "")).split()).replace('"', "'")


Block = Prose | Code


class Runnable(NamedTuple):
    source: str
    may_fail: bool


def text_of(page: Path, within: tuple[Path, ...] = ()) -> str:
    """The page with the files that it includes. As in Quarto, their paths start from the page."""
    if page in within or not page.is_file():
        raise BuildError(f"cannot read {page.name}: it does not exist, or it includes itself")
    chain = (*within, page)

    def included(match: re.Match[str]) -> str:
        folder = ROOT if match[1].startswith("/") else chain[0].parent
        return text_of((folder / match[1].lstrip("/")).resolve(), chain)

    return _INCLUDE.sub(included, read(page))


def parse(page: Path) -> list[Block]:
    try:
        return split(text_of(page))
    except (BuildError, yaml.YAMLError) as error:
        raise BuildError(f"{page.name}: {error}") from None


@cache
def split(text: str) -> list[Block]:
    """Alternate prose and Python. All else is Quarto's to read, and counts here as prose."""
    defaults = front_matter(text).get("execute", {})
    blocks: list[Block] = []
    position = 0
    for cell in _CELL.finditer(text):
        blocks.append(Prose(text[position : cell.start()]))
        blocks.append(_code(cell, defaults))
        position = cell.end()
    return [*blocks, Prose(text[position:])]


def front_matter(text: str) -> dict[str, Any]:
    header = FRONT_MATTER.match(text)
    return (header and yaml.safe_load(header[1])) or {}


def runnable(blocks: list[Block]) -> list[Runnable]:
    """What each block gives a kernel to run, if anything."""
    found = []
    for block in blocks:
        # A closing semicolon hides a cell's value, but not under nbval; a closing None does.
        source = re.sub(r";( +#.*)?\Z", "\nNone", block.code)
        may_fail = isinstance(block, Code) and bool(block.options.get("error"))
        if source:
            found.append(Runnable(source, may_fail))
    return found


def _code(cell: re.Match[str], defaults: dict[str, Any]) -> Code:
    source = textwrap.dedent(cell["source"]).strip("\n")
    lines = re.findall(r"\A(?:#\|.*\n?)*", source)[0].splitlines()
    options = yaml.safe_load("\n".join(line[2:] for line in lines)) or {}
    if not isinstance(options, dict):
        raise BuildError(f"cannot read these options as `#| name: value`: {lines}")
    for key, value in options.items():
        if "`{python}" in str(value):
            raise BuildError(f"Quarto runs no inline expression in an option: {key}: {value}")
    return Code(cell[0], cell["indent"], source, defaults | options)
