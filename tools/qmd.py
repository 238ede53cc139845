"""Read a .qmd file as prose and code, and turn it into a notebook."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from nbformat import NotebookNode, v4

from .project import BuildError, read

INLINE = re.compile(r"(?<!`)`\{python\}[ \t]([^`\n]+)`")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_CELL = re.compile(r"^```\{python\}[ \t]*\n(.*?)^```[ \t]*$", re.MULTILINE | re.DOTALL)
_TEXT_OPTIONS = ("label", "tbl-cap", "fig-cap", "fig-alt")
_SWITCHES = ("echo", "include", "output", "code-fold")


@dataclass(frozen=True)
class Prose:
    text: str

    @property
    def code(self) -> str:
        """A cell that shows each inline expression, so that nbval checks them too."""
        lines = "".join(f"    {expression.strip()},\n" for expression in INLINE.findall(self.text))
        return f"display(\n{lines})" if lines else ""


@dataclass(frozen=True)
class Code:
    code: str
    options: dict[str, Any]

    @property
    def visible(self) -> bool:
        """Whether the reader sees the code."""
        return self.options.get("echo", True) and self.options.get("include", True)

    @property
    def alt(self) -> str:
        """The figure's description, on one line and fit to go between double quotes."""
        return " ".join(self.options.get("fig-alt", "").split()).replace('"', "'")


Block = Prose | Code


def parse(page: Path) -> list[Block]:
    try:
        return split(read(page))
    except (BuildError, yaml.YAMLError) as error:
        raise BuildError(f"{page.name}: {error}") from None


def split(text: str) -> list[Block]:
    """Alternate prose and code, refusing what the preview renderer cannot show."""
    if not text.startswith("# "):
        raise BuildError("a page starts with its '# Title' line, and has no YAML header")
    parts = _CELL.split(text)
    return [_code(part) if i % 2 else _prose(part) for i, part in enumerate(parts)]


def notebook(blocks: list[Block]) -> NotebookNode:
    """A notebook with one cell for each block that has something to run."""
    # A closing semicolon hides a cell's value, but not under nbval; a closing None does.
    sources = [re.sub(r";( +#.*)?\Z", "\nNone", block.code) for block in blocks if block.code]
    cells = [v4.new_code_cell(source, id=f"cell-{i}") for i, source in enumerate(sources)]
    return v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def with_outputs(blocks: list[Block], executed: NotebookNode) -> list[tuple[Block, list[Any]]]:
    """Pair each block with what its cell showed."""
    cells = iter(executed.cells)
    return [(block, next(cells).outputs if block.code else []) for block in blocks]


def _prose(text: str) -> Prose:
    if stray := re.search(r"`\{(python|r|ojs|mermaid|dot)\b.*|\{\{<.*", INLINE.sub("", text)):
        raise BuildError(
            f"cannot run {stray[0]!r}. Cells start in the first column, an inline expression "
            "stays on one line, and other languages and shortcodes are not supported"
        )
    return Prose(text)


def _code(source: str) -> Code:
    lines = source.splitlines()
    count = next((i for i, line in enumerate(lines) if not line.startswith("#|")), len(lines))
    options = yaml.safe_load("\n".join(line[3:] for line in lines[:count])) or {}
    for key, value in options.items():
        expected = str if key in _TEXT_OPTIONS else bool if key in _SWITCHES else type(None)
        if not isinstance(value, expected) and (key, value) != ("output", "asis"):
            raise BuildError(f"the cell option '{key}: {value}' is not supported")
        if "`{python}" in str(value):
            raise BuildError(f"{key} cannot hold an inline expression: {value}")
    label = options.get("label", "")
    for prefix, needs in {"tbl-": {"tbl-cap"}, "fig-": {"fig-cap", "fig-alt"}}.items():
        if needs & options.keys() != (needs if label.startswith(prefix) else set()):
            raise BuildError(f"a {prefix} label goes with {sorted(needs)}: see {options}")
    return Code("\n".join(lines[count:]).strip("\n"), options)
