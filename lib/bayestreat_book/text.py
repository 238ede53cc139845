"""Numbers, tables and source code as Markdown that reads the same on every machine."""

import inspect
import math
import re
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

MINUS = "\N{MINUS SIGN}"
BLANK = "\N{EN DASH}"
_NUMBER = re.compile(rf"[*(\[<>]*\s?[{MINUS}+-]?[\d∞]")
_MATHS_OR_CODE = re.compile(r"(\$[^$]+\$|`[^`]+`)")


class Markdown(str):
    """A string that notebooks and Quarto show as Markdown."""

    def _repr_markdown_(self) -> str:
        return str(self)

    def __repr__(self) -> str:
        return "<Markdown>"


def num(value: Any, digits: int | None = None) -> Markdown:
    """Format a number: three decimals by default, none for an integer, and never -0.000."""
    if digits is None:
        digits = 0 if isinstance(value, Integral) else 3
    value = float(value)
    if math.isnan(value):
        return Markdown(BLANK)
    # Rounding twice keeps a tie such as 0.125 from turning on the last bits of the arithmetic.
    rounded = round(float(f"{value:.12g}"), digits)
    size = "∞" if math.isinf(value) else f"{abs(rounded):,.{max(digits, 0)}f}"
    return Markdown(MINUS + size if rounded < 0 else size)


def percent(share: Any, digits: int = 0) -> Markdown:
    """Format a share between 0 and 1 as a percentage."""
    return Markdown(num(100 * float(share), digits) + "%")


def table(
    frame: pd.DataFrame | pd.Series,
    digits: int | Mapping[Hashable, int] = 3,
    *,
    labels: Mapping[Any, str] | None = None,
    index: bool = True,
) -> Markdown:
    """Show every row of a frame as a Markdown table.

    `digits` is one number, or a number for each column that should not have three. Integers and
    a column called `ess` have no decimals. `labels` renames rows and columns.
    """
    frame = pd.DataFrame(frame)
    names = labels or {}
    columns = _stub(frame.index, names) if index else []
    for position, key in enumerate(frame.columns):
        places = _places(key, digits)
        cells = [_cell(value, places) for value in frame.iloc[:, position]]
        columns.append([", ".join(filter(None, _label(key, names))), *cells])
    rule = ["---:" if _is_numeric(column[1:]) else ":---" for column in columns]
    header, *rows = zip(*columns, strict=True)
    return Markdown("\n".join("| " + " | ".join(row) + " |" for row in [header, rule, *rows]))


def show_source(*functions: Any) -> Markdown:
    """Show functions or classes exactly as the library defines them."""
    sources = [textwrap.dedent(inspect.getsource(getattr(f, "py_func", f))) for f in functions]
    return Markdown("```python\n" + "\n\n".join(sources) + "```")


def escape(text: str) -> str:
    """Keep plain text, such as a warning, from being read as Markdown."""
    return re.sub(r"([\\`*_\[\]<>$@~^|#])", r"\\\1", text)


def _places(key: Hashable, digits: int | Mapping[Hashable, int]) -> int:
    """Decimals for a column, which `digits` may name in full or by its last level."""
    last = key[-1] if isinstance(key, tuple) else key
    if isinstance(digits, Mapping):
        return digits.get(key, digits.get(last, 0 if last == "ess" else 3))
    return 0 if last == "ess" else digits


def _cell(value: Any, places: int) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        return num(value, 0 if isinstance(value, Integral) else places)
    return BLANK if pd.isna(value) else _text(value)


def _text(value: Any) -> str:
    """Cell text on one line, with bars escaped outside mathematics and code."""
    parts = _MATHS_OR_CODE.split(" ".join(str(value).split()))
    parts[::2] = [re.sub(r"(?<!\\)\|", r"\\|", part) for part in parts[::2]]
    return "".join(parts)


def _label(key: Any, names: Mapping[Any, str]) -> list[str]:
    parts = key if isinstance(key, tuple) else (key,)
    return [_text(names.get(p, f"{p:g}" if isinstance(p, float) else p)) for p in parts]


def _stub(index: pd.Index, names: Mapping[Any, str]) -> list[list[str]]:
    """One column for each index level; an outer label appears only where it changes."""
    keys = [_label(key, names) for key in index]
    columns = []
    for level, name in enumerate(index.names):
        outer = level < index.nlevels - 1
        cells = [
            "" if outer and row and keys[row - 1][: level + 1] == key[: level + 1] else key[level]
            for row, key in enumerate(keys)
        ]
        columns.append(["" if name is None else _label(name, names)[0], *cells])
    return columns


def _is_numeric(cells: Sequence[str]) -> bool:
    """Whether a column holds numbers, and so is aligned on the right."""
    filled = [cell for cell in cells if cell not in ("", BLANK)]
    return all(_NUMBER.match(cell) and not re.search("[A-Za-z]{2}", cell) for cell in filled)
