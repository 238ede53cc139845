"""The functions that a term can call by name: formulaic's, and what R and Stata call others."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

#: Whatever the code in a user's formula names or computes: a column, a number, a function, ...
FormulaValue: TypeAlias = Any


@dataclass(frozen=True)
class Declared:
    """What ``C(...)`` returns: values to be coded as categories, with formulaic's options."""

    data: FormulaValue
    contrasts: FormulaValue = None
    levels: FormulaValue = None
    spans_intercept: bool = True


def _log(x: FormulaValue, base: FormulaValue = None) -> FormulaValue:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _if_else(test: FormulaValue, yes: FormulaValue, no: FormulaValue) -> pd.Series:
    return pd.Series(np.where(test, yes, no))


_SAME_IN_NUMPY = ("sqrt", "log1p", "expm1", "sin", "cos", "tan", "floor", "ceil", "trunc", "sign")

#: A function that the caller wrote replaces one of these, unless formulaic has it too.
FROM_R_AND_STATA: dict[str, FormulaValue] = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY},
    "mean": np.nanmean,
    "median": np.nanmedian,
    "log": _log,
    "ln": np.log,
    "exp10": lambda x: 10.0**x,  # formulaic's is x to the tenth
    "ceiling": np.ceil,
    "asinh": np.arcsinh,
    "pmin": lambda *columns: reduce(np.minimum, columns),
    "pmax": lambda *columns: reduce(np.maximum, columns),
    "ifelse": _if_else,
    "cond": _if_else,
    "quantile": lambda x, probs: np.nanquantile(x, probs),
    "sd": lambda x: np.std(x, ddof=1),
    "var": lambda x: np.var(x, ddof=1),
    "as_numeric": lambda x: pd.Series(np.asarray(x, dtype=float)),
    "is_na": pd.isna,
}
FUNCTIONS: dict[str, FormulaValue] = TRANSFORMS | FROM_R_AND_STATA | {"C": Declared}
MODULES = {"np", "contr"}

#: Each gives one number for a whole column.
STATISTICS = {"mean", "median", "sd", "std", "var", "min", "max", "sum", "quantile", "percentile"}

#: Each gives a column for each degree, knot or degree of freedom.
BASES = {"poly", "bs", "cr", "cs", "cc"}

#: Each is continuous in its arguments, so that it makes no step and no category.
CONTINUOUS = {
    *("I", "Q", "center", "scale", "standardize", "as_numeric", "abs", "pow", "power", "square"),
    *("log", "ln", "log2", "log10", "log1p", "exp", "exp2", "exp10", "expm1", "sqrt", "cbrt"),
    *("sin", "cos", "tan", "arctan", "tanh", "asinh", "arcsinh"),
    *("pmin", "pmax", "minimum", "maximum", "clip"),
    *BASES,
    *STATISTICS,
}

#: Each gives a value where its argument is missing, on purpose.
FILLS = {
    *("fillna", "combine_first", "nan_to_num", "ffill", "bfill", "interpolate"),
    *("is_na", "isna", "isnull", "notna", "notnull", "isnan", "isfinite"),
}
