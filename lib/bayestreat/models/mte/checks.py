"""What the report of `mte` says about its data, and when it warns."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayestreat.arrays import Mask
from bayestreat.errors import listing
from bayestreat.inputs.moves import instrument_names
from bayestreat.inputs.surveys import Survey
from bayestreat.models.classical import WEAK_F
from bayestreat.models.gp.posterior import Posterior
from bayestreat.models.mte.study import Study

_FEW_CLUSTERS, _FEW_VARYING = 30, 15
_LEAST_IN_SUBGROUP = 10  # clusters; with fewer, a 95% interval covers 90% of the time or less
_LEAST_REACH, _LEAST_RANGE = 0.1, 0.2  # of resistance: moved by the instruments, and seen at all
_NEARLY_ALL, _WIDE = 0.95, 0.4  # a share of variance, and a prior's part in outcome deviations


def first_stage(study: Study) -> tuple[float, float]:
    """The effective F of Montiel Olea and Pflueger (2013), which for one instrument is the robust
    F; and the effective number of clusters in which the instruments vary, given the controls."""
    survey = study.survey
    stage = survey.selection.first_stage(survey.weight)
    signal = stage.slopes @ stage.slopes
    noise = sum(survey.variance(stage.errors * z) for z in stage.z.T)
    moved = stage.z @ stage.slopes / np.sqrt(survey.weight)
    varying = survey.effective_clusters(moved**2 + 1e-30)
    return signal / noise if noise > 1e-12 * signal else np.inf, varying


def notes(study: Study, f: float) -> list[str]:
    survey, (low, high) = study.survey, _range(study)
    found = [
        f"Excluded instruments: {listing(instrument_names(survey.selection))}, first-stage F = "
        f"{f:,.1f}. LATE is for those who switch when {study.move}.",
        f"The propensities run from {low:.2f} to {high:.2f}, and the instruments move the average "
        f"row's by {study.reach:.2f}. Beyond that, effects rest on the prior as well as the data: "
        "see uncertainty(), sensitivity() and bounds().",
    ]
    if survey.added:
        found.append(f"The probit also has the outcome's controls {listing(survey.added)}.")
    if survey.known:
        found.append(str(survey.known))
    if survey.weightless:
        found.append(f"{survey.weightless:,} rows of weight zero are left out.")
    return found


def data_doubts(study: Study, f: float, varying: float) -> list[str]:
    survey, (low, high), found = study.survey, _range(study), []
    if f < WEAK_F:
        found.append(
            f"Weak instrument ({listing(instrument_names(survey.selection))}, first-stage F = "
            f"{f:.1f}, below {WEAK_F:.0f}). Even the LATE leans on the prior, which pulls it "
            "towards OLS. Report 2SLS and bounds() beside it."
        )
    if (count := survey.effective_clusters()) < _FEW_CLUSTERS - 1e-6 or varying < _FEW_VARYING:
        kind = "rows" if survey.clustered_by is None else "clusters"
        found.append(
            f"Few {kind}: there are {survey.cluster.max() + 1:,}, worth {count:.0f} of equal "
            f"weight, and in effect {varying:.0f} carry the instruments' variation. With under "
            f"{_FEW_CLUSTERS} and {_FEW_VARYING}, the intervals may be too narrow."
        )
    s = survey.selection
    if not survey.known and min(np.ptp(s.y[s.d]), np.ptp(s.y[~s.d])) == 0:
        found.append(
            f"{s.outcome!r} is constant in one arm, perhaps by chance. That arm's sampling error "
            "is taken as zero, so the intervals may be too narrow."
        )
    if study.reach < _LEAST_REACH or high - low < _LEAST_RANGE:
        found.append(
            f"Thin support: the propensities run from {low:.2f} to {high:.2f}, and the instruments "
            f"move {study.reach:.0%} of people. The data show that much of the MTE curve, and the "
            "ATE, ATT and ATUT extrapolate from it. Report the LATE, and bounds()."
        )
    return found


def in_few_clusters(survey: Survey, parts: dict[Hashable, Mask]) -> list[Hashable]:
    """The subgroups whose own slopes are fitted to so few clusters that their error is unknown."""
    counts = {level: survey.effective_clusters(rows) for level, rows in parts.items()}
    return [level for level, count in counts.items() if round(count) < _LEAST_IN_SUBGROUP]


def no_interval(survey: Survey, by: str, thin: list[Hashable]) -> str:
    kind = "rows" if survey.clustered_by is None else "clusters"
    return (
        f"Few {kind}: where {by!r} is {listing(thin)} there are, in effect, under "
        f"{_LEAST_IN_SUBGROUP}. Those subgroups' effects and differences have no interval."
    )


def prior_shares(parts: pd.DataFrame) -> pd.Series:
    """The share of each posterior variance that is not the estimate's own sampling error."""
    return (1 - (parts["frequentist"] / parts["total"]) ** 2).clip(lower=0)


def mostly_prior(parts: pd.DataFrame, outcome_sd: float) -> list[str]:
    """Any extrapolation is half prior in a large sample, so it must also be wide, or nearly all."""
    share = prior_shares(parts)
    wide = parts["total"] * share**0.5 > _WIDE * outcome_sd
    if not len(guilty := share[(share > _NEARLY_ALL) | (wide & (share > 0.5))]):
        return []
    named = ", ".join(f"{name} ({value:.0%})" for name, value in guilty.items())
    return [
        f"Mostly prior: the prior, and not sampling, gives most of the variance of {named}. "
        "Report sensitivity() and bounds() beside these."
    ]


def misfit(posterior: Posterior) -> list[str]:
    if posterior.suits_data():
        return []
    return [
        "The moments are very unlikely under this model; plot_predictive() shows which. Check "
        "that the prior is in the outcome's units, and that the kernel is flexible enough. An "
        "invalid instrument, or a term missing from the probit, can have the same effect."
    ]


def _range(study: Study) -> tuple[float, float]:
    low, high = np.quantile(study.propensity, [0.001, 0.999], method="nearest")
    return low, high
