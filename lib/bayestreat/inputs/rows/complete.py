"""Which rows are complete, and why none may be left."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs.rows import columns
from bayestreat.inputs.rows.evaluation import Value
from bayestreat.inputs.rows.values import Values, same
from bayestreat.inputs.terms import factors as terms
from bayestreat.inputs.terms import vetting
from bayestreat.inputs.terms.factors import Equation, Factor


def recorded(frame: pd.DataFrame, factors: Sequence[Factor]) -> Mask:
    """The rows that have every variable, except those whose gaps the factors fill."""
    keep = np.ones(len(frame), dtype=bool)
    needed = set()
    for factor in factors:
        needed |= set(factor.variables) - factor.filled
    for name in needed:
        keep &= frame[name].notna().to_numpy()
    return keep


def rows(frame: pd.DataFrame, equations: Sequence[Equation], among: Mask | None = None) -> Mask:
    """The rows on which every factor has a value. One outside all of a factor's bins has none."""
    factors = [factor for equation in equations for factor in equation.all_factors]
    keep = recorded(frame, factors)
    if among is not None:
        keep &= among
    if not keep.any() or not any(map(_can_be_missing, factors)):
        return keep
    positions = np.flatnonzero(keep)
    candidates = taken(frame, keep)
    for equation in equations:
        values = Values(candidates, equation.role)
        for factor in filter(_can_be_missing, equation.all_factors):
            keep[positions] &= has_value(factor, values.of(factor), candidates)
    return keep


def has_value(factor: Factor, value: Value, frame: pd.DataFrame) -> Mask:
    """The rows where a factor is not missing.

    A number such as log(-1) is undefined, not missing. Its row is kept here, and refused later.
    """
    lacking = pd.DataFrame(value.data).isna().any(axis="columns")
    if not value.is_category:
        lacking &= frame[factor.variables].isna().any(axis="columns")
    return ~lacking.to_numpy()


def taken(frame: pd.DataFrame, keep: Mask) -> pd.DataFrame:
    """Some rows, numbered from 0."""
    return (frame if keep.all() else frame[keep]).reset_index(drop=True)


def require_some(frame: pd.DataFrame, keep: Mask, case: str = "row") -> None:
    if keep.any():
        return
    empty = frame.columns[frame.isna().all()] if len(frame) else []
    cause = f"{listing(empty)} has no values" if len(empty) else f"no {case} is complete"
    raise InputError(f"There is nothing to fit: {cause}. Check {listing(frame.columns)}.")


def require_both_arms(
    frame: pd.DataFrame, keep: Mask, treatment: pd.Series, outcome: Sequence[str] = ()
) -> None:
    """Say why, if the treatment has two values and the complete rows have only one of them."""
    if treatment[keep].nunique() != 1 or treatment.nunique() != 2:
        return
    lost = treatment.notna() & (treatment != treatment[keep].dropna().iloc[0])
    level = columns.labels(treatment[lost]).cat.categories
    who = f"all {lost.sum():,} rows where {treatment.name!r} is {listing(level)}"
    lacking = [name for name, values in frame[lost].items() if values.isna().all()]
    lacking_outcome = [name for name in lacking if name in outcome]
    if lacking_outcome:
        raise InputError(
            f"The outcome {listing(lacking_outcome)} is missing in "
            f"{who}. A treatment effect needs the outcomes of the treated and of the untreated. "
            "An outcome that is seen only for the selected calls for a sample selection model, "
            "which is another model, and is not offered here. If the outcome is zero for them, "
            "fill it with 0 and use bt.mte."
        )
    if lacking:
        raise InputError(f"{listing(lacking)} is missing in {who}. Fill it in, or leave it out.")
    raise InputError(f"Some column is missing in each of {who}, so one arm has no complete row.")


def refuse_reading_other_rows(
    equation: Equation, frame: pd.DataFrame, order: Array, trouble: str
) -> None:
    """Refuse a factor, such as a lag, whose values change when the rows come in another order."""
    unknown = [f for f in equation.all_factors if not vetting.is_known(f, frame.columns)]
    unknown = [factor for factor in unknown if not _only_ranks(factor)]
    if not unknown:
        return
    frame = frame[terms.variables(unknown)]
    as_given = Values(frame, equation.role)
    reordered = Values(frame.iloc[order].reset_index(drop=True), equation.role)
    for factor in unknown:
        if not same(reordered.of(factor).data, as_given.of(factor).data.iloc[order]):
            raise InputError(
                f"{factor} in the {equation.role} formula reads other rows, {trouble}. Make the "
                "column first, within units if there are any, as in "
                "data.groupby('id')['x'].shift()."
            )


def refuse_reading_dropped_rows(equation: Equation, frame: pd.DataFrame) -> None:
    """Once some rows have been dropped, no factor may depend on a row's neighbours."""
    backwards = np.arange(len(frame))[::-1]
    refuse_reading_other_rows(equation, frame, backwards, "and some are dropped")


def _only_ranks(factor: Factor) -> bool:
    """A rank may break its ties by the order of the rows, and any order will do for that."""
    called = {terms.called(call) for call in factor.calls}
    return "rank" in called and called <= {"rank", "qcut", "cut", "C", "I"}


def _can_be_missing(factor: Factor) -> bool:
    """Whether a row can lack the factor although it has the factor's variables."""
    if factor.column is not None:
        return "levels" in factor.code
    return not factor.is_continuous
