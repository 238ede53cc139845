"""Solve a model as the user asked: its posterior, its draws, and what the report should say."""

from dataclasses import dataclass, replace

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.grouping import Roles
from bayestreat.inputs.remarks import Rows
from bayestreat.mcmc.chains import Settings
from bayestreat.models.classical import WEAK_F
from bayestreat.models.gp import classical, effects, hyperparameters
from bayestreat.models.gp.hyperparameters import Model
from bayestreat.models.gp.posterior import Posterior, Sample
from bayestreat.models.gp.priors import Hyper

_GROUPS = {"LATE": "compliers", "ATATE": "always-takers", "NTATE": "never-takers"}


@dataclass(frozen=True)
class Request:
    """What the user asked for, apart from the model."""

    roles: Roles
    rows: Rows
    settings: Settings
    empirical: bool
    propensity_error: bool

    def posterior(self, model: Model) -> tuple[Model, Posterior, float]:
        posterior = hyperparameters.full_bayes(model)
        if self.empirical:
            # The likelihood at a fitted mode flatters the model, so keep the integrated evidence.
            model = replace(model, prior=hyperparameters.posterior_mode(model))
            posterior = replace(hyperparameters.full_bayes(model), evidence=posterior.evidence)
        if self.propensity_error:
            return model, *hyperparameters.with_propensity_error(model, posterior)
        return model, posterior, np.inf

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
        free = zip(("scale", "length"), model.spreads[::-1], strict=True)
        draws = {name: getattr(sample, name) for name, spread in free if spread > 0}
        draws |= dict(zip(names, sample.values.T[-len(names) :], strict=True))
        return sample, {name: v.reshape(settings.chains, -1) for name, v in draws.items()}

    def method(self, model: Model, hyper: Hyper | None) -> str:
        how = "full Bayes by quadrature"
        if hyper is not None:
            how = f"{'empirical Bayes' if self.empirical else 'fixed'}, scale {hyper.scale:.3g}"
            how += f" and length {hyper.length:.3g}" * model.kernel.has_length
        propensities = "uncertain" if self.propensity_error else "taken as known"
        errors = f" Errors clustered by {self.roles.cluster}." * (self.roles.cluster is not None)
        given = f" Covariates: {', '.join(self.roles.covariates)}." * bool(self.roles.covariates)
        return (
            f"{model.cells.people:,} people in {len(model.cells.size)} cells; {model.kernel.name} "
            f"kernel; {how}; propensities {propensities}.{given}{errors}"
        )


def fixed(model: Model) -> Hyper | None:
    if model.spreads.any():
        return None
    return Hyper(*map(model.prior.stated, ("scale", "length", "level", "level_sd")))


def notes(model: Model, defined: list[str], first_stage_f: float) -> list[str]:
    p = model.cells.propensity
    notes = [
        f"The propensities run from {p.min():.3f} to {p.max():.3f} (first-stage F "
        f"{first_stage_f:,.1f}). Effects outside that range rest on the prior as well as the data: "
        "see uncertainty() and sensitivity().",
        "ATATE is the effect on always-takers, and NTATE on never-takers.",
    ]
    empty = {name: group for name, group in _GROUPS.items() if name not in defined}
    return notes + [
        f"There are no {group}, so {name} is undefined." for name, group in empty.items()
    ]


_LEAST_EFFECTIVE_DRAWS = 50
# A trial of 100 knows its effect to 0.2 residual deviations. However strong the instrument, it
# takes four times as many to know the gap between two halves' effects, or the MTE's slope, so well.
_LEAST_TRIAL, _LEAST_PEOPLE = 100, 400
_DECISIVE = 3.0  # a log Bayes factor; about 20 to 1
_COUNTERFACTUALS = ("the treated without treatment", "the untreated with treatment")


def doubts(model: Model, posterior: Posterior, effective: float) -> list[str]:
    """Every check. ``effective`` is the effective number of draws of the propensities."""
    found = _interaction(model) + _misfit(model, posterior) + _out_of_range(model, posterior)
    found += _small_sample(model)
    if effective < _LEAST_EFFECTIVE_DRAWS:
        found.append(
            f"Only {effective:.0f} of {hyperparameters.PROPENSITY_DRAWS} draws of the propensities "
            "carry weight, so their error is poorly integrated. Merge values of the instrument."
        )
    return found


def _small_sample(model: Model) -> list[str]:
    """Whether the data are too few to overrule the prior, which shrinks selection towards none.

    The cell means play no part, since a sample that hides its selection is the one to fear.
    Shrinkage goes with noise over scale, so a prior twice as wide needs a quarter of the people.
    """
    cells, p = model.cells, model.cells.propensity
    if classical.first_stage_f(cells) < WEAK_F or np.isin(p, (0, 1)).all():
        return []  # a weak instrument has its own warning, and full compliance has no selection
    usual = np.bincount(cells.stratum, cells.share * p) / np.bincount(cells.stratum, cells.share)
    moved = (p - usual[cells.stratum])[cells.group]
    two_stage = cells.size * moved / (cells.size @ moved**2)  # its weights on the cell means
    trial = 4 * cells.residual_sd**2 / float(two_stage @ model.noise @ two_stage)
    width = max(model.prior.stated("scale") / cells.outcome_sd, 1)
    if min(trial / _LEAST_TRIAL, cells.people / _LEAST_PEOPLE) * width**2 >= 1:
        return []
    return [
        f"Small sample: there are {cells.people:,} people, and the instrument is as precise as a "
        f"randomised trial of {int(trial):,}. It takes {_LEAST_PEOPLE} and {_LEAST_TRIAL} to "
        "overrule the prior, which expects little selection, so the intervals can miss if there "
        "is much. Report sensitivity() beside them, or refit with prior=fit.prior.scaled(4)."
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
