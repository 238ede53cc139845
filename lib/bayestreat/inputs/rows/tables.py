"""The caller's data as a table of named columns. The caller's object is never changed."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from bayestreat.errors import InputError, listing
from bayestreat.inputs.messages import Messages
from bayestreat.inputs.rows import misreading
from bayestreat.inputs.terms.headers import Headers

_PolarsSeries: TypeAlias = Any  # polars is optional, and so is never imported


class Table:
    """``frame`` is numbered 0, 1, ..., and ``labels`` are the caller's labels of those rows.

    A pandas, polars or Arrow table will do, or a mapping of arrays. Named index levels are columns.
    """

    def __init__(self, data: object, messages: Messages) -> None:
        given = _as_frame(data)
        misreading.check_shift(given, messages)
        self.frame = _with_index_as_columns(given).reset_index(drop=True)
        self.labels = given.index
        self.headers = Headers(self.frame.columns, messages)

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: str) -> pd.Series:
        """One column, under the name that the fit gives it; or the reason why it is not there."""
        spelling = self.headers.spelling(name)
        header = self.headers.header(name)
        if header is None:
            if similar := self.headers.similar(name):
                raise InputError(f"{name!r} could be any of {listing(similar)}. Name one exactly.")
            cause = misreading.why_absent(self.frame, name)
            raise InputError(f"There is no column {name!r}. {cause}")
        count = self.headers.labels.count(header)
        if count > 1:
            raise InputError(f"{count} columns are named {header!r}. Rename or drop all but one.")
        return self.frame[header].rename(spelling)

    def without(self, names: Iterable[str]) -> pd.DataFrame:
        """All the other columns."""
        return self.frame.drop(columns=[self.headers.header(name) for name in names])


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A level of the index becomes a column if it has a name that nothing else has."""
    names = frame.index.names
    unique = [name for name in names if name is not None and names.count(name) == 1]
    levels = [name for name in unique if name not in frame]
    return frame.reset_index(levels) if levels else frame


def _as_frame(data: object) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        if data.columns.nlevels > 1:
            raise InputError(
                "The columns have names on several levels. Keep one, with droplevel, or read the "
                "file with a single row as header=."
            )
        return data
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "column_names") and hasattr(data, "to_pandas"):
        return _as_frame(data.to_pandas(integer_object_nulls=True))  # floats would lose digits
    if not isinstance(data, Mapping):
        raise InputError(
            f"data must be a data frame or a dict of columns, not {type(data).__name__}. "
            "Read a whole file first, for instance with pandas.read_csv, without chunksize=."
        )
    if data and all(isinstance(sheet, pd.DataFrame) for sheet in data.values()):
        raise InputError(f"data holds the sheets {listing(data)}. Choose one with sheet_name=.")
    try:
        return pd.DataFrame(dict(data))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The columns of data must be one-dimensional and equally long ({error})."
        ) from None


def _from_polars(column: _PolarsSeries) -> pd.Series:
    """Polars' own conversion needs pyarrow."""
    if column.dtype.is_float():
        return pd.Series(column.to_numpy())
    if column.dtype.is_integer():
        return pd.Series(pd.array(column.to_list()))
    if type(column.dtype).__name__ == "Enum":
        levels = column.dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True))
    return pd.Series(column.to_list())
