"""Pick rows, columns or one cell from a Markdown table, by their printed labels."""

import re
from collections.abc import Iterable

from ..project import BuildError

_CELL = re.compile(r"\|((?:\$[^$]+\$|`[^`]+`|\\\||[^|])*)(?=\|)")


class Table:
    """Its first column labels the rows. So does the next, after one with blanks for ditto."""

    def __init__(self, markdown: str) -> None:
        lines = [[cell.strip() for cell in _CELL.findall(line)] for line in markdown.splitlines()]
        self.header, self.rule, *self.rows = lines
        self.stub = 1
        while not all(row[self.stub - 1] for row in self.rows):
            for above, row in zip(self.rows, self.rows[1:], strict=False):
                row[self.stub - 1] = row[self.stub - 1] or above[self.stub - 1]
            self.stub += 1

    def cut(self, rows: str = "", columns: str = "") -> str:
        """The table with only these rows and columns, which are lists divided by semicolons."""
        kept = [row for name in _names(rows) for row in self._rows(name)] or self.rows
        chosen = [self._column(name) for name in _names(columns)]
        places = [*range(self.stub), *(chosen or range(self.stub, len(self.header)))]
        lines = [self.header, self.rule]
        for above, row in zip([[], *kept], kept, strict=False):
            same = sum(row[:k] == above[:k] for k in range(1, self.stub))
            lines.append([""] * same + row[same:])
        return "\n".join("| " + " | ".join(line[i] for i in places) + " |" for line in lines)

    def cell(self, row: str, column: str) -> str:
        """One entry, without the bold that marks a departure from a source."""
        found = self._rows(row)
        if len(found) > 1:
            raise BuildError(f'"{row}" could be any of the rows {self._listed(found)}')
        return found[0][self._column(column)].strip("*")

    def _rows(self, name: str) -> list[list[str]]:
        labels = set(name.split(" / "))
        if found := [row for row in self.rows if labels <= set(row[: self.stub])]:
            return found
        raise BuildError(f'the table has no row "{name}", only {self._listed(self.rows)}')

    def _column(self, name: str) -> int:
        headings = self.header[self.stub :]
        if name not in headings:
            raise BuildError(f'the table has no column "{name}", only {_quoted(headings)}')
        return self.stub + headings.index(name)

    def _listed(self, rows: list[list[str]]) -> str:
        return _quoted(" / ".join(row[: self.stub]) for row in rows)


def _names(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(";") if name.strip()]


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
