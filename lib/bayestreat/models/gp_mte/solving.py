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
        cells, settings = model.cells, self.settings
        everyone = np.zeros(1), np.ones(1)
        y0, y1 = (effects.curve(cells, name, *everyone) for name in ("mu", "mu + tau"))
        wanted = averages.join(y0).join(y1).join(effects.shifts(cells))
        sample = posterior.sample(wanted, settings.chains * settings.draws, settings.rng("draws"))
        names = ["y0:mean", "y1:mean"]
        names += [f"{curve}:{level}" for curve in ("y0", "effect") for level in cells.level_names]
        draws = posterior.free_draws(sample)
        draws |= dict(zip(names, sample.values.T[-len(names) :], strict=True))
        return sample, {name: v.reshape(settings.chains, -1) for name, v in draws.items()}

    def method(self, model: Model, hyper: Hyper | None) -> str:
        how = "full Bayes by quadrature"
        if hyper is not None:
            how = f"{'empirical Bayes' if self.empirical else 'fixed'}, scale {hyper.scale:.3g}"
            how += f" and length {hyper.length:.3g}" * model.kernel.has_length
        errors = f" Errors clustered by {self.roles.cluster}." * (self.roles.cluster is not None)
        given = f" Covariates: {', '.join(self.roles.covariates)}." * bool(self.roles.covariates)
        return (
            f"{model.cells.people:,} people in {len(model.cells.size)} cells; {model.kernel.name} "
            f"kernel; {how}; propensities taken as known.{given}{errors}"
        )


def notes(model: Model, defined: list[str], first_stage_f: float) -> list[str]:
    p = model.cells.propensity
    return [
        f"The propensities run from {p.min():.3f} to {p.max():.3f} (robust first-stage F = "
        f"{first_stage_f:,.1f}). Effects outside that range rest on the prior as well as the data: "
        "see uncertainty() and sensitivity().",
        *type_notes(defined),
    ]


_DECISIVE = 3.0  # a log Bayes factor; about 20 to 1
_COUNTERFACTUALS = ("the treated without treatment", "the untreated with treatment")


def conflicts(model: Model, posterior: Posterior) -> list[str]:
    """Where the data conflict with the model that was asked for."""
    return _interaction(model) + _misfit(model, posterior) + _out_of_range(model, posterior)


def _out_of_range(model: Model, posterior: Posterior) -> list[str]:
    """A Gaussian process knows no bounds, so check the counterfactual means that it implies."""
    cells = model.cells
    means = posterior.mixture(effects.counterfactual_means(cells, posterior.propensity)).mean
    low, high = cells.rows.outcome.min(), cells.rows.outcome.max()
    return [
        f"The fit implies a mean outcome of {mean:.3g} for {people}, outside the observed range "
        f"({low:.3g} to {high:.3g}), so the extrapolation is not credible. Look for an invalid "
        "instrument, or for subgroups whose curves differ in shape."
        for arm, (mean, people) in enumerate(zip(means, _COUNTERFACTUALS, strict=True))
        if not low <= mean <= high and not (cells.known and cells.known.arm == arm)
    ]


def _misfit(model: Model, posterior: Posterior) -> list[str]:
    if posterior.suits_data():
        return []
    return [
        "The cell means are very unlikely under this model; residuals() shows which. Check that "
        "the prior is in the outcome's units, and that the kernel is flexible enough. An invalid "
        "instrument, or errors in the propensities, can have the same effect."
    ]


def _interaction(model: Model) -> list[str]:
    """Curves can bend to mimic an interaction, so test for one directly, by the evidence."""
    cells, strata = model.cells, len(model.cells.levels)
    if strata == 1 or np.linalg.matrix_rank(cells.dummies) == strata - 1:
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
