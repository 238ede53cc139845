"""What would be seen if everybody were given one group's instruments.

The group's people are weighted to match everybody's controls, and a regression removes what
imbalance is left. People whose controls the group lacks keep the instruments that they have. That
is as valid a way to assign instruments as any, so the bounds hold, and are only wider.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.surveys import Survey
from bayestreat.models.mte.bounds.estimates import Estimate
from bayestreat.models.mte.bounds.groups import Sample, binned, standard_controls, whitened
from bayestreat.models.mte.model import by_cluster

_MIN_PEOPLE = 10  # in a group, for its means to be at all normal
_MAX_CLASSES = 20  # of the chance of being in a group, given the controls
_MEMBERS_PER_CLASS = 20  # on average, so that chance alone almost never leaves one too few
_MIN_MEMBERS = 3  # in a class
_MIN_RATIO = 0.02  # of a group's share in a class to its share overall
_STRAYS = 0.02  # so small a share may be outliers, and is left to the regression
_MIN_VARIANCE = 1e-3  # of everybody's, in a direction along which a group's slope is used
_MAX_LEVERAGE = 0.9  # at 1, a residual is zero and cannot be scaled up


@dataclass(frozen=True, eq=False)
class Means:
    """E[Y]; and for each arm j, Pr(D = j) in ``shares`` and E[Y 1(D = j)] in ``totals``.

    ``overlaps`` says whether the group could stand for everybody.
    """

    outcome: Estimate
    shares: tuple[Estimate, Estimate]
    totals: tuple[Estimate, Estimate]
    overlaps: bool

    @property
    def take_up(self) -> Estimate:
        return self.shares[1]


def observed(sample: Sample, rows: Mask) -> Means:
    """The means among ``rows`` with the instruments that they have."""
    nobody = np.zeros(rows.sum(), dtype=bool)
    return _means(sample, rows, np.empty((len(nobody), 0)), nobody)


def by_group(sample: Sample, rows: Mask, groups: Iterable[int]) -> list[Means]:
    """The means among ``rows`` under each group's instruments."""
    weight = sample.survey.weight[rows]
    x = standard_controls(sample.x[rows], weight / weight.sum())
    return [_means(sample, rows, x, sample.group[rows] == group) for group in groups]


def share_of(survey: Survey, rows: Mask) -> Estimate:
    """The share of the population that ``rows`` stand for."""
    share = survey.weight / survey.weight.sum()
    value = float(share @ rows)
    return Estimate(value, share * (rows - value))


def _means(sample: Sample, rows: Mask, x: Array, is_member: Mask) -> Means:
    """``x`` and ``is_member`` are for ``rows`` only."""
    survey = sample.survey
    at = np.flatnonzero(rows)
    share = survey.weight[at] / survey.weight[at].sum()
    y = sample.y[at]
    d = sample.d[at]
    columns = {
        "outcome": y,
        "untreated": ~d,
        "treated": d,
        "untreated total": np.where(d, 0, y),
        "treated total": np.where(d, y, 0),
    }
    values = np.column_stack(list(columns.values()))
    is_reached, classes = _reach(survey, at, x, is_member)
    is_member = is_member & is_reached
    if _is_enough(survey, at[is_member]):
        members = _Members(is_member, is_reached, classes)
        lever, fitted, errors = _adjusted(survey, at, x, values, members)
    else:
        is_reached = np.zeros_like(is_reached)
        lever, fitted, errors = _Adjusted(share, values, np.zeros_like(values))

    estimates = lever @ values
    influence = np.zeros((values.shape[1], len(rows)))
    influence[:, at] = (errors + share[:, None] * (fitted - estimates)).T
    importance = np.zeros(len(rows))
    importance[at] = np.abs(lever) / survey.weight[at]
    clusters = survey.effective_clusters(importance)
    one_person = float((lever**2 / survey.count[at]).sum())
    extreme = one_person * np.abs(sample.y).max()

    def amount(name: str) -> Estimate:
        column = list(columns).index(name)
        return Estimate(float(estimates[column]), influence[column], extreme, clusters)

    def proportion(name: str) -> Estimate:
        """A group in which nobody is treated, or everybody, is taken to be so by design."""
        column = list(columns).index(name)
        unseen = one_person if np.ptp(values[lever != 0, column]) else 0.0
        return Estimate(float(estimates[column].clip(0, 1)), influence[column], unseen, clusters)

    return Means(
        outcome=amount("outcome"),
        shares=(proportion("untreated"), proportion("treated")),
        totals=(amount("untreated total"), amount("treated total")),
        overlaps=bool(is_reached.all()),
    )


class _Members(NamedTuple):
    """A group's members, those whom they stand for, and everybody's class. See `_reach`."""

    is_member: Mask
    is_reached: Mask
    classes: Array


class _Adjusted(NamedTuple):
    """Each row's weight in the means, its fitted values, and its residuals' part in the error."""

    lever: Array
    fitted: Array
    errors: Array


def _adjusted(survey: Survey, at: Array, x: Array, values: Array, members: _Members) -> _Adjusted:
    """Weight the members to match each class, and regress away what imbalance is left."""
    is_member, is_reached, classes = members
    share = survey.weight[at] / survey.weight[at].sum()
    reached_by_class = np.bincount(classes, np.where(is_reached, share, 0))
    members_by_class = np.bincount(classes, np.where(is_member, share, 0))
    own = classes[is_member]
    weight = share[is_member] * reached_by_class[own] / members_by_class[own]
    weight /= weight.sum()

    mean, axes = whitened(x[is_member], weight, _MIN_VARIANCE)
    design = np.column_stack([np.ones(len(x)), (x - mean) @ axes])
    regressors = design[is_member]
    lever = np.where(is_reached, 0.0, share)
    lever[is_member] = weight * (regressors @ (share[is_reached] @ design[is_reached]))
    fitted = values.copy()
    fitted[is_reached] = design[is_reached] @ ((regressors.T * weight) @ values[is_member])

    leverage = _leverage(survey, at[is_member], regressors, weight)
    residuals = (values - fitted)[is_member]
    errors = np.zeros_like(values)
    errors[is_member] = residuals * (lever[is_member] / np.sqrt(1 - leverage))[:, None]
    return _Adjusted(lever, fitted, errors)


def _is_enough(survey: Survey, members: Array) -> bool:
    """One cluster alone says nothing of its own error."""
    if survey.count[members].sum() < _MIN_PEOPLE:
        return False
    return survey.clustered_by is None or bool(np.ptp(survey.cluster[members]))


def _reach(survey: Survey, at: Array, x: Array, is_member: Mask) -> tuple[Mask, Array]:
    """Whom a group can stand for; and classes of people who are about as likely to be in it.

    It cannot stand for a class that it scarcely enters, nor for somebody whose controls are so far
    from its own that its regression would predict less precisely than one person's outcome.
    """
    count = survey.count[at]
    members = count[is_member].sum()
    if not members:
        return is_member, np.zeros(len(at), dtype=int)
    share = survey.weight[at] / survey.weight[at].sum()
    chance = x @ ((share * is_member) @ x)
    classes = binned(chance, count, int(np.clip(members // _MEMBERS_PER_CLASS, 2, _MAX_CLASSES)))
    found = np.bincount(classes, count * is_member)
    expected = np.bincount(classes, count) * members / count.sum()
    is_entered = found >= np.maximum(_MIN_MEMBERS, _MIN_RATIO * expected)

    own = count[is_member] / members
    centred = x - own @ x[is_member]
    variances, axes = np.linalg.eigh((centred[is_member].T * own) @ centred[is_member])
    squared_distance = (centred @ axes) ** 2 @ (1 / variances.clip(1e-12))
    is_reached = is_entered[classes] & (squared_distance <= members)
    if share[~is_reached].sum() <= _STRAYS:
        return np.ones_like(is_reached), classes
    return is_reached, classes


def _leverage(survey: Survey, members: Array, regressors: Array, weight: Array) -> Array:
    """How much of its own mean each member's cluster fits, and so hides from the residuals."""
    cluster = np.unique(survey.cluster[members], return_inverse=True)[1]
    sums = by_cluster(cluster, weight) @ regressors
    leverage = (sums**2).sum(axis=1) / np.bincount(cluster, weight)
    return np.minimum(leverage[cluster] / survey.copies[members], _MAX_LEVERAGE)
