"""Bounds by linear programme, after Manski (1990) and Mogstad, Santos and Torgovitsky (2018).

The instruments sort the rows into groups, and the groups' take-up rates cut resistance into
intervals. The unknowns are the mean of Y_0 and of Y_1 in each interval. Each group fixes two sums
of them, E[(1 - D) Y] and E[D Y], and each effect is another sum. Nothing here uses the prior, or
gives everyone's curves the same shape.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.optimize import linprog

from bayestreat.arrays import Array
from bayestreat.errors import InputError, warn
from bayestreat.inputs import options
from bayestreat.inputs.selection import instrument_names
from bayestreat.models.mte.study import Study

_MOST_GROUPS = 10
_ROWS_PER_CONTROL = 20  # in each group, when they are bins
_CURVES = {"y0": [1, 0], "y1": [0, 1], "mte": [-1, 1]}
_SIGNS = {"increasing": -1, "decreasing": 1}
_REJECTED = 3.0  # standard errors


def bounds(study: Study, lower: float | None, upper: float | None, monotone: Any) -> pd.DataFrame:
    """The least and the greatest value of each effect."""
    model, (low, high) = study.model, _limits(study, lower, upper)
    y, (group, ends) = (model.y - low) / (high - low), _groups(study)
    means, errors = np.transpose(
        [_adjusted(study, y, group == g) for g in np.unique(group)], (1, 2, 0)
    )
    p = means[0].clip(0, 1)
    cuts = np.unique([0, *p, 1])
    widths, taken = np.diff(cuts), cuts[1:] <= p[:, None]
    seen = linalg.block_diag(widths * ~taken, widths * taken)

    mean, share = np.average([y, model.d], axis=1, weights=model.weight)
    y0, y1 = linalg.block_diag(widths, widths)
    targets = {
        "ATE": (y1 - y0, 0.0),
        "ATT": (-y0 / share, mean / share),
        "ATUT": (y1 / (1 - share), -mean / (1 - share)),
    }
    if ends and (moved := widths * (taken[ends[0]] != taken[ends[1]])).any():
        targets["LATE"] = (np.kron([-1, 1], moved / moved.sum()), 0.0)
    shape = _shape(monotone, len(widths))
    found = _solve(seen, means[1:].ravel(), errors[1:].ravel(), shape, targets)
    return (high - low) * found


def _solve(
    seen: Array, values: Array, errors: Array, shape: Array, targets: dict[str, tuple[Array, float]]
) -> pd.DataFrame:
    """Find the least total miss of the moments, then each target's range among such fits.

    The unknowns lie in [0, 1]. After them come each moment's miss above, and its miss below.
    """
    count, unknowns = seen.shape
    slack = np.diag(errors + 1e-6 * errors.max() + 1e-9)
    miss = np.r_[np.zeros(unknowns), np.ones(2 * count)]
    rules = np.vstack([np.pad(shape, [(0, 0), (0, 2 * count)]), miss])

    def least(cost: Array, most_miss: float) -> Array:
        limits = [(0, 1)] * unknowns + [(0, None)] * (2 * count)
        ceiling = np.append(np.zeros(len(shape)), most_miss)
        found = linprog(cost, rules, ceiling, np.hstack([seen, slack, -slack]), values, limits)
        if not found.success:
            raise InputError(f"The bounds cannot be found: {found.message} Give tighter limits.")
        return found.x

    best = least(miss, 1e12)
    if (worst := best[unknowns:].max()) > _REJECTED:
        warn(
            f"The data contradict these bounds' assumptions: the nearest curves miss a mean by "
            f"{worst:.1f} standard errors. Drop monotone=, or doubt the instrument."
        )
    rows = {}
    for name, (loadings, offset) in targets.items():
        cost, allowed = np.pad(loadings, (0, 2 * count)), miss @ best * (1 + 1e-9)
        rows[name] = [offset + cost @ least(sign * cost, allowed) for sign in (1, -1)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper"])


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
    group = s.w.frame.groupby(names, observed=True).ngroup().to_numpy()
    sizes, needed = np.bincount(group), _ROWS_PER_CONTROL * (model.x.shape[1] + 1)
    if len(sizes) == 2 or (len(sizes) <= _MOST_GROUPS and sizes.min() >= needed / 4):
        values = s.w.frame[move.instrument]
        return group, [group[values == v][0] for v in (move.low, move.high) if len(names) == 1]
    # Bin the index that the instruments would give one typical row, which depends on them alone.
    typical = s.w.frame.drop(columns=names).iloc[np.abs(model.index).argmin()].to_dict()
    index = (s.w.with_values(typical) @ (s.w.inverse_root @ model.theta)).round(9)
    bins = np.clip(len(index) // needed, 2, _MOST_GROUPS)
    edges = np.quantile(index, np.arange(1, bins) / bins, method="lower")
    return np.searchsorted(edges, index), []


def _adjusted(study: Study, y: Array, rows: Array) -> tuple[Array, Array]:
    """One group's means of D, (1 - D) Y and D Y, moved by least squares to the whole sample's
    mean controls; and their standard errors."""
    model, d = study.model, study.model.d[rows]
    weight, values = model.weight[rows], np.column_stack([d, ~d * y[rows], d * y[rows]])
    weight = weight / weight.sum()
    centre = weight @ model.x[rows]
    x = model.x[rows] - centre
    solver = np.linalg.pinv((x.T * weight) @ x, rtol=1e-9, hermitian=True)
    lever = weight * (1 - x @ (solver @ centre))
    residuals = values - weight @ values - x @ (solver @ (x.T * weight) @ values)
    scores = [np.bincount(model.cluster[rows], lever * e) for e in residuals.T]
    return lever @ values, np.linalg.norm(scores, axis=1)
