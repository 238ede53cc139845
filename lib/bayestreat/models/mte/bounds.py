"""Bounds by linear programme, after Manski (1990) and Mogstad, Santos and Torgovitsky (2018).

The instruments sort the rows into groups, and the groups' take-up rates cut resistance into
intervals. The unknowns are the mean of Y_0 and of Y_1 in each interval. Each group fixes two sums
of them, E[(1 - D) Y] and E[D Y], and each effect is another sum. Nothing here uses the prior, or
gives everyone's curves the same shape.

The controls change who falls in which interval, so a curve that is monotone for everyone need not
be so on average. Each stratum of the controls' part of the index therefore has its own programme.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special
from scipy.optimize import linprog

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, warn
from bayestreat.inputs import options
from bayestreat.inputs.moves import instrument_names
from bayestreat.models.mte.effects import EFFECTS
from bayestreat.models.mte.study import Study, index_at, instrument_values, typical_row

_MOST_GROUPS = 10  # values of the instruments, and strata of the controls
_ROWS_PER_CONTROL = 10  # in each group of each stratum
_CURVES = {"y0": [1, 0], "y1": [0, 1], "mte": [-1, 1]}
_SIGNS = {"increasing": -1, "decreasing": 1}
_FALSE_ALARM = 0.005  # shared among all the means


def bounds(study: Study, lower: float | None, upper: float | None, monotone: Any) -> pd.DataFrame:
    """The least and the greatest value of each effect."""
    model, (low, high) = study.model, _limits(study, lower, upper)
    y, (group, ends) = (model.y - low) / (high - low), _groups(study)
    stratum, totals, misses = _strata(study, group), np.zeros((4, 3)), []
    for rows in (stratum == s for s in np.unique(stratum)):
        found, missed = _within(study, y, rows, group, ends, monotone)
        totals += model.weight[rows].sum() * found
        misses += [*missed]
    if (worst := max(misses)) > -special.ndtri(_FALSE_ALARM / len(misses)):
        warn(
            f"The data contradict these bounds' assumptions: the nearest curves miss a mean by "
            f"{worst:.1f} standard errors. Drop monotone=, or doubt the instrument."
        )
    if monotone and not np.ptp(stratum) and np.ptp(model.r):
        warn(
            "There are too few rows to form strata of the controls, so these bounds need the "
            "curves to be monotone when people with different controls are pooled."
        )
    kept = np.abs(totals[:, 2]) > 1e-9
    limits = np.sort((high - low) * totals[kept, :2] / totals[kept, 2:])
    return pd.DataFrame(limits, pd.Index(EFFECTS)[kept], ["lower", "upper"])


def _within(
    study: Study, y: Array, rows: Mask, group: Array, ends: list[int], monotone: Any
) -> tuple[Array, Array]:
    """For each effect in one stratum, its group's least and greatest total gain and its share;
    and by how many standard errors the nearest curves miss each mean."""
    model, weight = study.model, study.model.weight[rows]
    centre = weight @ model.x[rows] / weight.sum()
    adjusted = [_adjusted(study, y, rows & (group == g), centre) for g in np.unique(group)]
    means, errors = np.transpose(adjusted, (1, 2, 0))
    p = means[0].clip(0, 1)
    cuts = np.unique([0, *p, 1])
    widths, taken = np.diff(cuts), cuts[1:] <= p[:, None]
    seen = linalg.block_diag(widths * ~taken, widths * taken)

    mean, share = np.average([y[rows], model.d[rows]], axis=1, weights=weight)
    y0, y1 = linalg.block_diag(widths, widths)
    moved = widths * (1.0 * taken[ends[1]] - taken[ends[0]]) if ends else 0 * widths
    targets = np.array([y1 - y0, -y0, y1, np.kron([-1, 1], moved)])
    shape = _shape(monotone, len(widths))
    ranges, missed = _solve(seen, means[1:].ravel(), errors[1:].ravel(), shape, targets)
    gains = ranges + np.array([0, mean, -mean, 0])[:, None]
    return np.column_stack([gains, [1, share, 1 - share, moved.sum()]]), missed


def _solve(
    seen: Array, values: Array, errors: Array, shape: Array, targets: Array
) -> tuple[Array, Array]:
    """Find the least total miss of the means, then each target's range among such fits.

    The unknowns lie in [0, 1]. After them come each mean's miss above, and its miss below.
    """
    count, unknowns = seen.shape
    miss = np.r_[np.zeros(unknowns), np.ones(2 * count)]
    rules = np.vstack([np.pad(shape, [(0, 0), (0, 2 * count)]), miss])
    fitted = np.hstack([seen, np.diag(errors), -np.diag(errors)])

    def least(cost: Array, most_miss: float) -> Array:
        limits = [(0, 1)] * unknowns + [(0, None)] * (2 * count)
        ceiling = np.append(np.zeros(len(shape)), most_miss)
        found = linprog(cost, rules, ceiling, fitted, values, limits, method="highs")
        if not found.success:
            raise InputError(f"The bounds cannot be found: {found.message} Give tighter limits.")
        return found.x

    best = least(miss, 1e12)
    costs, allowed = np.pad(targets, [(0, 0), (0, 2 * count)]), miss @ best * (1 + 1e-6)
    ranges = [[cost @ least(sign * cost, allowed) for sign in (1, -1)] for cost in costs]
    return np.array(ranges), best[unknowns:].reshape(2, -1).sum(axis=0)


def _limits(study: Study, lower: float | None, upper: float | None) -> tuple[float, float]:
    s = study.survey.selection
    low = s.y.min() if lower is None else options.finite("lower", lower)
    high = s.y.max() if upper is None else options.finite("upper", upper)
    if not low <= s.y.min() < s.y.max() <= high:
        raise InputError(
            f"lower and upper must enclose {s.outcome!r}, which runs from {s.y.min():g} to "
            f"{s.y.max():g}. For tighter limits, clip the outcome and fit again."
        )
    return low, high


def _shape(monotone: Any, intervals: int) -> Array:
    """Rows whose product with the unknowns must not be positive."""
    stated = {"mte": monotone} if isinstance(monotone, str) else monotone
    if not isinstance(stated, Mapping | None):
        raise InputError(
            "monotone must be 'increasing' or 'decreasing' for the MTE, or a dict such as "
            f"{{'y0': 'decreasing', 'y1': 'decreasing'}}; not {monotone!r}."
        )
    steps, rows = np.diff(np.eye(intervals), axis=0), [np.empty((0, 2 * intervals))]
    for curve, direction in (stated or {}).items():
        sign = _SIGNS[options.one_of("A monotone direction", direction, list(_SIGNS))]
        weights = _CURVES[options.one_of("A monotone curve", curve, list(_CURVES))]
        rows.append(sign * np.kron(weights, steps))
    return np.vstack(rows)


def _groups(study: Study) -> tuple[Array, list[int]]:
    """Each row's group; and the LATE's two, if groups are the values of a lone instrument."""
    s, model, move = study.survey.selection, study.model, study.move
    names = instrument_names(s)
    instruments = instrument_values(s)
    group = instruments.groupby(names, observed=True, dropna=False).ngroup().to_numpy()
    sizes, needed = np.bincount(group), _ROWS_PER_CONTROL * (model.x.shape[1] + 1)
    if len(sizes) == 2 or (len(sizes) <= _MOST_GROUPS and sizes.min() >= needed):
        values = instruments[move.instrument]
        return group, [group[values == v][0] for v in (move.low, move.high) if len(names) == 1]
    # Bin the index that the instruments would give one typical row, which depends on them alone.
    row = typical_row(s.w, model.theta)
    held = {name: values.iloc[row] for name, values in s.w.frame.items() if name not in names}
    jumps = {name: instruments[name] for name in names if name not in s.w.frame}
    index = index_at(s.w, model.theta, held | jumps).round(9)
    # The gaps between neighbouring bins must stay well above their sampling error.
    bins = int(np.clip(np.cbrt(len(index) / needed), 2, _MOST_GROUPS))
    return _binned(index, bins), []


def _strata(study: Study, group: Array) -> Array:
    """As many as leave enough rows in every group of each."""
    needed = _ROWS_PER_CONTROL * (study.model.x.shape[1] + 1)
    for count in range(_MOST_GROUPS, 1, -1):
        stratum = _binned(study.model.r, count)
        cells = np.bincount(stratum * (group.max() + 1) + group)
        if (cells >= needed).sum() == (stratum.max() + 1) * (group.max() + 1):
            return stratum
    return 0 * group


def _binned(values: Array, bins: int) -> Array:
    """Quantile bins, numbered from 0 without gaps. Tied values go by the middle of their run."""
    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    middle = (np.cumsum(ties) - ties / 2) / len(values)
    return np.unique((bins * middle).astype(int), return_inverse=True)[1][position]


def _adjusted(study: Study, y: Array, rows: Mask, centre: Array) -> tuple[Array, Array]:
    """Some rows' means of D, (1 - D) Y and D Y, moved by least squares to the controls at
    ``centre``; and their standard errors, which are never less than one row's worth."""
    model, d = study.model, study.model.d[rows]
    weight, values = model.weight[rows], np.column_stack([d, ~d * y[rows], d * y[rows]])
    weight = weight / weight.sum()
    own = weight @ model.x[rows]
    x = model.x[rows] - own
    variances, axes = np.linalg.eigh((x.T * weight) @ x)
    # A direction in which the rows barely vary would be a long extrapolation, so it is left out.
    axes = axes[:, variances > 1e-3] / np.sqrt(variances[variances > 1e-3])
    x = x @ axes
    lever = weight * (1 + x @ ((centre - own) @ axes))
    residuals = values - weight @ values - x @ ((x.T * weight) @ values)
    spread = np.sqrt([study.survey.variance(lever * e, rows) for e in residuals.T])
    return lever @ values, np.maximum(spread, np.ptp(y) / len(d))
