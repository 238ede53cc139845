"""What a fit reports, each as a row that is linear in (1, c, b_0, b_1, θ's error)."""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy import special

from bayestreat.arrays import Array, Mask
from bayestreat.models.gp.effects import Shift, take_up
from bayestreat.models.mte.study import Study
from bayestreat.textbook import mte
from bayestreat.textbook.mte import TERMS

EFFECTS = ["ATE", "ATT", "ATUT", "LATE"]
_STEP = 1e-4  # of the index, to differentiate a policy


def averages(study: Study, weights: Iterable[Array]) -> list[dict[str, Array]]:
    """The four effects among the rows, counted in proportion to each of the ``weights``."""
    model, designs, found = study.model, study.move.designs(study.survey.selection), []
    for weight in weights:
        everybody, treated = mte.everybody(model, weight), _takers(study, weight, model.w)
        groups = everybody, treated, everybody - treated, compliers(study, weight, *designs)
        found.append({name: _effect(study, g) for name, g in zip(EFFECTS, groups, strict=True)})
    return found


def averages_by(study: Study, parts: dict[Hashable, Mask]) -> dict[Hashable, dict[str, Array]]:
    found = averages(study, (study.model.weight * rows for rows in parts.values()))
    return dict(zip(parts, found, strict=True))


def compliers(study: Study, weight: Array, before: Array, after: Array) -> Array:
    """The group whose choice differs, in either direction, between two designs of the probit."""
    signed = weight * np.sign(after @ study.model.theta - before @ study.model.theta)
    return _takers(study, signed, after) - _takers(study, signed, before)


def net_takers(study: Study, w: Array, index: Array | None = None) -> Array:
    """Those who join the treated, less those who leave, when the probit's design becomes ``w``."""
    model = study.model
    return _takers(study, model.weight, w, index) - _takers(study, model.weight, model.w)


def shifted(study: Study, shift: Shift) -> Array:
    """The net takers under a policy that moves the propensities themselves."""
    model, now = study.model, study.propensity
    steps = (special.ndtr(model.index + h) - special.ndtr(model.index) for h in (0, _STEP))
    share = model.weight / model.weight.sum()
    new, nudged = (_index(take_up(shift, (now + step).clip(max=1), share)) for step in steps)
    # A rule with a threshold has no slope there; a row that the nudge takes across counts as flat.
    slope = np.where(np.abs(nudged - new) < 100 * _STEP, (nudged - new) / _STEP, 0)
    return net_takers(study, slope[:, None] * model.w, new)


def changes(study: Study, group: Array) -> list[Array]:
    """A group's size and its total gain, both per head of the population, and its effect."""
    gain, size = group / study.model.weight.sum()
    return [size, gain, _effect(study, group)]


def gains(study: Study, lower: Array, upper: Array) -> Array:
    """The MTE at the mean controls, at points or averaged over intervals of resistance."""
    rows, r = _blank(study, len(lower)), np.zeros(len(lower))
    if (upper - lower < 1e-7).all():
        tau = mte.terms(_index((lower + upper) / 2), r)
    else:
        low, high = (u[:, None] * mte.averages(_index(u), r, True) for u in (lower, upper))
        tau = (high - low) / (upper - lower)[:, None]
    rows[:, 1 + TERMS : 1 + 2 * TERMS] = tau
    return rows


def outcome_means(study: Study) -> Array:
    """E[Y_0] and E[Y_1]. The controls and their rank are centred, so only constants remain."""
    rows = _blank(study, 2)
    rows[:, 1] = rows[1, 1 + TERMS] = 1
    return rows


def _takers(study: Study, weight: Array, w: Array, index: Array | None = None) -> Array:
    index = w @ study.model.theta if index is None else index
    return mte.takers(study.model, study.moments, weight, index, w)


def _effect(study: Study, group: Array) -> Array:
    """An empty group has none."""
    return mte.effect(study.moments, group) if abs(group[1, 0]) > 1e-9 else group[0] * np.nan


def _index(p: Array) -> Array:
    return special.ndtri(p).clip(-8, 8)


def _blank(study: Study, count: int) -> Array:
    return np.zeros((count, 1 + 2 * TERMS + len(study.moments.offset)))
