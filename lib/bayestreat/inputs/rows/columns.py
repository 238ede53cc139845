"""Read one column as numbers, as 0/1 or as labels. Missing values stay missing."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs.rows.misreading import wrong_encoding
from bayestreat.inputs.terms.names import spelt

_TRUTH = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0}
_BINARY = {**_TRUTH, "1": 1.0, "0": 0.0, "1.0": 1.0, "0.0": 0.0}
MISSING_MARKS = {".", "..", "-", "--", "?", "n/a", "na", "n.a.", "nan", "null", "#n/a", "#null!"}
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
# A number with a currency, a percent sign, separators or quotes, such as $1,200 or (3.5%).
_FORMATTED_NUMBER = re.compile(
    r"""['=("]*[-+−–]?\s*([A-Z]{3}\s|R?[$€£¥₹])?\s*[-+−–]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?"""
    r"""\s*([%$€£¥₹]|[A-Z]{3}|kr\.?|zł)?[-)"]*"""
)
_CODE = re.compile(r"-[1-5]|-?(9*[7-9]|9+6|999+\d|66+|77+|88+)(\.9+)?")
_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(:[\d.]+)?\s*([ap]m|z|utc|[-+][\d:]+)?"
_DATE = re.compile(
    rf"""((\w+day,?\s|[a-z]{{3}},\s)?(
        \d{{4}}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\s?\d\d?[-/.]\s?(\d\d){{1,2}}
        | (19|20)\d\d([-/](0?[1-9]|1[0-2]) | [-\s]?[mqwh]\d\d?) | (q\d[-\s]?|\d\d?/)(19|20)\d\d
        | (\d+(st|nd|rd|th|\.)?[-/\s]?)?{_MONTH}[-/\s]?(\d\d?(st|nd|rd|th)?,?\s)?\d{{1,4}}
    )([\sT]{_CLOCK})?|{_CLOCK})""",
    re.IGNORECASE | re.VERBOSE,
)
_EXACT_IN_FLOAT = 2**53  # beyond this, not every whole number is a float
_ENOUGH_LEVELS = 1000  # to judge what kind of text a column holds
_MIN_NUMERIC_SHARE = 0.5  # of the levels or the rows, for text to count as misread numbers
_MIN_DATE_SHARE = 0.7  # of the levels, for text to count as dates
_MAX_SIZE = 1e100  # squares and products must stay within the range of a float


def numeric(series: pd.Series) -> pd.Series:
    """Read a column as float64. Booleans, yes/no and true/false become 0/1."""
    values = _as_numbers(series)
    if values is None:
        raise InputError(_not_numbers(series))
    return values


def exact(series: pd.Series, stated: Sequence[float] = ()) -> pd.Series:
    """As `numeric`, but keeping the last digits, on which a comparison or a category depends.

    Long whole numbers stay whole. A number in single precision becomes the ``stated`` number that
    it equals, as pandas compares them, or else its shortest decimal: 3.3, and not 3.29999995.
    """
    values = numeric(series)
    if types.infer_dtype(series) == "integer" and values.abs().max() >= _EXACT_IN_FLOAT:
        whole = pd.Series(pd.array(series.tolist()), series.index, name=series.name)
        return whole if types.is_integer_dtype(whole) else labels(series)
    if not _is_single_precision(series):
        return values
    single, position = np.unique(values.to_numpy(np.float32), return_inverse=True)
    double = single.astype(str).astype(float)
    for number in stated:
        double[single == np.float32(number)] = number
    return pd.Series(double[position], series.index, name=series.name)


def is_numeric(series: pd.Series) -> bool:
    """By its type, or by that of its cells if those are whole numbers."""
    return types.is_numeric_dtype(series) or types.infer_dtype(series) == "integer"


def is_labels(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.CategoricalDtype)


def covariate(series: pd.Series) -> pd.Series:
    """Read a column as numbers if it holds numbers, and as labels if it holds words.

    Text that looks like numbers is refused, since dummy-coding it would go unnoticed.
    """
    if is_labels(series) and _all_numbers(series.cat.categories):
        coded = labels(series)
        return numeric(series) if set(coded.cat.categories) == {0, 1} else coded
    if types.is_numeric_dtype(series):
        return numeric(series)
    cells = labels(series)
    values = _as_numbers(cells)
    if values is not None:
        return values
    if are_dates(cells.cat.categories):
        return cells
    if _are_misread_numbers(cells) or _is_time(series):
        remedy = f"If its values are categories, write C({spelt(series.name)}) in the formula."
        raise InputError(f"{_not_numbers(series)} {remedy}")
    return cells


def labels(series: pd.Series) -> pd.Series:
    """Read a column as categories: stray spaces trimmed, blanks missing, unused ones gone."""
    if _is_single_precision(series):
        series = exact(series)
    coded = _categorical(series).remove_unused_categories()
    if types.is_float_dtype(coded.categories):
        _check_digits(series.name, coded.categories.to_numpy(dtype=float))
    if _are_tidy(coded.categories):
        levels = coded.categories.to_numpy()
        codes = coded.codes
    else:
        levels, codes = _tidied(coded, keep_order=is_labels(series))
    categories = pd.Index(levels, tupleize_cols=False)
    recoded = pd.Categorical.from_codes(codes, categories, coded.ordered)
    return pd.Series(recoded, series.index, name=series.name)


def binary(series: pd.Series, treated: Hashable | None = None) -> pd.Series:
    """Read a column with two values as 0.0/1.0; ``treated`` names the value that is 1."""
    cells = labels(series).array
    levels = list(cells.categories)
    coding = _binary_coding(series.name, levels, treated)
    by_level = [coding[_key(level)] for level in levels]
    values = np.array([*by_level, np.nan])[cells.codes]  # a missing cell's code is -1
    return pd.Series(values, series.index, name=series.name)


def is_code(value: object) -> bool:
    """Whether a number is spelt as surveys spell a missing value: 9, -1, -99, 997, 999999."""
    if not isinstance(value, Real):
        return False
    return any(_CODE.fullmatch(f"{float(value):.{digits}g}") for digits in (7, 15))


def are_dates(levels: pd.Index) -> bool:
    """Whether nearly all of some labels are dates or times written as text."""
    found = [
        isinstance(level, str) and bool(_DATE.fullmatch(level)) for level in levels[:_ENOUGH_LEVELS]
    ]
    return sum(found) > _MIN_DATE_SHARE * len(found)


def date_remedy(name: Hashable) -> str:
    return (
        f"For a trend, pass parse_dates=[{name!r}] to pandas.read_csv, or use pandas.to_datetime, "
        "and then make a number of it, such as its .dt.year."
    )


def check_size(name: Hashable, values: Array) -> None:
    largest = np.fmax.reduce(np.abs(values), initial=0)
    if largest > _MAX_SIZE or 0 < largest < 1 / _MAX_SIZE:
        raise InputError(
            f"{name!r} reaches {largest:.3g} in size, too extreme to compute with. If that marks "
            "a missing value, set it to missing; otherwise change the units."
        )


def _is_single_precision(series: pd.Series) -> bool:
    return getattr(series.dtype, "numpy_dtype", series.dtype) == np.float32


def _are_misread_numbers(cells: pd.Series) -> bool:
    """Whether labels are mostly formatted numbers, or include a mark for a missing value."""
    counts = cells.value_counts().head(_ENOUGH_LEVELS)
    levels = [str(level) for level in counts.index]
    looks_numeric = [bool(_FORMATTED_NUMBER.fullmatch(level)) for level in levels]
    share_of_levels = sum(looks_numeric) / len(levels)
    share_of_rows = counts[looks_numeric].sum() / counts.sum()
    has_mark = any(level.casefold() in MISSING_MARKS for level in levels)
    return max(share_of_levels, share_of_rows) >= _MIN_NUMERIC_SHARE or has_mark


def _categorical(series: pd.Series) -> pd.Categorical:
    try:
        return pd.Categorical(series)
    except (TypeError, NotImplementedError):
        if any(isinstance(cell, StataMissingValue) for cell in series):
            cause = "holds Stata's missing values. Read it with convert_missing=False."
        else:
            cause = "holds lists or records. Each cell must hold one value."
        raise InputError(f"{series.name!r} {cause}") from None


def _tidied(coded: pd.Categorical, keep_order: bool) -> tuple[list[object], Array]:
    """The levels after `tidy`, which may merge or remove some, and each cell's new code."""
    tidied = [tidy(level) for level in coded.categories.tolist()]
    levels = list(dict.fromkeys(level for level in tidied if level is not None))
    if not keep_order:
        with suppress(TypeError):  # dates among numbers, say, have no order
            levels.sort(key=lambda level: (type(level) is str, level))
    position = {level: code for code, level in enumerate(levels)}
    new_codes = [position.get(level, -1) for level in tidied]
    return levels, np.array([*new_codes, -1])[coded.codes]  # a missing cell's code is -1


def _are_tidy(levels: pd.Index) -> bool:
    """Whether `tidy` would change none of them. An identifier may have millions."""
    if levels.inferred_type == "string":
        return bool(((levels.str.strip() == levels) & (levels != "")).all())
    return types.is_integer_dtype(levels)


def _check_digits(name: Hashable, levels: Array) -> None:
    """Refuse long codes that are neighbours as floats, since rounding may have merged some."""
    long = np.sort(np.abs(levels[np.isfinite(levels)]))
    long = long[long >= _EXACT_IN_FLOAT]
    if (np.diff(long) <= 2 * np.spacing(long[1:])).any():
        raise InputError(
            f"{name!r} holds long codes as floating-point numbers, which have lost their last "
            f"digits. Read it as text, with dtype={{{name!r}: str}} in pandas.read_csv."
        )


def _binary_coding(name: Hashable, levels: list, treated: Hashable | None) -> dict[object, float]:
    keys = {_key(level) for level in levels}
    if not keys:
        raise InputError(f"There is nothing to fit: {name!r} has no values.")
    if len(keys) != 2:
        marks = [level for level in levels if _key(level) in MISSING_MARKS or is_code(level)]
        if marks and len(keys) - len(marks) == 2:
            remedy = f"Read the file with pandas.read_csv(..., na_values={marks})."
        else:
            remedy = "The models compare two groups: recode it, or select other rows."
        raise InputError(
            f"{name!r} must take exactly two values, but takes {len(keys)}: "
            f"{listing(levels)}. {remedy}"
        )
    if treated is None and keys != {0, 1}:
        raise InputError(
            f"{name!r} takes the values {listing(levels)}. Which one is treated? "
            "Say so with treated=..., or recode it as 0/1."
        )
    one = 1 if treated is None else _key(tidy(treated))
    if one not in keys:
        raise InputError(
            f"treated={treated!r} is not among {name!r}'s values, {listing(levels)}. "
            f"{wrong_encoding(map(str, levels))}".strip()
        )
    return {key: float(key == one) for key in keys}


def _key(level: object) -> object:
    """A level without its case, and with yes and no as 1 and 0."""
    if not isinstance(level, str):
        return level
    return _BINARY.get(level.casefold(), level.casefold())


def tidy(cell: object) -> object:
    """A cell as a plain Python value: text trimmed, a blank as None, and 2.0 as 2."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return cell.strip() or None
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return int(cell)
    return cell.item() if isinstance(cell, np.generic) else cell


def _as_numbers(series: pd.Series) -> pd.Series | None:
    if types.is_numeric_dtype(series) and not types.is_complex_dtype(series):
        values = series.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = labels(series)
        numbers = []
        for level in cells.cat.categories:
            number = _TRUTH.get(str(level).casefold(), level)
            if not isinstance(number, Real | Decimal):
                return None
            numbers.append(number)
        values = np.array([*numbers, np.nan], dtype=float)[cells.cat.codes]
    if np.isinf(values).any():
        raise InputError(
            f"{series.name!r} is infinite in row {np.isinf(values).argmax() + 1}. "
            "Correct the value, or set it to missing to drop the row."
        )
    check_size(series.name, values)
    return pd.Series(values, series.index, name=series.name)


def _all_numbers(levels: pd.Index) -> bool:
    return all(isinstance(level, Real | Decimal) for level in levels)


def _is_time(series: pd.Series) -> bool:
    kind = types.infer_dtype(series, skipna=True)
    return kind.startswith(("date", "time", "period"))


def _not_numbers(series: pd.Series) -> str:
    """Say which cell keeps a column from being numeric, and how to read it."""
    if _is_time(series):
        return f"{series.name!r} holds dates or times. Make a number of it, such as its .dt.year."
    cells = labels(series)
    if are_dates(cells.cat.categories):
        return f"{series.name!r} holds dates as text. {date_remedy(series.name)}"
    text = cells.dropna().astype(str)
    bad = text[text.str.casefold().isin(MISSING_MARKS)]
    if bad.empty:
        bad = text[[not _PLAIN_NUMBER.fullmatch(cell) for cell in text]]
    if bad.empty:
        return f"{series.name!r} holds numbers stored as text. Convert it with pandas.to_numeric."
    cell = bad.iloc[0]
    remedy = _remedy(cell, labelled=is_labels(series))
    return f"{series.name!r} is not numeric: row {bad.index[0] + 1} holds {cell!r}. {remedy}"


def _remedy(cell: str, labelled: bool) -> str:
    if labelled:
        return "If these are Stata's value labels, pass convert_categoricals=False to read_stata."
    if not _FORMATTED_NUMBER.fullmatch(cell):
        return wrong_encoding([cell]) or (
            f"If that marks a missing value, pass na_values=[{cell!r}] to pandas.read_csv or "
            "read_excel."
        )
    if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell):
        return "Pass decimal=',' or thousands=',' to pandas.read_csv, whichever the file means."
    return (
        "Remove the symbols, for instance with converters= in pandas.read_csv; "
        "thousands= and decimal= handle the separators."
    )
