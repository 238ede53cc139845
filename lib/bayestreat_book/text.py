"""Numbers, tables and source code as Markdown that reads the same on every machine."""

import inspect
import math
import re
import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
import pandas as pd

MINUS = "\N{MINUS SIGN}"
BLANK = "\N{EN DASH}"
_DECIMALS = 3  # unless the caller asks for others
_NUMBER = re.compile(rf"[*(\[<>]*\s?[{MINUS}+-]?[\d∞]")
_MATHS_OR_CODE = re.compile(r"(\$[^$]+\$|`[^`]+`)")


#: A row's or a column's label in a frame: text, a number, or a tuple of them.
Label: TypeAlias = Any
Labels: TypeAlias = Mapping[Label, str]


class Markdown(str):
    """A string that notebooks and Quarto show as Markdown."""

    def _repr_markdown_(self) -> str:
        return str(self)

    def __repr__(self) -> str:
        return "<Markdown>"


def num(value: SupportsFloat, digits: int | None = None) -> Markdown:
    """Format a number: three decimals by default, none for an integer, and never -0.000."""
    if digits is None:
        digits = 0 if isinstance(value, Integral) else _DECIMALS
    value = float(value)
    if math.isnan(value):
        return Markdown(BLANK)
    # Rounding twice keeps a tie such as 0.125 from depending on the last bits of the arithmetic.
    rounded = round(float(f"{value:.12g}"), digits)
    size = "∞" if math.isinf(value) else f"{abs(rounded):,.{max(digits, 0)}f}"
    return Markdown(MINUS + size if rounded < 0 else size)


def percent(share: SupportsFloat, digits: int = 0) -> Markdown:
    """Format a share between 0 and 1 as a percentage."""
    return Markdown(num(100 * float(share), digits) + "%")


def table(
    frame: pd.DataFrame | pd.Series,
    digits: int | Mapping[Hashable, int] = _DECIMALS,
    *,
    labels: Labels | None = None,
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
        heading = ", ".join(part for part in _label(key, names) if part)
        columns.append([heading, *cells])
    rule = ["---:" if _is_numeric(column[1:]) else ":---" for column in columns]
    header, *rows = zip(*columns, strict=True)
    return Markdown("\n".join("| " + " | ".join(row) + " |" for row in [header, rule, *rows]))


def show_source(*functions: Callable[..., object]) -> Markdown:
    """Show functions or classes exactly as the library defines them."""
    uncompiled = [getattr(function, "py_func", function) for function in functions]  # by numba
    sources = [textwrap.dedent(inspect.getsource(function)) for function in uncompiled]
    return Markdown("```python\n" + "\n\n".join(sources) + "```")


def escape(text: str) -> str:
    """Keep plain text, such as a warning, from being read as Markdown."""
    return re.sub(r"([\\`*_\[\]<>$@~^|#])", r"\\\1", text)


def _places(key: Hashable, digits: int | Mapping[Hashable, int]) -> int:
    """Decimals for a column, which `digits` may name in full or by its last level."""
    last = key[-1] if isinstance(key, tuple) else key
    if isinstance(digits, Mapping):
        default = 0 if last == "ess" else _DECIMALS
        return digits.get(key, digits.get(last, default))
    return 0 if last == "ess" else digits


def _cell(value: object, places: int) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        return num(value, 0 if isinstance(value, Integral) else places)
    return BLANK if pd.isna(value) else _text(value)


def _text(value: object) -> str:
    """Cell text on one line, with bars escaped outside mathematics and code."""
    parts = _MATHS_OR_CODE.split(" ".join(str(value).split()))
    parts[::2] = [re.sub(r"(?<!\\)\|", r"\\|", part) for part in parts[::2]]
    return "".join(parts)


def _label(key: Label, names: Labels) -> list[str]:
    """The text of each level of a label."""
    texts = []
    for part in key if isinstance(key, tuple) else [key]:
        default = f"{part:g}" if isinstance(part, float) else part
        texts.append(_text(names.get(part, default)))
    return texts


def _stub(index: pd.Index, names: Labels) -> list[list[str]]:
    """One column for each index level; an outer label appears only where it changes."""
    keys = [_label(key, names) for key in index]
    columns = []
    for level, name in enumerate(index.names):
        is_outer = level < index.nlevels - 1
        column = ["" if name is None else _label(name, names)[0]]
        previous = None
        for key in keys:
            path = key[: level + 1]
            column.append("" if is_outer and path == previous else key[level])
            previous = path
        columns.append(column)
    return columns


def _is_numeric(cells: Sequence[str]) -> bool:
    """Whether a column holds numbers, and so is aligned on the right."""
    filled = [cell for cell in cells if cell not in ("", BLANK)]
    return all(_NUMBER.match(cell) and not re.search("[A-Za-z]{2}", cell) for cell in filled)
