"""Reasons to doubt a posterior. Each check returns its messages."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from bayestreat.models.gp import effects, hyperparameters
from bayestreat.models.gp.hyperparameters import Model
from bayestreat.models.gp.posterior import Posterior

_LEAST_EFFECTIVE_DRAWS = 50
_CONFLICT = 1e-4  # the tail probability below which the model is said not to suit the data
_DECISIVE = 3.0  # a log Bayes factor; about 20 to 1
_COUNTERFACTUALS = ("the treated without treatment", "the untreated with treatment")


def doubts(model: Model, posterior: Posterior, effective: float) -> list[str]:
    """Every check. ``effective`` is the effective number of draws of the propensities."""
    return [
        *_interaction(model),
        *_misfit(model, posterior),
        *_out_of_range(model, posterior),
        *_few_draws(effective),
    ]


def _out_of_range(model: Model, posterior: Posterior) -> list[str]:
    """A Gaussian process knows no bounds, so check the counterfactual means that it implies."""
    cells = model.cells
    means = posterior.mixture(effects.counterfactual_means(cells, posterior.propensity)).mean
    low, high = cells.rows.outcome.min(), cells.rows.outcome.max()
    return [
        f"The fit implies a mean outcome of {mean:.3g} for {people}, outside the observed range "
        f"({low:.3g} to {high:.3g}), so the extrapolation is not credible. Look for an invalid "
        "instrument, or for subgroups whose curves differ in shape."
        for mean, people in zip(means, _COUNTERFACTUALS, strict=True)
        if not low <= mean <= high
    ]


def _misfit(model: Model, posterior: Posterior) -> list[str]:
    if chdtrc(len(model.cells.size), posterior.misfit()) >= _CONFLICT:
        return []
    return [
        "The cell means are very unlikely under this model; residuals() shows which. Check that "
        "the prior is in the outcome's units, and that the kernel is flexible enough. An invalid "
        "instrument, or errors in the propensities, can have the same effect."
    ]


def _interaction(model: Model) -> list[str]:
    """Curves can bend to mimic an interaction, so test for one directly, by the evidence."""
    cells, strata = model.cells, len(model.cells.levels)
    if np.linalg.matrix_rank(cells.dummies) == strata - 1:
        return []
    combined = replace(cells, levels=np.eye(strata, dtype=bool))
    apart, together = (
        hyperparameters.full_bayes(replace(model, cells=c)).evidence.value
        for c in (cells, combined)
    )
    if together - apart < _DECISIVE:
        return []
    return [
        "The covariates interact: a shift for each of their combinations fits better than the sum "
        f"of their own shifts (log Bayes factor {together - apart:.1f}). The effects may be badly "
        "biased. Pass one column that holds the combinations."
    ]


def _few_draws(effective: float) -> list[str]:
    if effective >= _LEAST_EFFECTIVE_DRAWS:
        return []
    return [
        f"Only {effective:.0f} of {hyperparameters.PROPENSITY_DRAWS} draws of the propensities "
        "carry weight, so their error is poorly integrated. Merge values of the instrument."
    ]
