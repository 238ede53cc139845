"""Pick rows, columns or one cell from a Markdown table, by their printed labels."""

import re
from collections.abc import Iterable
from itertools import pairwise

from ..project import BuildError

_CELL = re.compile(r"\|((?:\$[^$]+\$|`[^`]+`|\\\||[^|])*)(?=\|)")


class Table:
    """Its first column labels the rows. So does the next, after one with blanks for ditto."""

    def __init__(self, markdown: str) -> None:
        lines = [[cell.strip() for cell in _CELL.findall(line)] for line in markdown.splitlines()]
        self.header, self.rule, *self.rows = lines
        self.stub = 1
        while not all(row[self.stub - 1] for row in self.rows):
            for above, row in pairwise(self.rows):
                row[self.stub - 1] = row[self.stub - 1] or above[self.stub - 1]
            self.stub += 1

    def cut(self, rows: str = "", columns: str = "") -> str:
        """Only these rows and columns, divided by semicolons. `old -> new` renames a column."""
        kept = [row for name in _names(rows) for row in self._rows(name)] or self.rows
        varying = [i for i in range(self.stub) if len({row[i] for row in kept}) > 1]
        labels = varying or [self.stub - 1]
        headings = dict(enumerate(self.header))
        if columns:
            pairs = [name.split(" -> ") for name in _names(columns)]
            headings |= {self._column(pair[0]): pair[-1] for pair in pairs}
            places = [*labels, *(self._column(pair[0]) for pair in pairs)]
        else:
            places = [*labels, *range(self.stub, len(self.header))]
        lines = [[*headings.values()], self.rule]
        for above, row in pairwise([self.rule, *kept]):
            same = sum(row[:k] == above[:k] for k in range(1, self.stub))
            lines.append([""] * same + row[same:])
        text = "\n".join("| " + " | ".join(line[i] for i in places) + " |" for line in lines)
        return _plain(text) if rows or columns else text

    def cell(self, row: str, column: str) -> str:
        found = self._rows(row)
        if len(found) > 1:
            raise BuildError(f'"{row}" could be any of the rows {self._listed(found)}')
        return _plain(found[0][self._column(column)])

    def _rows(self, name: str) -> list[list[str]]:
        labels = set(name.split(" / "))
        if found := [row for row in self.rows if labels <= set(row[: self.stub])]:
            return found
        raise BuildError(f'the table has no row "{name}", only {self._listed(self.rows)}')

    def _column(self, name: str) -> int:
        headings = self.header[self.stub :]
        if headings.count(name) != 1:
            raise BuildError(f'"{name}" must name one of the columns {_quoted(headings)}')
        return self.stub + headings.index(name)

    def _listed(self, rows: list[list[str]]) -> str:
        return _quoted(" / ".join(row[: self.stub]) for row in rows)


def _plain(text: str) -> str:
    """Bold marks a gap from a source's value, which a part of the table may not show."""
    return re.sub(r"\*\*([−\d.,]+)\*\*", r"\1", text)


def _names(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(";") if name.strip()]


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
