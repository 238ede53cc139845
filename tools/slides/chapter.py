"""What a chapter can lend to its deck: all that comes before its first worked solution."""

import ast
import re
import textwrap
from collections import defaultdict
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from .. import qmd, references
from ..project import ROOT, BuildError, read
from ..weave import fill
from .tables import Table

_SOLUTION = "::: {.worked-solution}"
_TEXTBOOK = ROOT / "lib" / "bayestreat" / "textbook"
_EQUATION = re.compile(r"^(\$\$\n[^$]+\n\$\$) \{#(eq-[\w-]+)\}", re.MULTILINE)
_WORDY_TABLE = re.compile(r"((?:^\|.*\n)+)\n: (?:.+\n)*?.*\{#(tbl-[\w-]+)\}", re.MULTILINE)


class Chapter:
    """Each public method gives Markdown, and all but `value` are a deck's shortcodes."""

    def __init__(self, page: Path, executed: NotebookNode) -> None:
        self._page, self._names = page, references.names(page)
        text = read(page).partition(_SOLUTION)[0]
        self._equations = {label: maths for maths, label in _EQUATION.findall(text)}
        self._tables = {label: rows for rows, label in _WORDY_TABLE.findall(text)}
        self._figures: dict[str, tuple[str, str]] = {}
        self._values: dict[str, set[str]] = defaultdict(set)
        self._visible: list[str] = []
        for block, outputs in qmd.with_outputs(qmd.parse(page), executed):
            if isinstance(block, qmd.Code):
                self._add_cell(block, outputs)
                continue
            before, solution, _ = block.text.partition(_SOLUTION)
            for found, output in zip(qmd.INLINE.finditer(before), outputs, strict=False):
                self._values[found[1].strip()].add(fill(qmd.Prose(found[0]), [output]))
            if solution:
                break

    def value(self, expression: str) -> str:
        """What an inline expression of the chapter shows there."""
        first, *others = self._find(self._values, expression.strip(), "inline expression")
        if others:
            raise BuildError(f"`{expression}` has more than one value in {self._page.name}")
        return first

    def figure(self, label: str) -> str:
        png, alt = self._find(self._figures, label, "figure")
        return self._exhibit(label, f'![](data:image/png;base64,{png}){{fig-alt="{alt}"}}')

    def table(self, label: str, *, rows: str = "", columns: str = "") -> str:
        whole = Table(self._find(self._tables, label, "table"))
        return self._exhibit(label, whole.cut(rows, columns))

    def cell(self, label: str, row: str, column: str) -> str:
        return Table(self._find(self._tables, label, "table")).cell(row, column)

    def equation(self, label: str) -> str:
        return re.sub(r"[.,](\s*(\\end\{\w+\})?\s*\$\$)", r"\1", self._equation(label))

    def code(self, name: str, *more: str) -> str:
        """A `file.function` of the textbook, or the chapter's first statement that sets a name."""
        shown = ""
        for each in (name, *more):
            file, _, inside = each.partition(".")
            path = _TEXTBOOK / f"{file}.py"
            sources = [read(path)] if inside and path.exists() else self._visible
            prefix = f"{file}." if sources is not self._visible else ""
            known = {k: v for s in reversed(sources) for k, v in _statements(s, prefix).items()}
            statement = self._find(known, each, "code for")
            shown += "\n" * (2 if statement.startswith(("def ", "class ")) else 1) + statement
        return f"```python\n{shown.lstrip()}\n```"

    def _equation(self, label: str) -> str:
        return self._find(self._equations, label, "equation")

    def _add_cell(self, block: qmd.Code, outputs: list[Any]) -> None:
        label = block.options.get("label", "")
        if label.startswith("tbl-"):
            self._tables[label] = outputs[0].data["text/markdown"]
        elif label.startswith("fig-"):
            alt = " ".join(block.options["fig-alt"].split()).replace('"', "'")
            # The stored outputs, against which the tests check a deck, have no images.
            self._figures[label] = "".join(outputs[0].data.get("image/png", "").split()), alt
        if block.options.get("echo", True) and block.options.get("include", True):
            self._visible.append(block.code)

    def _exhibit(self, label: str, content: str) -> str:
        return f'::: {{.exhibit .{label[:3]} source="{self._names[label]}"}}\n{content}\n:::'

    def _find(self, known: Mapping[str, Any], key: str, kind: str) -> Any:
        if key in known:
            return known[key]
        hint = "".join(f" Did you mean `{near}`?" for near in get_close_matches(key, known, 1))
        raise BuildError(f"{self._page.name} has no {kind} `{key}` before its solutions.{hint}")


def _statements(source: str, prefix: str) -> dict[str, str]:
    """Each definition and assignment, by the names that it is the first to set."""
    lines, found = source.splitlines(), dict[str, str]()

    def visit(body: list[ast.stmt], prefix: str) -> None:
        for node in body:
            span, names = lines[node.lineno - 1 : node.end_lineno], []
            if isinstance(node, ast.With):
                visit(node.body, prefix)
            elif isinstance(node, ast.Assign):
                names = [n.id for n in ast.walk(node.targets[0]) if isinstance(n, ast.Name)]
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                names = [node.name]
                if isinstance(node, ast.ClassDef):
                    visit(node.body, f"{prefix}{node.name}.")
            for name in names:
                found.setdefault(prefix + name, textwrap.dedent("\n".join(span)))

    visit(ast.parse(source).body, prefix)
    return found
