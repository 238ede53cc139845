"""Score tests of a selection model's errors, at its posterior mode.

Let s(u) be the derivative of a unit's log likelihood in a residual u. Integration by parts gives
E[h'(u) + h(u) s(u)] = 0 for any smooth h, whatever the choice and the covariates. That moment is
the score for bending the residual to u + epsilon h(u). So h = 1 moves its mean, h = u its spread,
an even h skews it, and an odd h that grows faster than u stretches its tails.

The moments' covariance is the model's own, from simulated units, because the sample's outer
products reject far too often in small samples. The part that the parameters' scores explain is
taken out of it, which allows for their estimation (Newey, 1985; Tauchen, 1985).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.selection import Selection
from bayestreat.models.law import Law


class Test(NamedTuple):
    """What a rejection shows. ``slack`` is added to the variance of each moment's total."""

    finding: str
    slack: float = 0.0


_SKEWED = "the errors are more skewed than selection explains"
_INSTRUMENT_DISAGREES = "the instrument and the model imply different amounts of selection"

#: A test of both arms together has more power when they err alike, as they usually do.
TESTS = {
    "skewness": Test(_SKEWED),
    "skewness by arm": Test(_SKEWED),
    "instrument": Test(_INSTRUMENT_DISAGREES),
    "instrument by arm": Test(_INSTRUMENT_DISAGREES),
    "tails": Test("the errors' tails are too heavy or too light"),
    "spread": Test("the errors' spread changes with the covariates or the instrument"),
    "intercepts": Test("the units' own effects are more spread out in one arm than in the other"),
    "periods": Test("a unit's errors are correlated over time, beyond its random effects"),
    "mean": Test("the mean outcome bends with the covariates or the instrument"),
    # Where one choice is almost certain, perhaps no simulated unit makes the other. The simulated
    # variance is then too small.
    "choice": Test("the treatment equation has the wrong shape", slack=0.25),
}

#: Each test's chance of rejecting a true model.
Levels = dict[str, float]

SEED = 0  # of the simulated units, so that a refusal does not depend on the caller's seed
_UNITS_IN_EACH_ARM = 4000  # simulated units, which give a variance to about 5%
_MIN_UNITS_PER_PARAMETER = 20  # simulated, so that the scores' covariance is well estimated
_MAX_SCORES = 2e7  # numbers held at once
_BEND = 2.0  # the residual beyond which h grows only linearly, so no one unit decides a test
# Where the parameters absorb nearly all of a moment, what is left is not close to normal. This
# share of its whole variance is therefore added back.
_VARIANCE_FLOOR = 0.002
# A bias of this many standard errors makes a 95% interval miss one time in eight.
_HARMLESS_SHIFT = 0.8
_MIN_RELATIVE_VARIANCE = 1e-9  # of a combination of moments; any less is rounding error
_RANK_DECIMALS = 8  # values of about unit size that agree to this many are tied


class Residual(NamedTuple):
    """Residuals of about unit variance, as (unit, period), and the log likelihood's slope in each.

    Each counts with its ``weight``. All three arrays hold zeros in a period that is not seen.
    """

    value: Array
    slope: Array
    weight: Array

    def moment(self, h: Array | float, derivative: Array | float) -> Array:
        """Each unit's sum of h'(u) + h(u) s(u)."""
        return (self.weight * (derivative + h * self.slope)).sum(axis=1)


class Sample(NamedTuple):
    """Real or simulated units, with their residuals at the posterior mode.

    ``residuals`` begins with the one that a change in all of a unit's outcomes would move.
    """

    d: Mask
    choice_index: Array  # w'theta
    index_slope: Array  # the log likelihood's derivative in it
    residuals: list[Residual]


class Ranks(NamedTuple):
    """Where each unit stands, from -1 to 1, on the summaries of its covariates."""

    choice: Array  # the whole index
    instrument: Array  # the instruments' part of it
    controls: Array  # the rest of it
    outcome: Array  # the mean of its fitted outcomes

    @classmethod
    def of(cls, selection: Selection, theta: Array, fitted: Array) -> "Ranks":
        """``theta`` is on the treatment equation's basis."""
        index = selection.w.basis @ theta
        coefficients = selection.w.inverse_root @ theta
        instruments_part = selection.excluded @ coefficients[list(selection.instruments.columns)]
        return cls(
            choice=_centred_ranks(index),
            instrument=_centred_ranks(instruments_part),
            controls=_centred_ranks(index - instruments_part),
            outcome=_centred_ranks(fitted),
        )

    def among(self, units: Array) -> "Ranks":
        return Ranks(*(ranks[units] for ranks in self))


class Mode(NamedTuple):
    """What the tests need of the parameters.

    ``means`` are those of the potential outcomes over the sample, as (state, period), and
    ``slopes`` their derivatives in the parameters, along one more axis.
    """

    score: Array  # of the data; the prior keeps it from being zero
    prior_precision: Array
    means: Array
    slopes: Array


class Verdict(NamedTuple):
    """Each test's p-value and level, and the `Mode`'s means with their standard errors."""

    p_values: dict[str, float]
    levels: Levels
    has_light_tails: bool
    means: Array
    errors: Array

    @property
    def rejections(self) -> dict[str, float]:
        """The p-values that are below their tests' levels."""
        return {name: p for name, p in self.p_values.items() if p < self.levels[name]}

    def agrees_with(self, other: "Verdict") -> bool:
        """Whether two error models give nearly the same mean outcome in each state."""
        shifts = (self.means - other.means) / self.errors
        return bool((shifts**2).mean(axis=1).max() < _HARMLESS_SHIFT**2)


class Judgement(NamedTuple):
    """The tests that reject a model, and whether normal errors would pass them instead."""

    rejections: dict[str, float]
    normal_passes: bool = False


def judge(verdict_at: Callable[[float], Verdict], nu: float) -> Judgement:
    """Test errors with ``nu`` degrees of freedom.

    Student-t errors guard against outliers, and cost little where there are none. So data with
    lighter tails also pass if they are normal, and the two models give nearly the same answer.
    """
    chosen = verdict_at(nu)
    if math.isinf(nu) or not (chosen.rejections and chosen.has_light_tails):
        return Judgement(chosen.rejections)
    normal = verdict_at(math.inf)
    if normal.rejections:
        return Judgement(chosen.rejections)
    if chosen.agrees_with(normal):
        return Judgement({}, normal_passes=True)
    return Judgement(chosen.rejections, normal_passes=True)


def units_to_simulate(d: Mask, parameters: int) -> Array:
    """For each simulated unit, the real unit whose covariates it takes. All are used evenly."""
    smaller_arm_share = min(d.mean(), 1 - d.mean())
    wanted = min(_UNITS_IN_EACH_ARM / smaller_arm_share, _MAX_SCORES / parameters)
    count = int(max(wanted, _MIN_UNITS_PER_PARAMETER * parameters))
    return np.arange(count) * len(d) // count


def mills_ratio(law: Law, d: Mask, index: Array) -> Array:
    """E[V_D | D]. If the Student-t has no mean, the normal's ratio makes as valid a test."""
    sign = np.where(d, 1, -1)
    if law.is_normal or law.nu <= 1:
        return sign * math.sqrt(2 / math.pi) / special.erfcx(-sign * index / math.sqrt(2))
    return sign * law.tail_moment(index) / np.maximum(law.cdf(sign * index), 1e-300)


def moments(sample: Sample, ranks: Ranks) -> dict[str, Array]:
    """Each test's moments, as (unit, moment). Under the model all have mean zero."""
    arms = np.array([~sample.d, sample.d])
    level = sample.residuals[0].moment(1, 0)
    selection = mills_ratio(Law(), sample.d, sample.choice_index)
    curves = ranks.instrument, ranks.choice**2, ranks.outcome**2
    trends = ranks.instrument, ranks.controls, ranks.outcome
    skews = []
    tails = []
    spreads = []
    for residual in sample.residuals:
        u = residual.value
        root = np.hypot(_BEND, u)
        skews.append(residual.moment(root - _BEND, u / root))
        tails.append(residual.moment(u - _BEND * u / root, 1 - (_BEND / root) ** 3))
        spreads.append(residual.moment(u, 1))

    def by_arm(columns: list[Array]) -> list[Array]:
        return [column * arm for column in columns for arm in arms]

    found = {
        "skewness": skews,
        "skewness by arm": by_arm(skews),
        "instrument": [level * selection],
        "instrument by arm": by_arm([level * selection]),
        "tails": by_arm(tails),
        "spread": by_arm([sum(spreads) * trend for trend in trends]),
        "mean": by_arm([level * curve for curve in curves]),
        "choice": [sample.index_slope * shape for shape in _choice_shapes(ranks)],
    }
    return {name: np.column_stack(columns) for name, columns in found.items()}


def verdict(
    observed: dict[str, Array],
    simulated: dict[str, Array],
    scores: Array,
    mode: Mode,
    levels: Levels,
) -> Verdict:
    """Compare the `moments` of the data with those of units simulated at the mode.

    ``scores`` has a row for each simulated unit and a column for each parameter. Let V be the
    moments' covariance, C their covariance with the scores, and A the inverse of the information
    plus the prior's precision. The prior moves their total by about C A times the data's score,
    which is taken off. What remains has a covariance of at most V - C A C'.

    The instrument's tests leave that term in. A bound on the correlations acts through it, and can
    hold the posterior away from the instrument's estimate, which is what those tests look for.
    """
    count, parameters = scores.shape
    share = len(observed["tails"]) / count
    A = np.linalg.inv(share * scores.T @ scores + mode.prior_precision)
    totals = {}
    p_values = {}
    for name, values in simulated.items():
        V = share * values.T @ values
        C = share * values.T @ scores
        totals[name] = observed[name].sum(axis=0)
        if not name.startswith("instrument"):
            totals[name] -= C @ A @ mode.score
        remaining = (V - C @ A @ C.T) * count / (count - parameters)
        covariance = remaining + _VARIANCE_FLOOR * V
        p_values[name] = _p_value(totals[name], covariance, TESTS[name].slack)
    errors = np.sqrt((mode.slopes @ A * mode.slopes).sum(axis=-1))
    has_light_tails = bool(totals["tails"].sum() > 0)
    return Verdict(p_values, levels, has_light_tails, mode.means, errors)


def _choice_shapes(ranks: Ranks) -> list[Array]:
    """Terms that a treatment equation may lack: a curve, or an interaction."""
    interaction = ranks.instrument * ranks.controls
    return [ranks.instrument, ranks.instrument**2, interaction, ranks.choice**2, ranks.choice**3]


def _p_value(total: Array, covariance: Array, slack: float) -> float:
    """A chi-square test. Moments that repeat others, or are zero, add no degree of freedom."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > _MIN_RELATIVE_VARIANCE * variances.max()
    if not kept.any():
        return 1.0
    statistic = ((total @ axes[:, kept]) ** 2 / (variances[kept] + slack)).sum()
    return float(special.chdtrc(kept.sum(), statistic))


def _centred_ranks(values: Array) -> Array:
    """Ranks on a scale from -1 to 1. Values that differ only by rounding error share one."""
    rounded = values.round(_RANK_DECIMALS)
    _, position, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    return (2 * counts.cumsum() - counts)[position] / len(values) - 1
