"""The prior of the notes' joint Roy model, and the quantities that its sources report."""

import numpy as np
from scipy.stats import norm

from bayestreat.arrays import Array
from bayestreat.models.priors import NormalPrior
from bayestreat.models.roy import RoyFit, RoyJointPrior

WIDE = NormalPrior(mean=0, sd=10)
NOTES_PRIOR = RoyJointPrior(
    treatment=WIDE, outcome=WIDE, df=12, outcome_scale=12, treatment_scale=12
)

EFFECTS = ["ATE", "ATT", "ATUT"]


def with_imputed(fit: RoyFit) -> dict[str, Array]:
    """A fit's parameters together with the effects that the sources report, the imputed ones."""
    return fit.draws | fit.imputed_draws


def controls(index: Array, d: Array) -> Array:
    """E[V_D | D] for each person: the inverse Mills ratio, with its sign."""
    sign = 2 * d - 1
    return sign * norm.pdf(index) / norm.cdf(sign * index)


def pseudo_r2(index: Array, d: Array) -> float:
    """One minus the ratio of a probit's log likelihood to that of a constant alone."""
    constant = np.log(np.where(d, d.mean(), 1 - d.mean())).sum()
    return float(1 - norm.logcdf((2 * d - 1) * index).sum() / constant)
