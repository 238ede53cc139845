"""Sort people into a few groups by their instruments, and never by their own treatment."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.surveys import Survey
from bayestreat.models.mte.study import Study, instrument_values

_MAX_GROUPS = 10
_PEOPLE_PER_COEFFICIENT = 10  # in a group's regression on the controls
_FOLDS = 5  # so that a judge is ranked on four fifths of the cases
_SHRINKAGE = 10  # imaginary average cases, which keep a judge with few from ranking at either end


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows, each with its ``group``. The outcome ``y`` is less its mean, ``centre``.

    ``move`` holds the two groups that define the LATE, if it is between two groups.
    """

    survey: Survey
    y: Array
    centre: float
    d: Mask
    x: Array
    r: Array
    group: Array
    move: tuple[int, int] | None = None

    @property
    def least_group(self) -> int:
        """How many people a group needs for its regression on the controls."""
        return _PEOPLE_PER_COEFFICIENT * (self.x.shape[1] + 1)


def grouped(study: Study) -> Sample:
    """A few common values of the instruments are the groups. Otherwise, values are binned."""
    survey = study.survey
    s = survey.selection
    instruments = instrument_values(s)
    value = _numbered(instruments)
    centre = float(np.average(s.y, weights=survey.weight))
    sample = Sample(survey, s.y - centre, centre, s.d, study.model.x, study.model.r, value)

    sizes = np.bincount(value, survey.count)
    are_few_and_common = len(sizes) <= _MAX_GROUPS and sizes.min() >= sample.least_group
    if len(sizes) == 2 or are_few_and_common:
        if instruments.shape[1] > 1:
            return sample
        values = instruments[study.move.instrument]
        low, high = (int(value[values == end][0]) for end in (study.move.low, study.move.high))
        return replace(sample, move=(low, high))

    # More bins reach more extreme take-up, but with more error. The cube root lets both improve.
    wanted = np.cbrt(survey.people / (_PEOPLE_PER_COEFFICIENT * len(s.x.names)))
    bins = int(np.clip(min(wanted, survey.people / sample.least_group), 2, _MAX_GROUPS))
    labels = instruments[[name for name in instruments if s.w.levels(name)]]
    if labels.shape[1]:
        judge = _numbered(labels)
        if judge.max() >= _MAX_GROUPS:
            return _by_leniency(sample, judge, bins)
    return replace(sample, group=binned(study.score, survey.count, bins))


def binned(values: Array, count: Array, bins: int) -> Array:
    """Quantile bins of people, numbered from 0 without gaps. Ties go by the middle of their run."""
    position = np.unique(values.round(9), return_inverse=True)[1]
    ties = np.bincount(position, count)
    middle = (np.cumsum(ties) - ties / 2) / count.sum()
    return np.unique((bins * middle).astype(int), return_inverse=True)[1][position]


def whitened(x: Array, share: Array, least_variance: float) -> tuple[Array, Array]:
    """The mean of ``x``, and axes along which it is uncorrelated and has variance 1."""
    mean = share @ x
    centred = x - mean
    variances, axes = np.linalg.eigh((centred.T * share) @ centred)
    varies = variances > least_variance
    return mean, axes[:, varies] / np.sqrt(variances[varies])


def standard_controls(x: Array, share: Array) -> Array:
    """The controls' independent directions among some rows, with mean 0 and variance 1."""
    mean, axes = whitened(x, share, least_variance=1e-7)  # anything less is rounding error
    return (x - mean) @ axes


def _numbered(values: pd.DataFrame) -> Array:
    return values.groupby(list(values), observed=True, dropna=False).ngroup().to_numpy()


def _by_leniency(sample: Sample, judge: Array, bins: int) -> Sample:
    """Bin many labels, such as judges, by their take-up net of the controls in the other folds.

    Ranked on their own cases, judges who were all alike would seem to move take-up a long way.
    """
    counts = _fold_counts(sample.survey, judge)
    rows, fold = np.nonzero(counts)
    sample = _with_rows(sample, rows, counts[rows, fold])
    judge = judge[rows]

    weight = sample.survey.weight
    share = weight / weight.sum()
    x = standard_controls(sample.x, share)
    residual = sample.d - share @ sample.d - x @ ((share * sample.d) @ x)

    def in_other_folds(values: Array) -> Array:
        cell = judge * _FOLDS + fold
        return np.bincount(judge, values)[judge] - np.bincount(cell, values)[cell]

    leniency = in_other_folds(weight * residual) / (in_other_folds(weight) + _SHRINKAGE)
    return replace(sample, group=binned(leniency, sample.survey.count, bins))


def _fold_counts(survey: Survey, judge: Array) -> Array:
    """How many of each row's people fall in each fold, at random but the same at every call.

    A cluster stays in one fold, unless that would leave no judge with cases in another.
    """
    rng = np.random.default_rng(0)
    clusters_by_judge = pd.Series(survey.cluster).groupby(judge).nunique()
    if survey.clustered_by is None or clusters_by_judge.max() == 1:
        return rng.multinomial(survey.count.astype(int), np.full(_FOLDS, 1 / _FOLDS))
    fold = rng.permutation(survey.cluster.max() + 1)[survey.cluster] % _FOLDS
    return survey.count[:, None] * np.eye(_FOLDS)[fold]


def _with_rows(sample: Sample, rows: Array, count: Array) -> Sample:
    """These rows, which may repeat, each now standing for ``count`` of its people."""
    survey = sample.survey
    weight = survey.weight[rows] * count / survey.count[rows]
    cluster = np.arange(len(rows)) if survey.clustered_by is None else survey.cluster[rows]
    return replace(
        sample,
        survey=replace(survey, weight=weight, count=count.astype(float), cluster=cluster),
        y=sample.y[rows],
        d=sample.d[rows],
        x=sample.x[rows],
        r=sample.r[rows],
        group=sample.group[rows],
    )
