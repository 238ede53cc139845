"""Find the wanted columns in the user's data, and keep the rows that are complete."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.errors import InputError, listing

_SEPARATORS = {";": "';'", "\t": r"'\t'", ",": "','", "|": "'|'"}


@dataclass(frozen=True)
class Rows:
    """How many rows a fit used, and how many it dropped for missing values."""

    used: int
    dropped: int = 0

    def __str__(self) -> str:
        dropped = f" ({self.dropped:,} dropped for missing values)" if self.dropped else ""
        return f"{self.used:,} rows{dropped}"


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas or polars frame, or a mapping of arrays, as a frame indexed 0, 1, ...

    Named index levels become columns. The caller's object is never changed.
    """
    if isinstance(data, pd.DataFrame):
        levels = [name for name in data.index.names if name is not None and name not in data]
        return (data.reset_index(levels) if levels else data).reset_index(drop=True)
    if hasattr(data, "get_columns"):  # polars; its own conversion needs pyarrow
        return pd.DataFrame({c.name: pd.Series(c.to_list()) for c in data.get_columns()})
    if not isinstance(data, Mapping):
        raise InputError(
            f"data must be a data frame or a dict of columns, not {type(data).__name__}. "
            "Read a file first, for instance with pandas.read_csv."
        )
    try:
        return pd.DataFrame(dict(data)).reset_index(drop=True)
    except ValueError as error:
        raise InputError(
            f"The columns of data must be one-dimensional and equally long ({error})."
        ) from None


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return one column, or explain why it is not there."""
    if not isinstance(name, str):
        raise InputError(f"Give a column by its name, as text; got {type(name).__name__}.")
    matches = list(frame.columns).count(name)
    if matches == 0:
        raise InputError(f"There is no column {name!r}. {_likely_cause(frame, name)}")
    if matches > 1:
        raise InputError(f"{matches} columns are named {name!r}. Rename or drop all but one.")
    return frame[name]


def _likely_cause(frame: pd.DataFrame, name: str) -> str:
    names = [str(label) for label in frame.columns]
    for label in names:
        if label.strip(" \t\ufeff\xa0\"'").casefold() == name.casefold():
            return f"Did you mean {label!r}? Case and spaces count: rename the column."
    for separator, option in _SEPARATORS.items():
        if len(names) == 1 and separator in names[0]:
            return (
                f"The data has a single column, {names[0]!r}: "
                f"read the file with pandas.read_csv(..., sep={option})."
            )
    if any(name in str(cell) for cell in frame.head(5).reset_index().to_numpy().ravel()):
        return (
            "The name appears among the first rows, so the header is not on the file's "
            "first line: pass skiprows= to pandas.read_csv."
        )
    near = difflib.get_close_matches(name, names, n=1) or [n for n in names if name in n.split()]
    if not near:
        return f"The columns are {listing(names, most=12) or 'none'}."
    quoting = "" if near[0].isidentifier() else f" In a formula, write it as `{near[0]}`."
    return f"Did you mean {near[0]!r}?{quoting}"


def complete_rows(columns: Iterable[pd.Series]) -> tuple[pd.DataFrame, Rows]:
    """Join cleaned columns and drop each row that lacks any of them."""
    frame = pd.DataFrame({series.name: series for series in columns})
    keep = ~np.asarray(frame.isna()).any(axis=1)
    if not keep.any():
        raise nothing_to_fit(frame, "row")
    return frame[keep].reset_index(drop=True), Rows(int(keep.sum()), int((~keep).sum()))


def nothing_to_fit(frame: pd.DataFrame, case: str) -> InputError:
    empty = frame.columns[frame.isna().all()] if len(frame) else []
    cause = f"{listing(empty)} has no values" if len(empty) else f"no {case} is complete"
    return InputError(f"There is nothing to fit: {cause}. Check {listing(frame.columns)}.")
