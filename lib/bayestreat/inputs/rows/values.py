"""Each factor's value on the fitted rows, and on other rows in the same meaning."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs.rows import columns, evaluation
from bayestreat.inputs.rows.evaluation import State, Value
from bayestreat.inputs.terms import vetting
from bayestreat.inputs.terms.factors import Factor

_ROUNDING = 1e-9  # of a column's largest value


class Values:
    """The rows of one equation. A factor is evaluated when it is first asked for."""

    def __init__(self, frame: pd.DataFrame, role: str) -> None:
        self.frame = frame
        self.role = role
        self._values: dict[Factor, Value] = {}
        self._states: dict[Factor, State] = {}

    @cached_property
    def _text(self) -> set[str]:
        return {name for name, variable in self.frame.items() if _is_plain_text(variable)}

    def of(self, factor: Factor) -> Value:
        if factor not in self._values:
            self._values[factor] = self.run(factor, self.frame)
        return self._values[factor]

    def run(self, factor: Factor, frame: pd.DataFrame) -> Value:
        """The first run learns the factor's statistics, and later ones keep them."""
        state = self._states.setdefault(factor, {})
        return evaluation.evaluate(factor, frame, self._text, state, self.role)

    def on(self, factor: Factor, frame: pd.DataFrame, everybody: bool = False) -> Value:
        """The factor on other rows, with the fitted statistics and levels.

        ``everybody`` says that all rows were given the same value. A column's method, such as a
        group's mean, is then computed again from that value.
        """
        fitted = self.of(factor)
        if vetting.is_known(factor, self.frame.columns) or (everybody and not factor.own):
            data = self.run(factor, frame).data
        else:
            data = self._of_unknown_function(factor, frame)
        if fitted.is_category:
            data = with_levels(data, fitted.data, factor.column or factor.code)
        return replace(fitted, data=data)

    def _of_unknown_function(self, factor: Factor, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
        """A factor with a function that we do not know, which may centre or rank what it is given.

        Rows that were fitted keep their values. Others are evaluated together with the fitted ones.
        """
        fitted = self.of(factor)
        n = len(self.frame)
        used = factor.variables
        both = pd.concat([self.frame[used], frame[used]], ignore_index=True)
        kind = both.groupby(used, observed=True, sort=False, dropna=False).ngroup().to_numpy()
        _, first_of_kind = np.unique(kind, return_index=True)
        first_alike = first_of_kind[kind]
        if first_alike.max() < n and same(fitted.data.iloc[first_alike[:n]], fitted.data):
            return fitted.data.iloc[first_alike[n:]].set_axis(frame.index)

        together = self.run(factor, both)
        data = together.data
        numbers = not (fitted.is_category or together.is_category)
        if numbers and together.width == fitted.width and not data[:n].equals(fitted.data):
            data = data + _correction(data, fitted.data, both).reshape(data.shape)
        if not same(data[:n], fitted.data):
            raise InputError(
                f"This needs the term {factor} on other values, but its value in one row depends "
                "on the other rows. Compute the term as a column of the data, and fit again."
            )
        return data[n:].set_axis(frame.index)


def with_levels(data: pd.Series, fitted: pd.Series, name: str) -> pd.Series:
    """Categories with the fitted levels, which must be all that they have."""
    labels = columns.labels(data)
    if unseen := [level for level in labels.cat.categories if level not in fitted.cat.categories]:
        raise InputError(f"The fitted data has no level {listing(unseen)} of {name!r}.")
    return labels.cat.set_categories(fitted.cat.categories)


def same(first: pd.Series | pd.DataFrame, second: pd.Series | pd.DataFrame) -> bool:
    """Whether two factors' data agree row by row, up to rounding."""
    if first.shape != second.shape:
        return False
    if any(data.ndim == 1 and columns.is_labels(data) for data in (first, second)):
        return first.astype(str).tolist() == second.astype(str).tolist()
    expected = second.to_numpy()
    rounding = _ROUNDING * np.abs(_finite(expected)).max(axis=0)
    return bool(np.isclose(first.to_numpy(), expected, 0, rounding, equal_nan=True).all())


def _correction(
    together: pd.Series | pd.DataFrame, fitted: pd.Series | pd.DataFrame, both: pd.DataFrame
) -> Array:
    """The linear map that takes the fitted rows back to their values, applied to all the rows."""
    n = len(fitted)
    x = _finite(np.column_stack([together, both.select_dtypes(float)]))
    standardised = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
    regressors = np.column_stack([np.ones(len(x)), standardised])
    gaps = _finite(fitted.to_numpy() - together[:n].to_numpy())
    coefficients, *_ = np.linalg.lstsq(regressors[:n], gaps, rcond=1e-10)
    return regressors @ coefficients


def _finite(values: Array) -> Array:
    """Zeros in place of missing and infinite values."""
    return np.nan_to_num(values, posinf=0, neginf=0)


def _is_plain_text(variable: pd.Series) -> bool:
    """Whether its labels are words with no order of their own, as a column of text gives."""
    if not columns.is_labels(variable) or variable.cat.ordered:
        return False
    levels = variable.cat.categories
    return levels.inferred_type == "string" and levels.is_monotonic_increasing
