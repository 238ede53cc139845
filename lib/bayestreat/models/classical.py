"""The classical estimates that are printed beside a posterior, and the doubts that they raise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayestreat.arrays import Array, Mask, cross_products
from bayestreat.errors import listing
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.matrices.spans import residuals
from bayestreat.inputs.moves import contrast
from bayestreat.inputs.selection import Selection

#: Maps signed indices to the first derivative of log F and minus the second.
Slopes = Callable[[Array], tuple[Array, Array]]


class Estimate(NamedTuple):
    """Coefficients and their covariance. If ``exists`` is false, they only point to infinity."""

    coefficients: Array
    covariance: Array
    exists: bool = True

    @property
    def se(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def probit_slopes(index: Array) -> tuple[Array, Array]:
    ratio = math.sqrt(2 / math.pi) / special.erfcx(-index / math.sqrt(2))  # φ / Φ, in both tails
    return ratio, ratio * (ratio + index)


def logit_slopes(index: Array) -> tuple[Array, Array]:
    miss = special.expit(-index)
    return miss, miss * (1 - miss)


def binary_ml(design: Design, d: Mask, slopes: Slopes = probit_slopes) -> Estimate:
    """Maximum likelihood by Newton's method, with the observed information.

    Under separation the curvature vanishes in one direction. The estimate is then marked as
    not existing, and its coefficients are that direction.
    """
    signed = design.basis
    signed *= np.where(d, 1.0, -1.0)[:, None]
    back, point = design.inverse_root, np.zeros(signed.shape[1])
    step = point
    for _ in range(100):
        score, curvature = slopes(signed @ point)
        information = cross_products(signed, curvature.clip(min=0))
        if np.linalg.eigvalsh(information)[0] < 1e-8:
            break
        step = np.linalg.solve(information, score @ signed)
        point = point + step
        if np.abs(step).max() < 1e-7:
            return Estimate(back @ point, back @ np.linalg.solve(information, back.T))
    return Estimate(back @ step, np.full((len(point), len(point)), math.nan), exists=False)


def naive_effects(
    y: Array,
    d: Mask,
    x: Array,
    z: Array,
    weight: Array | None = None,
    cluster: Array | None = None,
    count: Array | None = None,
) -> pd.DataFrame:
    """The treatment's coefficient by OLS and, given instruments ``z``, by 2SLS.

    Both control for ``x``. Standard errors are robust to heteroskedasticity (HC1) and to
    correlation within each ``cluster``, numbered from 0. A row may stand for ``count`` people,
    whose ``weight`` is then that of them all.
    """
    root = np.ones(len(y)) if weight is None else np.sqrt(weight)
    count = np.ones(len(y)) if count is None else count
    people = count.sum()
    units = people if cluster is None else cluster.max() + 1
    x = x * root[:, None]
    left = residuals(np.column_stack([y, d, z]) * root[:, None], x)
    outcome = left[:, 0]
    treatment = left[:, 1]
    instruments = _beyond_rounding(left[:, 2:], z * root[:, None])
    fitted = treatment - residuals(treatment, instruments)
    correction = (people - 1) / max(1, people - x.shape[1] - 1) * (1 + 1 / max(1, units - 1))
    rows = {}
    for name, lever in (("OLS", treatment), ("2SLS", fitted)):
        if lever @ lever > 1e-12:
            effect = lever @ outcome / (lever @ treatment)
            scores = lever * (outcome - effect * treatment)
            scores = scores / np.sqrt(count) if cluster is None else np.bincount(cluster, scores)
            rows[name] = effect, math.sqrt(correction * scores @ scores) / (lever @ treatment)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se"])


def instrument_weights(d: Mask, x: Array, z: Array) -> Array:
    """The weights h, of unit mean square, for which 2SLS is h'y / h'd; zeros if there are none."""
    left = residuals(np.column_stack([d, z]), x)
    treatment = left[:, 0]
    fitted = treatment - residuals(treatment, _beyond_rounding(left[:, 1:], z))
    if fitted @ fitted <= 1e-12:
        return np.zeros(len(d))
    return fitted / np.sqrt(np.mean(fitted**2))


def _beyond_rounding(left: Array, z: Array) -> Array:
    """Independent directions in what the controls ``left`` of the instruments ``z``."""
    lengths = np.linalg.norm(z, axis=0)
    directions, sizes, _ = np.linalg.svd(left / np.where(lengths > 0, lengths, 1), False)
    return directions[:, sizes > 1e-11]


def beside(classical: pd.DataFrame, predicted: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A report's table of OLS and 2SLS, and of the posterior of what 2SLS estimates."""
    own = predicted[["mean", "sd"]].set_axis(classical.columns, axis="columns")
    heading = "The instrument's own estimate (2SLS), and the model's for the same people"
    return {heading: pd.concat([classical, own])}


def naive_estimates(
    s: Selection,
    weight: Array | None = None,
    cluster: Array | None = None,
    count: Array | None = None,
) -> pd.DataFrame:
    """`naive_effects` for a cross-section."""
    return naive_effects(s.y, s.d, s.x.basis, s.excluded, weight, cluster, count)


WEAK_F = 10.0  # the rule of thumb of Staiger and Stock (1997)
_LEAST_PILE, _LEAST_SHARE = 5, 0.05  # of the rows, for one value to count as a mass
_RESTS = "so the effects rest largely on the assumed distribution of the errors."
NO_INSTRUMENT = f"No instrument is excluded from the outcome equation, {_RESTS}"


def separation(w: Design, d: Mask, ml: Estimate) -> list[str]:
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


def outcome_shape(y: Array, name: str) -> list[str]:
    """An outcome that is binary, or piles up at one value, has no smooth density."""
    values, counts = np.unique(y, return_counts=True)
    contradicts = "which contradicts the model's continuous errors."
    if len(values) == 2:
        return [f"{name!r} is binary, {contradicts}"]
    neighbours = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    # A pile is expected at zero or at an end. Elsewhere it takes twice the evidence, since
    # rounding offers many values a chance.
    is_natural = (values == 0) | (values == values[0]) | (values == values[-1])
    least = np.where(is_natural, 1, 2) * np.maximum(_LEAST_PILE, 2 * neighbours)
    piles = np.where((counts >= least) & (counts >= _LEAST_SHARE * len(y)), counts, 0)
    if not piles.any():
        return []
    share = piles.max() / len(y)
    return [f"{name!r} has a mass at {values[piles.argmax()]:zg} ({share:.0%}), {contradicts}"]


class Findings(NamedTuple):
    """What a Roy model's report says of its data."""

    warnings: list[str]
    notes: list[str]
    diagnostics: dict[str, float]


def findings(s: Selection, confounded: bool = True) -> Findings:
    """A waived refusal is already among the notes of ``s.rows``, and so gives no warning.

    A model that is not ``confounded`` has no need of an instrument.
    """
    warnings = separation(s.w, s.d, binary_ml(s.w, s.d))
    notes = []
    diagnostics = first_stage_strength(s)
    if diagnostics:
        f = diagnostics["first_stage_f"]
        names = listing(s.w.names[i] for i in s.instruments.columns)
        strength = f"{names}, robust first-stage F = {f:,.1f}"
        if f < WEAK_F and confounded:
            warnings.append(f"Weak instruments ({strength}, below {WEAK_F:.0f}), {_RESTS}")
        else:
            notes.append(f"Excluded instruments: {strength}.")
        notes.append(f"LATE is for those who switch when {contrast(s)}.")
    elif confounded and "no_instrument" not in s.rows.accepted:
        warnings.append(NO_INSTRUMENT)
    if "misfit" not in s.rows.accepted:
        shapes = outcome_shape(s.y, s.outcome)
        warnings += [f"{shape} bt.mte does not assume them." for shape in shapes]
    return Findings(warnings, notes, diagnostics)


def first_stage_strength(s: Selection) -> dict[str, float]:
    """The robust F, under its name among a fit's diagnostics; nothing without an instrument."""
    return {"first_stage_f": s.first_stage().f} if s.instruments.columns else {}
