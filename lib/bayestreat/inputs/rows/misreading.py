"""The signs that a file was read wrongly, and the option of pandas that reads it correctly."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

import pandas as pd
from pandas.api import types

from bayestreat.errors import listing
from bayestreat.inputs.messages import Messages

_SEPARATORS = {";": "';'", "\t": r"'\t'", ",": "','", "|": "'|'", " ": r"r'\s+'"}
# What text looks like when it was decoded wrongly, and the encoding that its file probably has.
_MISREAD = {"ÿþ|þÿ|\0": "utf-16", "ï»¿|[ÃÂÅÄÐÑ][^\0-\x7f]|â[€\x80]": "utf-8", "\ufffd": "cp1252"}
_MAX_ROWS_PER_LABEL = 3  # on average; an index whose values repeat more is probably data
_MAX_HEADER_ROW = 20  # titles and notes above a header seldom take more lines
_MIN_DATA_COLUMNS = 3  # a sheet with fewer may be a workbook's cover page


def check_shift(frame: pd.DataFrame, messages: Messages) -> None:
    """If each row of a file ends with a separator, pandas takes its first column as the index.

    Every other column then has its left neighbour's name, and the last is empty.
    """
    if frame.empty or frame.iloc[:, -1].notna().any():
        return
    last = frame.columns[-1]
    if any(frame.index.names) or str(last).startswith("Unnamed"):
        return
    cause = f"The last column, {last!r}, is empty, so the columns may have shifted."
    remedy = "If the file's rows end with a separator, pass index_col=False to pandas.read_csv."
    if _is_data(frame.index):
        messages.refuse_unless("shifted", cause, remedy)
    else:
        messages.hints.append(f"{cause} {remedy}")


def _is_data(index: pd.Index) -> bool:
    """Whether an index holds fractions, or a few values over and over, as row labels seldom do."""
    return types.is_float_dtype(index) or len(index) > _MAX_ROWS_PER_LABEL * index.nunique()


def wrong_encoding(texts: Iterable[str]) -> str:
    """Advice, if some text shows the marks of having been decoded wrongly."""
    joined = "\n".join(texts)
    for marks, encoding in _MISREAD.items():
        if re.search(marks, joined):
            return f"The file was decoded wrongly: try encoding={encoding!r} in pandas.read_csv."
    return ""


def why_absent(frame: pd.DataFrame, name: str) -> str:
    """The likeliest reason why there is no column of this name."""
    names = [str(label) for label in frame.columns]
    for label in names:
        if label.strip(" \"'").casefold() == name.casefold():
            return f"Did you mean {label!r}? Rename the column."
        if unicodedata.normalize("NFKC", label) == unicodedata.normalize("NFKC", name):
            return f"One is spelt {label!a}, and this {name!a}: rename the column."
    if advice := wrong_encoding(names):
        return f"The columns are {listing(names)}. {advice}"
    return _wrong_separator(names, name) or _wrong_header(frame, names, name) or _near(names, name)


def _wrong_separator(names: list[str], name: str) -> str:
    stated = re.fullmatch("sep=(.?)", names[0]) if names else None
    if stated:
        return f"Read the file with pandas.read_csv(..., skiprows=1, sep={stated[1] or ','!r})."
    for separator, option in _SEPARATORS.items():
        for label in names:
            parts = [part.strip('" ') for part in label.split(separator)]
            if len(parts) > len(names) and (name in parts or separator != " "):
                column = "a single column" if len(names) == 1 else "a column"
                return (
                    f"The data has {column}, {label!r}: "
                    f"read the file with pandas.read_csv(..., sep={option})."
                )
    return ""


def _wrong_header(frame: pd.DataFrame, names: list[str], name: str) -> str:
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    cells = (cell for _, values in frame.head(_MAX_HEADER_ROW).items() for cell in values)
    if name and any(isinstance(cell, str) and word.search(cell) for cell in cells):
        return (
            "The name appears among the first rows, so the header is not on the file's "
            "first line: pass skiprows= or header= to pandas.read_csv or read_excel."
        )
    numbers = [label for label in names if re.fullmatch(r"[-\d.]+", label)]
    if len(names) > 1 and len(numbers) > len(names) / 2:
        return f"The columns are {listing(names)}. If the file has no header, pass names=."
    return ""


def _near(names: list[str], name: str) -> str:
    containing = [label for label in names if name in label.split()]
    near = difflib.get_close_matches(name, names, n=1) or containing
    if not near:
        sheet = " In a workbook, check sheet_name=." if len(names) < _MIN_DATA_COLUMNS else ""
        return f"The columns are {listing(names, max_items=12) or 'none'}.{sheet}"
    quoting = "" if near[0].isidentifier() else f" In a formula, write it as `{near[0]}`."
    return f"Did you mean {near[0]!r}?{quoting}"
