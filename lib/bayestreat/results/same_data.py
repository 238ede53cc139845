"""Whether fits describe the same responses of the same people, as a Bayes factor needs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayestreat.errors import InputError
from bayestreat.results.fit import Fit

_MAX_DUPLICATED_SHARE = 0.5  # with more repeated rows, equal values could be different people's


def require(fits: Mapping[str, Fit]) -> None:
    """Refuse fits that are not all of the same data."""
    (first, reference), *others = fits.items()
    for name, fit in others:
        both = f"{first!r} ({reference.rows}) and {name!r} ({fit.rows})"
        if not _same_responses(reference, fit):
            raise InputError(
                f"{both} describe different data, so their marginal likelihoods cannot be "
                "compared. Use the same responses, in the same units, and drop incomplete rows "
                "before fitting."
            )
        if not _same_rows(reference, fit):
            raise InputError(
                f"{both} seem to be of different rows, so their marginal likelihoods cannot be "
                "compared. Drop the rows that any model lacks, and fit each to that one frame."
            )


def _same_responses(first: Fit, second: Fit) -> bool:
    """Whether each response has the same values, in any order."""
    if len(first.observed) != len(second.observed):
        return False
    for ours, theirs in zip(first.observed.values(), second.observed.values(), strict=True):
        a = np.sort(np.ravel(ours).astype(float))
        b = np.sort(np.ravel(theirs).astype(float))
        if a.shape != b.shape or not np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True):
            return False
    return True


def _same_rows(first: Fit, second: Fit) -> bool:
    """Different people can have equal counts of 0 and 1, so a discrete response proves little."""
    ours = first._variables()
    theirs = second._variables()
    if ours is None or theirs is None:
        return True
    a = _responses(first)
    b = _responses(second)
    if _tell_rows_apart(a):
        return True
    shared = [name for name in ours if name in theirs]
    if a.index.equals(b.index) and np.allclose(a, b):
        # Any two samples agree once they are sorted by the response and numbered anew.
        if not _is_sorted(a) or not shared:
            return True
        if any(_same_pattern(ours[name], theirs[name]) for name in shared):
            return True
    elif _agree_by_label(a, b) or (np.allclose(a, b) and not _is_sorted(a)):
        return True

    # Neither labels nor order show that the rows are the same, so their contents must.
    a = pd.concat([a.reset_index(drop=True), ours[shared]], axis="columns")
    b = pd.concat([b.reset_index(drop=True), theirs[shared]], axis="columns")
    is_nested = len(shared) == min(ours.shape[1], theirs.shape[1])
    return (is_nested or _tell_rows_apart(a)) and np.array_equal(_contents(a), _contents(b))


def _same_pattern(first: pd.Series, second: pd.Series) -> bool:
    """Whether the same rows have equal values in both columns, whatever their units."""
    first_codes, _ = first.factorize()
    second_codes, _ = second.factorize()
    return np.array_equal(first_codes, second_codes)


def _responses(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(np.column_stack(list(fit.observed.values())), fit.rows.labels, dtype=float)


def _tell_rows_apart(frame: pd.DataFrame) -> bool:
    return frame.duplicated().mean() < _MAX_DUPLICATED_SHARE


def _agree_by_label(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    if a.index.has_duplicates or set(a.index) != set(b.index):
        return False
    return np.allclose(a, b.loc[a.index])


def _is_sorted(responses: pd.DataFrame) -> bool:
    """Whether equal responses stand together, or nearly so."""
    changes = (np.diff(responses, axis=0) != 0).any(axis=1).sum()
    return changes < 2 * len(responses.drop_duplicates())


def _contents(frame: pd.DataFrame) -> np.ndarray:
    """A hash of each row, in an order that does not depend on the frame's."""
    return np.sort(pd.util.hash_pandas_object(frame, index=False).to_numpy())
