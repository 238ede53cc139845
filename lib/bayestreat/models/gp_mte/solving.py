"""Opper's model as the user asked for it: its draws, and what the report should say."""

from dataclasses import dataclass, replace

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.grouping import Roles
from bayestreat.inputs.messages import Rows
from bayestreat.mcmc.chains import Settings
from bayestreat.models.gp import effects, hyperparameters
from bayestreat.models.gp.hyperparameters import Model
from bayestreat.models.gp.posterior import Posterior, Sample
from bayestreat.models.gp.priors import Hyper
from bayestreat.models.gp_mte.tables import type_notes

_DECISIVE = 3.0  # a log Bayes factor; about 20 to 1
_COUNTERFACTUALS = ("the treated without treatment", "the untreated with treatment")


@dataclass(frozen=True)
class Request:
    """What the user asked for, apart from the model."""

    roles: Roles
    rows: Rows
    settings: Settings
    empirical: bool
    propensity_error: bool = False  # true only of a stored fit

    def draws(
        self, model: Model, posterior: Posterior, averages: effects.Targets
    ) -> tuple[Sample, dict[str, Array]]:
        """One joint sample of the effects, followed by the parameters of `summary`."""
        cells = model.cells
        settings = self.settings
        y0 = effects.curve(cells, "mu", lower=np.zeros(1), upper=np.ones(1))
        y1 = effects.curve(cells, "mu + tau", lower=np.zeros(1), upper=np.ones(1))
        wanted = averages.join(y0).join(y1).join(effects.shifts(cells))
        sample = posterior.sample(wanted, settings.chains * settings.draws, settings.rng("draws"))
        names = ["y0:mean", "y1:mean"]
        names += [f"y0:{level}" for level in cells.level_names]
        names += [f"effect:{level}" for level in cells.level_names]
        draws = posterior.free_draws(sample)
        draws |= dict(zip(names, sample.values.T[-len(names) :], strict=True))
        return sample, {name: v.reshape(settings.chains, -1) for name, v in draws.items()}

    def method(self, model: Model, hyper: Hyper | None) -> str:
        """The report's line on the data and the method."""
        if hyper is None:
            how = "full Bayes by quadrature"
        else:
            how = "empirical Bayes" if self.empirical else "fixed"
            how += f", scale {hyper.scale:.3g}"
            if model.kernel.has_length:
                how += f" and length-scale {hyper.length:.3g}"
        text = (
            f"{model.cells.people:,} people in {len(model.cells.size)} cells; {model.kernel.name} "
            f"kernel; {how}; propensity scores taken as known."
        )
        if self.roles.covariates:
            text += f" Covariates: {', '.join(self.roles.covariates)}."
        if self.roles.cluster is not None:
            text += f" Errors clustered by {self.roles.cluster}."
        return text


def notes(model: Model, defined: list[str], first_stage_f: float) -> list[str]:
    p = model.cells.propensity
    return [
        f"The propensity scores run from {p.min():.3f} to {p.max():.3f} (robust first-stage F = "
        f"{first_stage_f:,.1f}). Effects outside that range rest on the prior as well as the data: "
        "see uncertainty() and sensitivity().",
        *type_notes(defined),
    ]


def conflicts(model: Model, posterior: Posterior) -> list[str]:
    """Where the data conflict with the model that was asked for."""
    return _interaction(model) + _misfit(model, posterior) + _out_of_range(model, posterior)


def _out_of_range(model: Model, posterior: Posterior) -> list[str]:
    """A Gaussian process is unbounded, so check the counterfactual means that it implies."""
    cells = model.cells
    means = posterior.mixture(effects.counterfactual_means(cells, posterior.propensity)).mean
    low = cells.rows.outcome.min()
    high = cells.rows.outcome.max()
    warnings = []
    for arm, (mean, people) in enumerate(zip(means, _COUNTERFACTUALS, strict=True)):
        is_known = cells.known is not None and cells.known.arm == arm
        if not is_known and not low <= mean <= high:
            warnings.append(
                f"The fit implies a mean outcome of {mean:.3g} for {people}, outside the observed "
                f"range ({low:.3g} to {high:.3g}), so the extrapolation is not credible. Look for "
                "an invalid instrument, or for subgroups whose curves differ in shape."
            )
    return warnings


def _misfit(model: Model, posterior: Posterior) -> list[str]:
    if posterior.suits_data():
        return []
    return [
        "The cell means are very unlikely under this model; residuals() shows which. Check that "
        "the prior is in the outcome's units, and that the kernel is flexible enough. An invalid "
        "instrument, or errors in the propensity scores, can have the same effect."
    ]


def _interaction(model: Model) -> list[str]:
    """Curves can bend to mimic an interaction, so test for one directly, by the evidence."""
    cells = model.cells
    strata = len(cells.levels)
    if strata == 1 or np.linalg.matrix_rank(cells.dummies) == strata - 1:
        return []
    saturated = replace(model, cells=replace(cells, levels=np.eye(strata, dtype=bool)))
    additive_evidence = hyperparameters.full_bayes(model).evidence
    saturated_evidence = hyperparameters.full_bayes(saturated).evidence
    log_bayes_factor = saturated_evidence.value - additive_evidence.value
    if log_bayes_factor < _DECISIVE:
        return []
    return [
        "The covariates interact: a shift for each of their combinations fits better than the sum "
        f"of their own shifts (log Bayes factor {log_bayes_factor:.1f}). The effects may be badly "
        "biased. Pass one column that holds the combinations."
    ]
