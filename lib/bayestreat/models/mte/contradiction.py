"""Refuse instruments that no curves could explain.

Valid instruments move the outcome only through the propensity score. So each is given an effect
of its own on the outcome, and that effect is tested against zero.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from bayestreat.arrays import Array
from bayestreat.inputs.messages import Messages
from bayestreat.models.classical import naive_effects
from bayestreat.models.gp.posterior import Posterior
from bayestreat.models.mte import flexible, moments
from bayestreat.models.mte.limits import Target
from bayestreat.models.mte.model import Model
from bayestreat.models.mte.posterior import Loadings
from bayestreat.models.mte.study import Study
from bayestreat.textbook import mte
from bayestreat.textbook.mte import TERMS, Arm
from bayestreat.textbook.mte.model import standardised

_FALSE_ALARM = 0.002  # shared among the tests of one fit
_FEW_LEVELS = 10  # of an instrument whose levels are always tested, one by one
_CLUSTERS_PER_LEVEL = 200  # to test more, since each test then reaches far into a normal tail
_MAX_TESTED = 30  # columns
_CLUSTERS_PER_TEST = 10
_GENEROUS = 2.0  # the curves' scale, in outcome deviations, so that steep ones are not refused
_FLAT = 100.0  # the prior variance of the two levels, in outcome variances
_MAX_QUOTED = 4  # instruments whose own estimates are given


def among_instruments(study: Study, messages: Messages) -> None:
    """Refuse if an instrument, or one of its levels, moves the outcome by some other route."""
    columns = _tested_columns(study)
    if len(columns) < 2:
        return
    z_scores = _direct_effects(study, columns)
    worst = int(z_scores.argmax())
    if 2 * special.ndtr(-z_scores[worst]) * len(columns) > _FALSE_ALARM:
        return
    s = study.survey.selection
    messages.refuse_unless(
        "misfit",
        f"The instruments contradict one another. At equal propensity scores, {s.outcome!r} still "
        f"differs with {s.w.names[columns[worst]]!r}, by {z_scores[worst]:.1f} standard "
        f"errors, which no curve of effects can explain.{_own_estimates(study, columns)}",
        "At least one affects the outcome directly, or they move different kinds of people. Keep "
        "the instrument that you trust, and put the others in both formulas as controls.",
    )


def with_limits(study: Study, posterior: Posterior, late: Target, messages: Messages) -> None:
    """Refuse if the compliers, whom the data do show, would need an impossible mean outcome."""
    if study.survey.limits is None or not late.means:
        return
    low, high = study.survey.limits
    sizes = np.abs(late.weights[::2])
    arms = [np.average(late.means[arm::2], axis=0, weights=sizes) for arm in (0, 1)]
    means = posterior.mixture(Loadings.of(np.array(arms)))
    tolerance = -special.ndtri(_FALSE_ALARM / 4) * means.sd + 1e-4 * study.outcome[1]
    for state, mean, slack in zip(("without", "with"), means.mean, tolerance, strict=True):
        if not low - slack <= mean <= high + slack:
            messages.refuse_unless(
                "misfit",
                f"The instrument contradicts the outcome's limits of {low:g} and {high:g}: it "
                f"gives the compliers a mean outcome of {mean:.3g} {state} treatment.",
                "It affects the outcome directly, or is not random given these controls.",
            )


def _tested_columns(study: Study) -> list[int]:
    """The columns of separate instruments, or of one instrument's levels."""
    s = study.survey.selection
    owners = s.w.owners
    clusters = study.survey.effective_clusters()
    most_levels = np.clip(clusters // _CLUSTERS_PER_LEVEL, _FEW_LEVELS, _MAX_TESTED)
    columns = [j for j in flexible.own_columns(s) if owners.count(owners[j]) < most_levels]
    if len(s.instruments.names) == 1 and not s.w.is_category(s.instruments.names[0]):
        return []
    affordable = int(clusters // _CLUSTERS_PER_TEST)
    return columns[: min(_MAX_TESTED, affordable)]


def _direct_effects(study: Study, columns: list[int]) -> Array:
    """The size of each column's own effect in standard errors, by generalised least squares.

    A level that happens to lack a skewed outcome's extremes has both a low mean and a low
    variance. So the error is the robust one or the pooled one, whichever is larger.
    """
    model = study.model
    if columns == flexible.own_columns(study.survey.selection):
        model = _with_own_treatment(model)
    raw = study.survey.selection.w.matrix[:, columns]
    bounded = np.column_stack([special.ndtr(standardised(z, model.weight)) for z in raw.T])
    z = np.hstack([model.net_of_controls(bounded), moments.choose_contrasts(model)])
    untreated, treated = (z.shape[1] if allowed else 0 for allowed in model.max_contrasts)
    model = replace(model, max_contrasts=(untreated, treated))
    arms = moments.regress(model, z)
    found = moments.moments(model, z, arms)

    # An arm's moments are its constant, and then the coefficients of the contrasts that it uses.
    measured = [contrast for arm in arms for contrast in (-1, *arm.used)]
    direct = np.equal.outer(measured, range(len(columns))).astype(float)

    mean, sd = study.outcome
    prior = _GENEROUS**2 * mte.TYPICAL
    prior[[0, TERMS], [0, TERMS]] += _FLAT
    from_curves = sd**2 * found.A @ prior @ found.A.T
    gaps = found.m - mean * found.A[:, 0]
    z_scores = []
    for noise in (found.Sigma, _pooled(found.Sigma, arms, model.k)):
        weights = np.linalg.solve(from_curves + noise, direct)
        information = (weights * direct).sum(axis=0)
        z_scores.append(np.abs(gaps @ weights) / np.sqrt(information.clip(min=1e-300)))
    return np.min(z_scores, axis=0)


def _with_own_treatment(model: Model) -> Model:
    """The model whose scores use every row.

    Among the cases of one judge, a score that leaves a row out varies only with that row's own
    treatment. Beside an effect for each judge, it would be a false instrument.
    """
    if model.own_pull is None or model.instrument is None:
        return model
    return replace(model, own_pull=None, instrument=model.instrument + model.own_pull)


def _pooled(Sigma: Array, arms: list[Arm], controls: int) -> Array:
    """The moments' covariance, if all the errors in an arm had one variance."""
    blocks = []
    start = 0
    for arm in arms:
        unit = arm.B[controls:, controls:]
        own = slice(start, start + len(unit))
        variance = np.trace(np.linalg.solve(unit, Sigma[own, own])) / len(unit)
        blocks.append(variance * unit)
        start += len(unit)
    return linalg.block_diag(*blocks)


def _own_estimates(study: Study, columns: list[int]) -> str:
    """2SLS with each column alone as the instrument, and the others as controls."""
    survey = study.survey
    s = survey.selection
    if len(s.instruments.names) == 1 or len(columns) > _MAX_QUOTED:
        return ""
    cluster = None if survey.clustered_by is None else survey.cluster
    quoted = []
    for j in columns:
        others = s.w.matrix[:, [other for other in columns if other != j]]
        controls = np.hstack([s.x.basis, others])
        table = naive_effects(
            s.y, s.d, controls, s.w.matrix[:, [j]], survey.weight, cluster, survey.count
        )
        if "2SLS" in table.index:
            estimate, se = table.loc["2SLS"]
            quoted.append(f"{estimate:.3g} (se {se:.2g}) by {s.w.names[j]!r}")
    return f" Alone, they give 2SLS estimates of {', '.join(quoted)}."
