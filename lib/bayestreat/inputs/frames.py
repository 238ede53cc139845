"""Find the wanted columns in the user's data, and keep the rows that are complete."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.errors import InputError, listing

_SEPARATORS = {";": "';'", "\t": r"'\t'", ",": "','", "|": "'|'", " ": r"r'\s+'"}
_MISREAD = {"ÿþ|þÿ|\0": "utf-16", "ï»¿|[ÃÂÅÄÐÑ][^\0-\x7f]|â[€\x80]": "utf-8", "\ufffd": "cp1252"}


@dataclass(frozen=True)
class Rows:
    """How many rows a fit used and dropped for missing values, and what reading them showed."""

    used: int
    dropped: int = 0
    doubts: tuple[str, ...] = field(default=(), repr=False, compare=False)
    notes: tuple[str, ...] = field(default=(), repr=False, compare=False)

    def remarking(self, doubts: Iterable[str], notes: Iterable[str]) -> "Rows":
        return replace(self, doubts=(*dict.fromkeys(doubts),), notes=(*dict.fromkeys(notes),))

    def __str__(self) -> str:
        dropped = f" ({self.dropped:,} dropped for missing values)" if self.dropped else ""
        return f"{self.used:,} rows{dropped}"


@contextmanager
def reading(data: Any) -> Iterator[tuple[pd.DataFrame, list[str]]]:
    """The data as a frame, and a list for doubts. A refusal gives those too, as likely causes."""
    frame, doubts, shifted = as_frame(data), [], []
    if isinstance(data, pd.DataFrame) and data.size and data.iloc[:, -1].isna().all():
        shifted = [
            f"The last column, {data.columns[-1]!r}, is empty. If the file's rows end with a "
            "separator, the columns have shifted: pass index_col=False to pandas.read_csv."
        ] * (data.index.name is None and not str(data.columns[-1]).startswith("Unnamed"))
        doubts += shifted * (data.index.dtype == float)
    try:
        yield frame, doubts
    except InputError as error:
        raise InputError(
            " ".join(dict.fromkeys([str(error), *doubts, *shifted]))
        ) from error.__cause__


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas, polars or Arrow table, or a mapping of arrays, indexed 0, 1, ...

    Named index levels become columns. The caller's object is never changed.
    """
    if isinstance(data, pd.DataFrame):
        if data.columns.nlevels > 1:
            raise InputError(
                "The columns have names on several levels. Keep one, with droplevel, or read the "
                "file with a single row as header=."
            )
        named = data.index.names
        levels = [n for n in named if n is not None and n not in data and named.count(n) == 1]
        return (data.reset_index(levels) if levels else data).reset_index(drop=True)
    if hasattr(data, "get_columns"):  # polars; its own conversion needs pyarrow
        return pd.DataFrame({c.name: pd.Series(c.to_list()) for c in data.get_columns()})
    if hasattr(data, "column_names") and hasattr(data, "to_pandas"):
        return as_frame(data.to_pandas())
    if not isinstance(data, Mapping):
        raise InputError(
            f"data must be a data frame or a dict of columns, not {type(data).__name__}. "
            "Read a whole file first, for instance with pandas.read_csv, without chunksize=."
        )
    if data and all(isinstance(sheet, pd.DataFrame) for sheet in data.values()):
        raise InputError(f"data holds the sheets {listing(data)}. Choose one with sheet_name=.")
    try:
        return pd.DataFrame(dict(data)).reset_index(drop=True)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The columns of data must be one-dimensional and equally long ({error})."
        ) from None


def misread(texts: Iterable[str]) -> str:
    """Advice, if some text shows the marks of having been decoded wrongly."""
    joined = "\n".join(texts)
    for marks, encoding in _MISREAD.items():
        if re.search(marks, joined):
            return f"The file was decoded wrongly: try encoding={encoding!r} in pandas.read_csv."
    return ""


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return one column, or explain why it is not there."""
    require(frame, name)
    return frame[name]


def require(frame: pd.DataFrame, name: str) -> None:
    """Refuse a name that is not that of exactly one column."""
    if not isinstance(name, str):
        raise InputError(f"Give a column by its name, as text; got {type(name).__name__}.")
    matches = np.asarray(frame.columns, dtype=object).tolist().count(name)
    if matches == 0:
        raise InputError(f"There is no column {name!r}. {_likely_cause(frame, name)}")
    if matches > 1:
        raise InputError(f"{matches} columns are named {name!r}. Rename or drop all but one.")


def _likely_cause(frame: pd.DataFrame, name: str) -> str:
    names = [str(label) for label in frame.columns]
    for label in names:
        if label.strip(" \t\ufeff\xa0\"'").casefold() == name.casefold():
            return f"Did you mean {label!r}? Case and spaces count: rename the column."
        if unicodedata.normalize("NFKC", label) == unicodedata.normalize("NFKC", name):
            return f"One is spelt {label!a}, and this {name!a}: rename the column."
    if advice := misread(names):
        return f"The columns are {listing(names)}. {advice}"
    if names and (stated := re.fullmatch("sep=(.?)", names[0])):
        return f"Read the file with pandas.read_csv(..., skiprows=1, sep={stated[1] or ','!r})."
    for separator, option in _SEPARATORS.items():
        for label in names:
            parts = [part.strip('" ') for part in label.split(separator)]
            if len(parts) > 1 and (name in parts or separator != " ") and len(names) < len(parts):
                return (
                    f"The data has a {'single ' * (len(names) == 1)}column, {label!r}: "
                    f"read the file with pandas.read_csv(..., sep={option})."
                )
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    cells = (cell for _, values in frame.head(20).items() for cell in values)
    if name and any(isinstance(cell, str) and word.search(cell) for cell in cells):
        return (
            "The name appears among the first rows, so the header is not on the file's "
            "first line: pass skiprows= or header= to pandas.read_csv or read_excel."
        )
    if len(names) > 1 and sum(bool(re.fullmatch(r"[-\d.]+", n)) for n in names) > len(names) / 2:
        return f"The columns are {listing(names)}. If the file has no header, pass names=."
    near = difflib.get_close_matches(name, names, n=1) or [n for n in names if name in n.split()]
    if not near:
        other = " In a workbook, check sheet_name=." * (len(names) < 3)
        return f"The columns are {listing(names, most=12) or 'none'}.{other}"
    quoting = "" if near[0].isidentifier() else f" In a formula, write it as `{near[0]}`."
    return f"Did you mean {near[0]!r}?{quoting}"


def complete_rows(columns: Iterable[pd.Series]) -> tuple[pd.DataFrame, Rows]:
    """Join cleaned columns and drop each row that lacks any of them."""
    frame = pd.DataFrame(named := {series.name: series for series in columns}, copy=False)
    keep = ~np.any([pd.isna(series.values) for series in named.values()], axis=0)
    if not keep.any():
        raise nothing_to_fit(frame, "row")
    rows = Rows(int(keep.sum()), int((~keep).sum()))
    return (frame[keep] if rows.dropped else frame).reset_index(drop=True), rows


def nothing_to_fit(frame: pd.DataFrame, case: str) -> InputError:
    empty = frame.columns[frame.isna().all()] if len(frame) else []
    cause = f"{listing(empty)} has no values" if len(empty) else f"no {case} is complete"
    return InputError(f"There is nothing to fit: {cause}. Check {listing(frame.columns)}.")
