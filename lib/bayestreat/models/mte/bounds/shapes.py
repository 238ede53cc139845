"""What a monotone curve adds to the bounds.

Two groups with take-up p < q reveal a curve's mean over resistances from p to q. If it falls, it
is at least that below p, where Y_0 is never seen, and at most that above q, where Y_1 is not.

The controls change who has which resistance at the margin, so a curve that is monotone for
everybody need not be so on average. Each stratum of their part of the index is taken separately.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.inputs.surveys import Survey
from bayestreat.models.mte.bounds import means
from bayestreat.models.mte.bounds.estimates import ZERO, Estimate
from bayestreat.models.mte.bounds.groups import Sample, binned
from bayestreat.models.mte.bounds.means import Means

_CURVES = {"y0": [0], "y1": [1], "mte": [0, 1]}  # with the arms whose means each one bounds
_DIRECTIONS = ["increasing", "decreasing"]
_MIN_STRATA = 3  # fewer would leave much of the controls' variation inside each
_MAX_STRATA = 10
_STRONG = 4  # standard errors of a rise in take-up, from which a ratio to it is nearly normal
_AMPLE = 8  # the same, in a typical stratum, so that few fall short of `_STRONG`


class Side(NamedTuple):
    """The upper or the lower bound on the mean of one arm's potential outcome."""

    arm: int
    is_upper: bool


@dataclass(frozen=True, eq=False)
class Stratum:
    """Its share of people, and its means under two or three groups in order of take-up."""

    share: Estimate
    groups: list[Means]


def read_directions(monotone: object) -> dict[str, str]:
    """Each curve that is said to be monotone, with its direction."""
    if monotone is None:
        return {}
    stated = {"mte": monotone} if isinstance(monotone, str) else monotone
    if not isinstance(stated, Mapping):
        raise InputError(
            "monotone must be 'increasing' or 'decreasing' for the MTE, or a dict such as "
            f"{{'y0': 'decreasing', 'y1': 'decreasing'}}; not {monotone!r}."
        )
    directions = {}
    for curve, direction in stated.items():
        name = options.one_of("A monotone curve", curve, list(_CURVES))
        directions[name] = options.one_of("A monotone direction", direction, _DIRECTIONS)
    return directions


def worst_case(group: Means, arm: int, limit: float) -> Estimate:
    """E[Y_j], if it were at ``limit`` for everybody who is in the other arm."""
    return group.totals[arm] + group.shares[1 - arm] * Estimate(limit)


def stratified(sample: Sample, groups: list[Means]) -> list[Stratum]:
    """As many strata as the first stage can bear, each with the end groups and the middle one."""
    survey = sample.survey
    order = np.argsort([group.take_up.value for group in groups], kind="stable")
    chosen = order[np.unique([0, len(order) // 2, len(order) - 1])]
    rise = groups[chosen[-1]].take_up - groups[chosen[0]].take_up
    error = rise.standard_error(survey)
    by_strength = (rise.value / (_AMPLE * error)) ** 2 if error else _MAX_STRATA
    by_size = np.bincount(sample.group, survey.count)[chosen].min() / sample.least_group
    count = int(np.clip(min(by_strength, by_size), _MIN_STRATA, _MAX_STRATA))
    stratum = binned(sample.r, survey.count, count)
    masks = (stratum == number for number in range(stratum.max() + 1))
    return [
        Stratum(means.share_of(survey, rows), means.by_group(sample, rows, chosen))
        for rows in masks
    ]


def monotone_bounds(
    survey: Survey, strata: list[Stratum], curve: str, direction: str, limits: tuple[float, float]
) -> dict[Side, list[Estimate]]:
    """For each side that the curve tightens, a bound from each partner of the end group.

    A stratum in which the two cannot be told apart has only its worst case. An arm of which the
    end group hides nothing needs no bound.
    """
    found: dict[Side, list[Estimate]] = {}
    for arm in _CURVES[curve]:
        ends = [stratum.groups[-1 if arm else 0] for stratum in strata]
        if not any(end.shares[1 - arm].value for end in ends):
            continue
        is_upper = (direction == "decreasing") != (curve == "y0")
        totals = [ZERO] * (len(strata[0].groups) - 1)
        for stratum in strata:
            end, *partners = stratum.groups[::-1] if arm else stratum.groups
            for position, partner in enumerate(partners):
                low, high = (partner, end) if arm else (end, partner)
                if _are_apart(survey, low, high):
                    bound = _extended(end, arm, curve, _curve_mean(low, high, curve))
                else:
                    bound = worst_case(end, arm, limits[is_upper])
                totals[position] += stratum.share * bound
        found[Side(arm, is_upper)] = totals
    return found


def slack(survey: Survey, strata: list[Stratum], curve: str, direction: str) -> Estimate:
    """How far the curve runs in ``direction`` between two stretches where the data reveal it.

    Each difference is multiplied by both stretches' widths, so that no ratio is needed.
    """
    rises = ZERO
    for stratum in strata:
        low = stratum.groups[0]
        middle = stratum.groups[1]
        high = stratum.groups[-1]
        if curve == "mte" and _are_apart(survey, low, middle) and _are_apart(survey, middle, high):
            first = _stretch(low, middle, curve)
            second = _stretch(middle, high, curve)
        elif curve == "y0" and _are_apart(survey, low, high):
            first = _stretch(low, high, curve)
            second = _Stretch(high.totals[0], high.shares[0])
        elif curve == "y1" and _are_apart(survey, low, high):
            first = _Stretch(low.totals[1], low.shares[1])
            second = _stretch(low, high, curve)
        else:
            continue
        rises += stratum.share * (second.area * first.width - first.area * second.width)
    return rises if direction == "increasing" else -rises


class _Stretch(NamedTuple):
    """The area under a curve, over an interval of resistance."""

    area: Estimate
    width: Estimate


def _stretch(low: Means, high: Means, curve: str) -> _Stretch:
    width = high.take_up - low.take_up
    if curve == "y0":
        return _Stretch(low.totals[0] - high.totals[0], width)
    if curve == "y1":
        return _Stretch(high.totals[1] - low.totals[1], width)
    return _Stretch(high.outcome - low.outcome, width)


def _curve_mean(low: Means, high: Means, curve: str) -> Estimate:
    area, width = _stretch(low, high, curve)
    return area / width


def _extended(end: Means, arm: int, curve: str, value: Estimate) -> Estimate:
    """E[Y_j], if the curve stayed at ``value`` for those whom ``end`` leaves in the other arm."""
    if curve != "mte":
        return end.totals[arm] + end.shares[1 - arm] * value
    return end.outcome + (Estimate(arm) - end.take_up) * value


def _are_apart(survey: Survey, low: Means, high: Means) -> bool:
    rise = high.take_up - low.take_up
    return low.overlaps and high.overlaps and rise.value > _STRONG * rise.standard_error(survey)
