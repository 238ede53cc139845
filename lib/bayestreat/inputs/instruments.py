"""Moves of an instrument: the two values that define a LATE, and the shift that is a policy."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs.selection import Selection


@dataclass(frozen=True)
class Contrast:
    """Everybody's ``instrument`` moves from ``low`` to ``high``."""

    instrument: str
    low: Any
    high: Any

    def __str__(self) -> str:
        low, high = (f"{v:.4g}" if isinstance(v, Real) else repr(v) for v in (self.low, self.high))
        return f"{self.instrument} moves from {low} to {high}"

    def designs(self, selection: Selection) -> tuple[Array, Array]:
        """The treatment equation's basis before and after the move."""
        before, after = (_basis(selection, self.instrument, v) for v in (self.low, self.high))
        if np.array_equal(before, after):
            raise InputError(f"Nobody's choice changes when {self}. Give two distinct values.")
        return before, after


def names(selection: Selection) -> list[str]:
    """The variables of the treatment equation that the outcome equation lacks."""
    outcome = selection.x.equation.variables
    return [name for name in selection.w.equation.variables if name not in outcome]


def contrast(
    selection: Selection, instrument: str | None = None, low: Any = None, high: Any = None
) -> Contrast:
    """Fill in the defaults: the first instrument, and its quartiles or else its extremes."""
    instrument = _checked(selection, instrument)
    values = selection.w.frame[instrument]
    if isinstance(values.dtype, pd.CategoricalDtype):
        ends = values.cat.categories[[0, -1]].tolist()
    else:
        ends = [values.quantile(0.25, "lower"), values.quantile(0.75, "higher")]
        if ends[0] == ends[1]:
            ends = [values.min(), values.max()]
    return Contrast(instrument, ends[0] if low is None else low, ends[1] if high is None else high)


def under_policy(
    selection: Selection, instrument: str | None, shift: float | None, to: Any
) -> Array:
    """The treatment equation's basis once the instrument is shifted, or set to a value."""
    instrument = _checked(selection, instrument)
    if (shift is None) == (to is None):
        raise InputError("Describe the policy by exactly one of shift= and to=.")
    if shift is not None:
        values = selection.w.frame[instrument]
        if not isinstance(shift, Real) or not math.isfinite(shift):
            raise InputError(f"shift must be a finite number, not {shift!r}.")
        if isinstance(values.dtype, pd.CategoricalDtype):
            raise InputError(f"{instrument!r} holds labels, which cannot be shifted. Use to=.")
        to = values + shift
    after = _basis(selection, instrument, to)
    if np.array_equal(after, selection.w.basis):
        raise InputError("The policy changes nobody's choice. Give another shift= or to=.")
    return after


def _basis(selection: Selection, instrument: str, values: Any) -> Array:
    return selection.w.with_values({instrument: values}) @ selection.w.inverse_root


def _checked(selection: Selection, instrument: str | None) -> str:
    known = names(selection)
    if not known:
        raise InputError(
            "This needs an instrument: a variable in the treatment formula that is not in the "
            "outcome formula. Add one and fit again."
        )
    if instrument is not None and instrument not in known:
        raise InputError(f"{instrument!r} is not an instrument. Choose from {listing(known)}.")
    return instrument or known[0]
