"""What `gp_mte` returns under Opper's (2024) model, which takes propensity scores as known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.inputs.options import fraction, whole
from bayestreat.memory import check_memory
from bayestreat.models.gp import effects
from bayestreat.models.gp.effects import Targets
from bayestreat.models.gp.hyperparameters import Model, fixed_values, solve
from bayestreat.models.gp.priors import HyperPrior
from bayestreat.models.gp.process import correlated
from bayestreat.models.gp_mte import solving
from bayestreat.models.gp_mte.fit import fit_cells
from bayestreat.models.gp_mte.solving import Request
from bayestreat.models.gp_mte.tables import CellTables, title


@dataclass(eq=False, repr=False, kw_only=True)
class GPFit(CellTables[effects.Targets]):
    """The posterior of `gp_mte` under a `HyperPrior` or a `Hyper`, which is Opper's.

    Effects and curves come from the exact mixture of normals, with no simulation. `summary`
    describes independent draws of the scale, the length-scale, the mean potential outcomes
    (``y0:mean``, ``y1:mean``) and each covariate's shifts from the sample's mean. The evidence
    and the pointwise log likelihood are those of the cell means, given treatment, so they compare
    only fits of the same cells.

    Attributes
    ----------
    hyper
        The `Hyper` that was fixed or estimated, or None under full Bayes.
    """

    prior: HyperPrior
    _model: Model
    _request: Request

    @classmethod
    def of(cls, request: Request, model: Model, f: float, warnings: Sequence[str] = ()) -> "GPFit":
        """Fit the model. ``f`` is the first-stage F, and ``warnings`` are those about the data."""
        posterior = solve(model, request.empirical)
        names, averages = effects.averages(model.cells, posterior.propensity)
        sample, draws = request.draws(model, posterior, averages)
        hyper = fixed_values(posterior, model.prior)
        roles = request.roles
        return cls(
            title=title(roles),
            method=request.method(model, hyper),
            rows=request.rows,
            settings=request.settings,
            prior=model.prior,
            hyper=hyper,
            draws=draws,
            observed={f"cell means of {roles.outcome}": model.cells.mean},
            diagnostics={"first_stage_f": f},
            notes=solving.notes(model, names, f),
            warn_of=[*warnings, *solving.conflicts(model, posterior)],
            _log_evidence=posterior.evidence,
            _cells=model.cells,
            _roles=roles,
            _model=model,
            _posterior=posterior,
            _sample=sample,
            _request=request,
        )

    def policy(self, shift: effects.Shift, level: float = 0.95) -> pd.DataFrame:
        """The effect of a policy that changes take-up and nothing else.

        ``shift`` is added to every propensity score, within 0 and 1; or it is a function from an
        array of propensity scores to the new ones. The row ``PRTE`` is the effect per person moved,
        on net, and ``per head`` is the change in the whole population's mean outcome.
        """
        cells = self._cells
        now = self._posterior.propensity
        wanted = effects.policy(cells, now, effects.take_up(shift, now, cells.share))
        return self._describe(wanted, pd.Index(["PRTE", "per head"]), level)

    def prior_predictive(self, n: int = 4000) -> pd.DataFrame:
        """Simulate from the prior alone: a column for each effect, then for each cell's mean.

        The experiments have this one's propensity scores and sampling errors.
        """
        cells = self._cells
        rng = self.settings.rng("prior")
        names, wanted = effects.averages(cells, cells.propensity[None])
        columns = [*names, *cells.names]
        check_memory(whole("n", n, 1) * len(columns), f"Simulating {n:,} experiments")
        seen = effects.cell_means(cells, cells.propensity[None])
        values = self._model.prior_sample(wanted.join(seen), n, rng)
        values[:, len(names) :] += correlated(np.linalg.cholesky(self._model.noise), n, rng)
        return pd.DataFrame(values, columns=columns)

    def _describe(self, wanted: effects.Targets, index: pd.Index, level: float) -> pd.DataFrame:
        tail = (1 - fraction("level", level)) / 2
        mixture = self._posterior.mixture(wanted)
        columns = {
            "mean": mixture.mean,
            "sd": mixture.sd,
            "lower": mixture.quantile(tail),
            "upper": mixture.quantile(1 - tail),
        }
        return pd.DataFrame(columns, index)

    def _variance_parts(self, wanted: effects.Targets) -> dict[str, Array]:
        return self._posterior.variance_parts(wanted)

    def _fitted_means(self, shifted: bool) -> Array:
        means = effects.cell_means(self._cells, self._posterior.propensity)
        if not shifted:
            means = replace(means, covariates=np.zeros_like(means.covariates))
        return self._posterior.mixture(means).mean

    def _effects(self) -> tuple[list[str], Targets]:
        return effects.averages(self._model.cells, self._posterior.propensity)

    def _gains(self, lower: Array, upper: Array) -> Targets:
        return effects.curve(self._cells, "tau", lower, upper)

    def _outcomes(self, arm: int, lower: Array, upper: Array) -> Targets:
        return effects.curve(self._cells, "mu + tau" if arm == 1 else "mu", lower, upper)

    def _refit(self, prior: HyperPrior) -> CellTables:
        request = self._request
        if request.propensity_error:  # a stored fit, which drew its propensity scores
            return fit_cells(
                self._cells,
                request.roles,
                request.rows,
                self._model.kernel,
                prior,
                request.settings,
                request.empirical,
            )
        model = replace(self._model, prior=prior)
        return self.of(request, model, self.diagnostics["first_stage_f"])
