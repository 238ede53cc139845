"""What `gp_mte` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.inputs.options import resistances, whole
from bayestreat.memory import check_memory
from bayestreat.models.gp import classical, effects, solving
from bayestreat.models.gp.curves import CurveFit
from bayestreat.models.gp.effects import EFFECTS, Targets
from bayestreat.models.gp.hyperparameters import Model
from bayestreat.models.gp.priors import Hyper, HyperPrior
from bayestreat.models.gp.process import Heckit, Polynomial
from bayestreat.models.gp.solving import Request
from bayestreat.results import plots
from bayestreat.results.style import Axes, axes


@dataclass(eq=False, repr=False, kw_only=True)
class GPFit(CurveFit):
    """The posterior of `gp_mte`.

    Effects and curves come from the exact mixture of normals, with no simulation. `summary`
    describes independent draws of the scale, the length, the mean potential outcomes
    (``y0:mean``, ``y1:mean``) and each covariate's shifts from the sample's mean. The evidence
    and the pointwise log likelihood are those of the cell means, given treatment, so they compare
    only fits of the same cells.

    Attributes
    ----------
    hyper
        The `Hyper` that was fixed or estimated, or None under full Bayes.
    """

    prior: HyperPrior
    hyper: Hyper | None
    _model: Model
    _request: Request

    @classmethod
    def of(cls, request: Request, model: Model, doubts: Sequence[str] = ()) -> "GPFit":
        """Fit the model. ``doubts`` are those already raised about the data."""
        used, posterior, effective = request.posterior(model)
        names, averages = effects.averages(model.cells, posterior.propensity)
        sample, draws = request.draws(used, posterior, averages)
        hyper, roles = solving.fixed(used), request.roles
        diagnostics = {"first_stage_f": classical.first_stage_f(model.cells)}
        if request.propensity_error:
            diagnostics["propensity_ess"] = effective
        return cls(
            title=f"Gaussian-process MTE of {roles.treatment} on {roles.outcome}, "
            f"with instrument {roles.instrument}",
            method=request.method(model, hyper),
            rows=request.rows,
            settings=request.settings,
            prior=model.prior,
            hyper=hyper,
            draws=draws,
            observed={f"cell means of {roles.outcome}": model.cells.mean},
            diagnostics=diagnostics,
            notes=solving.notes(model, names, diagnostics["first_stage_f"]),
            doubts=[*doubts, *solving.doubts(model, posterior, effective)],
            _log_evidence=posterior.evidence,
            _model=model,
            _posterior=posterior,
            _sample=sample,
            _request=request,
        )

    def outcomes(self, u: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The cell means that a propensity ``u`` would give, indexed by (curve, u).

        ``y0`` is the mean untreated outcome of those with resistance above ``u``, and ``y1``
        the mean treated outcome of those below it.
        """
        grid = resistances(u)
        y0 = self._along(lambda u: self._curve("mu", u, np.ones_like(u)), grid, level)
        y1 = self._along(lambda u: self._curve("mu + tau", np.zeros_like(u), u), grid, level)
        return pd.concat({"y0": y0, "y1": y1}, names=["curve"])

    def policy(self, shift: effects.Shift, level: float = 0.95) -> pd.DataFrame:
        """The effect of a policy that changes take-up and nothing else.

        ``shift`` is added to every propensity, within 0 and 1; or it is a function from an array
        of propensities to the new ones. The row ``PRTE`` is the effect per person moved, on net,
        and ``per head`` is the change in the whole population's mean outcome.
        """
        cells, now = self._model.cells, self._posterior.propensity
        wanted = effects.policy(cells, now, effects.take_up(shift, now, cells.share))
        return self._describe(wanted, pd.Index(["PRTE", "per head"]), level)

    def cells(self) -> pd.DataFrame:
        """All that the model sees of the data: ``people propensity mean se`` for each cell."""
        cells = self._model.cells
        columns = {
            "people": cells.size.astype(int),
            "propensity": cells.propensity[cells.group],
            "mean": cells.mean,
            "se": np.sqrt(np.diag(self._model.noise)),
        }
        return pd.DataFrame(columns, cells.names)

    def residuals(self) -> pd.DataFrame:
        """Each cell's ``mean``, its ``fitted`` value, and their gap ``z`` in standard errors.

        A gap much beyond 2 marks a cell that the model cannot follow.
        """
        cells = self.cells()
        fitted = self._posterior.mixture(self._posterior.conditioned.observed).mean
        return cells[["mean"]].assign(fitted=fitted, z=(cells["mean"] - fitted) / cells["se"])

    def prior_predictive(self, n: int = 4000) -> pd.DataFrame:
        """Simulate from the prior alone: a column for each effect, then for each cell's mean.

        The experiments have this one's propensities and sampling errors.
        """
        cells, rng = self._model.cells, self.settings.rng("prior")
        names, wanted = effects.averages(cells, cells.propensity[None])
        columns = [*names, *cells.names]
        check_memory(whole("n", n, 1) * len(columns), f"Simulating {n:,} experiments")
        return pd.DataFrame(self._model.prior_sample(wanted, n, rng), columns=columns)

    def extrapolations(self) -> pd.DataFrame:
        """The classical linear and Heckit estimates of each effect: ``estimate se``.

        They are least squares with robust standard errors, the propensities taken as known, and
        are NaN where the cells do not determine them.
        """
        cells, tables = self._model.cells, {}
        names, wanted = effects.averages(cells, cells.propensity[None])
        for kernel in (Polynomial(1), Heckit()):
            estimate, se = classical.extrapolate(cells, kernel, wanted, self._model.noise)
            found = pd.DataFrame({"estimate": estimate, "se": se}, names)
            tables[kernel.name] = found.reindex(EFFECTS)
        return pd.concat(tables, names=["method", "effect"])

    def classical(self) -> pd.DataFrame:
        """OLS, 2SLS and the two classical extrapolations of the ATE: ``estimate se``.

        With covariates or a many-valued instrument, 2SLS weights people differently from the
        ``LATE``. The row ``LATE, Wald`` then estimates that same effect with no model.
        """
        cells = self._model.cells
        naive = classical.naive_estimates(cells)
        if len(cells.propensity) > 2:
            naive.loc["LATE, Wald"] = classical.wald_late(cells)
        ate = self.extrapolations().xs("ATE", level="effect").rename(index="ATE, {}".format)
        return pd.concat([naive, ate])

    def plot_mte(self, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """The MTE with its pointwise interval, and the propensities marked beneath."""
        return plots.gp_mte(self.mte(level=level), self._model.cells.propensity, axes(ax))

    def plot_outcomes(self, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """The curves of `outcomes`, with the cell means less their covariates' shifts."""
        cells, observed = self._model.cells, self._posterior.conditioned.observed
        at_mean = replace(observed, covariates=0 * observed.covariates)
        shift = self._posterior.mixture(observed).mean - self._posterior.mixture(at_mean).mean
        curves, name = self.outcomes(level=level), self._request.roles.outcome
        return plots.cell_curves(curves, cells, cells.mean - shift, name, axes(ax))

    def plot_predictive(self, replicates: int = 50, ax: Axes | None = None) -> Axes:
        """The observed cell means among those of experiments simulated from the posterior."""
        means, name = self._replicated(replicates), self._request.roles.outcome
        return plots.cell_predictive(self._model.cells, means, name, axes(ax))

    def _effects(self) -> tuple[list[str], Targets]:
        return effects.averages(self._model.cells, self._posterior.propensity)

    def _gains(self, lower: Array, upper: Array) -> Targets:
        return self._curve("tau", lower, upper)

    def _curve(self, name: str, lower: Array, upper: Array) -> Targets:
        return effects.curve(self._model.cells, name, lower, upper)

    def _log_likelihood(self) -> Array:
        """Each observed mean given the others, with the curves integrated out, as leave-one-out
        needs for a likelihood that does not factorise."""
        slices, scale = self._sample.slices, self._sample.scale
        values = np.empty((len(scale), len(self._posterior.conditioned.values)))
        for i in np.unique(slices):
            values[slices == i] = self._posterior.conditioned.leave_one_out(scale[slices == i], i)
        return self._by_chain(values)

    def _quotes_data(self, warning: str) -> bool:
        """A cell may be one person, and the outcome's range is two people's."""
        names_cells = any(repr(name) in warning for name in self._model.cells.names)
        return super()._quotes_data(warning) or names_cells or "observed range" in warning

    def _refit(self, prior: HyperPrior) -> "GPFit":
        return self.of(self._request, replace(self._model, prior=prior))
