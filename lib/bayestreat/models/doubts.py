"""Features of the data that make a fit doubtful. Each check returns its messages."""

import numpy as np

from bayestreat.arrays import Array, Mask
from bayestreat.errors import listing
from bayestreat.inputs.designs import Design
from bayestreat.inputs.instruments import contrast
from bayestreat.inputs.selection import Selection
from bayestreat.models import classical

WEAK_F = 10.0  # the rule of thumb of Staiger and Stock (1997)


def separation(w: Design, d: Mask, ml: classical.Estimate) -> list[str]:
    """Name the columns that predict the choice perfectly, given the result of `binary_ml`."""
    if ml.exists:
        return []
    spread = w.matrix.std(axis=0)
    yes, no = w.matrix[d], w.matrix[~d]
    guilty = (spread > 0) & ((yes.min(0) >= no.max(0)) | (no.min(0) >= yes.max(0)))
    if not guilty.any():
        pull = np.abs(ml.coefficients) * spread
        guilty = pull > 0.05 * pull.max()
    names = [name for name, named in zip(w.names, guilty, strict=True) if named]
    return [
        f"Separation: {listing(names)} predicts the choice perfectly for some rows. The maximum "
        "likelihood estimate does not exist, and only the prior keeps those coefficients finite."
    ]


def identification(w: Design, d: Mask, instruments: tuple[int, ...]) -> tuple[list[str], list[str]]:
    """Doubts and notes about the instruments, in that order."""
    rests = "so the effects rest largely on the assumed distribution of the errors."
    if not instruments:
        return [f"No instrument is excluded from the outcome equation, {rests}"], []
    f = classical.first_stage_f(d, w.matrix, instruments)
    strength = f"{listing(w.names[i] for i in instruments)}, first-stage F = {f:,.1f}"
    if f < WEAK_F:
        return [f"Weak instruments ({strength}, below {WEAK_F:.0f}), {rests}"], []
    return [], [f"Excluded instruments: {strength}."]


def outcome_shape(y: Array, name: str) -> list[str]:
    """An outcome that is binary, or piles up at zero or at one end, has no smooth density."""
    values, counts = np.unique(y, return_counts=True)
    contradicts = "which contradicts the model's continuous errors."
    if len(values) == 2:
        return [f"{name!r} is binary, {contradicts} gp_mte does not assume them."]
    for index in (0, len(values) - 1, *np.flatnonzero(values == 0)):
        beside = np.delete(counts, index)[max(0, index - 1) : index + 1]
        if counts[index] >= max(5, 0.05 * len(y), 2 * beside.max()):
            share = counts[index] / len(y)
            return [f"{name!r} has a mass at {values[index]:zg} ({share:.0%}), {contradicts}"]
    return []


def selection_model(s: Selection) -> tuple[list[str], list[str]]:
    """All the doubts and notes that apply to a Roy model's data, in that order."""
    weak, notes = identification(s.w, s.d, s.instruments)
    separated = separation(s.w, s.d, classical.binary_ml(s.w, s.d))
    if s.instruments:
        notes.append(f"LATE is for those who switch when {contrast(s)}.")
    return [*separated, *weak, *outcome_shape(s.y, s.outcome)], notes
