"""Each effect's bounds, and limits beyond them that allow for sampling error.

The group with the least take-up hides the least of Y_0, and that with the most, of Y_1. Putting
what they hide at the outcome's limits bounds E[Y_0] and E[Y_1], and so the ATE, ATT and ATUT.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bayestreat.errors import InputError, warn
from bayestreat.inputs import options
from bayestreat.inputs.surveys import Survey
from bayestreat.models.mte.bounds import means, shapes
from bayestreat.models.mte.bounds.estimates import Estimate
from bayestreat.models.mte.bounds.groups import Sample, grouped
from bayestreat.models.mte.bounds.means import Means
from bayestreat.models.mte.bounds.shapes import Side
from bayestreat.models.mte.study import Study

_FALSE_ALARM = 0.001  # of each test; a call makes four, and two or three for each monotone curve
_RIVAL = 0.01  # a group could have been the end one, unless a test of this size says otherwise


class Row(NamedTuple):
    """The estimated bounds ``least`` and ``greatest``, inside their limits."""

    lower: float
    upper: float
    least: float
    greatest: float


class Candidate(NamedTuple):
    """A bound, and among how many like it the data chose. Those share the chance of an error."""

    bound: Estimate
    choices: int


Candidates = dict[Side, list[Candidate]]


def bounds(
    study: Study, lower: float | None, upper: float | None, monotone: object, level: float = 0.95
) -> pd.DataFrame:
    """The table of `MTEFit.bounds`."""
    low, high = _limits(study.survey, lower, upper)
    directions = shapes.read_directions(monotone)
    tail = (1 - options.fraction("level", level)) / 2
    sample = grouped(study)
    survey = sample.survey
    limits = low - sample.centre, high - sample.centre
    everybody = np.ones(len(sample.y), dtype=bool)
    groups = means.by_group(sample, everybody, range(sample.group.max() + 1))
    observed = means.observed(sample, everybody)

    _check_instrument(sample, groups, low, high)
    worst_cases = _worst_cases(survey, groups, limits)
    rows = _averages(survey, observed, worst_cases, tail)
    if directions and len(groups) > 1:
        candidates = _with_monotone(sample, groups, worst_cases, directions, limits)
        tighter = _averages(survey, observed, candidates, tail)
        rows = {name: _inside(tighter[name], row) for name, row in rows.items()}
    if sample.move:
        before, after = (groups[number] for number in sample.move)
        if before.overlaps and after.overlaps:
            rows["LATE"] = _late(survey, before, after, tail)
    table = pd.DataFrame(list(rows.values()), index=list(rows))
    return table.clip(low - high, high - low)


def _default_limits(survey: Survey) -> tuple[float, float]:
    """The outcome's stated limits, and its observed ends where it has none."""
    y = survey.selection.y
    low, high = survey.limits or (-math.inf, math.inf)
    return float(y.min() if math.isinf(low) else low), float(y.max() if math.isinf(high) else high)


def _limits(survey: Survey, lower: float | None, upper: float | None) -> tuple[float, float]:
    s = survey.selection
    low, high = _default_limits(survey)
    wrong = []
    if lower is not None:
        low = options.finite("lower", lower)
        if low > s.y.min():
            wrong.append(f"lower={low:g}")
    if upper is not None:
        high = options.finite("upper", upper)
        if high < s.y.max():
            wrong.append(f"upper={high:g}")
    if wrong:
        raise InputError(
            f"The limits must enclose {s.outcome!r}, which runs from {s.y.min():g} to "
            f"{s.y.max():g}; not {' and '.join(wrong)}. For tighter limits, clip the outcome and "
            "fit again."
        )
    return low, high


def _worst_cases(survey: Survey, groups: list[Means], limits: tuple[float, float]) -> Candidates:
    """Manski's bounds on each arm's mean, from the group that hides the least of it."""
    found = {}
    for arm in (0, 1):
        hidden = [group.shares[1 - arm] for group in groups]
        best = int(np.argmin([share.value for share in hidden]))
        rivals = sum(not (hidden[best] - share).is_negative(survey, _RIVAL) for share in hidden)
        for is_upper in (False, True):
            bound = shapes.worst_case(groups[best], arm, limits[is_upper])
            found[Side(arm, is_upper)] = [Candidate(bound, rivals)]
    return found


def _with_monotone(
    sample: Sample,
    groups: list[Means],
    worst_cases: Candidates,
    directions: dict[str, str],
    limits: tuple[float, float],
) -> Candidates:
    """The worst cases, and the bounds from each monotone curve that the data do not contradict."""
    survey = sample.survey
    strata = shapes.stratified(sample, groups)
    found = {side: list(candidates) for side, candidates in worst_cases.items()}
    for curve, direction in directions.items():
        added = shapes.monotone_bounds(survey, strata, curve, direction, limits)
        slacks = [shapes.slack(survey, strata, curve, direction)]
        for side, estimates in added.items():
            opposite = worst_cases[Side(side.arm, not side.is_upper)][0].bound
            gap = estimates[-1] - opposite
            slacks.append(gap if side.is_upper else -gap)
        if any(slack.is_negative(survey, _FALSE_ALARM) for slack in slacks):
            warn(
                f"The data contradict monotone=, which says that {curve!r} is {direction}. The "
                "bounds do not assume it."
            )
            continue
        for side, estimates in added.items():
            choices = worst_cases[side][0].choices * len(estimates)
            found[side] += [Candidate(bound, choices) for bound in estimates]
    return found


def _averages(
    survey: Survey, observed: Means, candidates: Candidates, tail: float
) -> dict[str, Row]:
    """The ATE, ATT and ATUT, each from the tightest of its candidates on either side."""

    def effects(is_upper: bool) -> dict[str, list[Candidate]]:
        y0 = candidates[Side(0, not is_upper)]
        y1 = candidates[Side(1, is_upper)]
        y = observed.outcome
        untreated, treated = observed.shares
        return {
            "ATE": [
                Candidate(b.bound - a.bound, a.choices * b.choices) for a, b in product(y0, y1)
            ],
            "ATT": [Candidate((y - a.bound) / treated, a.choices) for a in y0],
            "ATUT": [Candidate((b.bound - y) / untreated, b.choices) for b in y1],
        }

    def margin(candidate: Candidate) -> float:
        return candidate.bound.margin(survey, tail / candidate.choices)

    below = effects(is_upper=False)
    above = effects(is_upper=True)
    return {
        name: Row(
            lower=max(c.bound.value - margin(c) for c in below[name]),
            upper=min(c.bound.value + margin(c) for c in above[name]),
            least=max(c.bound.value for c in below[name]),
            greatest=min(c.bound.value for c in above[name]),
        )
        for name in below
    }


def _inside(tighter: Row, widest: Row) -> Row:
    """Estimated bounds that cross by chance meet at one point, which the worst cases allow."""
    if tighter.least <= tighter.greatest:
        return tighter
    middle = (tighter.least + tighter.greatest) / 2
    point = float(np.clip(middle, widest.least, widest.greatest))
    return Row(min(tighter.lower, point), max(tighter.upper, point), point, point)


def _late(survey: Survey, before: Means, after: Means, tail: float) -> Row:
    """Wald's estimate, within the effects that Anderson and Rubin's test does not reject."""
    gain = after.outcome - before.outcome
    rise = after.take_up - before.take_up
    if not rise.value:
        return Row(-math.inf, math.inf, -math.inf, math.inf)
    wald = gain.value / rise.value
    strength = abs(rise.value) - rise.margin(survey, tail)
    if strength <= 0:
        return Row(-math.inf, math.inf, wald, wald)

    def margin(effect: float) -> float:
        return (gain - rise * Estimate(effect)).margin(survey, tail)

    # By the triangle inequality, the test rejects every effect further than this from Wald's.
    reach = margin(wald) / strength

    def excess(step: float) -> float:
        return abs(rise.value * reach * step) - margin(wald + reach * step)

    lower = wald + reach * brentq(excess, -2, 0)
    upper = wald + reach * brentq(excess, 0, 2)
    return Row(lower, upper, wald, wald)


def _check_instrument(sample: Sample, groups: list[Means], low: float, high: float) -> None:
    """Those who switch between the two end groups must have mean outcomes within the limits."""
    survey = sample.survey
    usable = sorted((g for g in groups if g.overlaps), key=lambda group: group.take_up.value)
    if len(usable) < 2:
        return
    tail = _FALSE_ALARM / math.comb(len(usable), 2)
    for arm, (more, fewer) in enumerate([(usable[0], usable[-1]), (usable[-1], usable[0])]):
        total = more.totals[arm] - fewer.totals[arm]
        switchers = more.shares[arm] - fewer.shares[arm]
        least, greatest = (switchers * Estimate(limit - sample.centre) for limit in (low, high))
        if any(slack.is_negative(survey, tail) for slack in (total - least, greatest - total)):
            cause = (
                "The data contradict the instruments: those whom they move would have a mean "
                f"{('untreated', 'treated')[arm]} outcome outside {low:g} to {high:g}. They may "
                "affect the outcome directly, need more controls, or move some people the other "
                "way. The bounds and the fit both assume that they do not."
            )
            if "misfit" not in survey.selection.rows.accepted:
                raise InputError(
                    f"{cause} If the outcome can go further, pass lower= and upper=. To see the "
                    "bounds all the same, fit again with accept='misfit'."
                )
            warn(cause)
            return
