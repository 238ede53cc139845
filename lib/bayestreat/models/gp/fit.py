"""What `gp_mte` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array, check_memory
from bayestreat.errors import InputError
from bayestreat.inputs.options import fraction, resistances, whole
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models.gp import classical, effects, solving
from bayestreat.models.gp.effects import EFFECTS, Targets
from bayestreat.models.gp.hyperparameters import Model
from bayestreat.models.gp.posterior import Posterior, Sample
from bayestreat.models.gp.priors import Hyper, HyperPrior
from bayestreat.models.gp.process import Heckit, Polynomial, correlated
from bayestreat.models.gp.solving import Request
from bayestreat.results import plots
from bayestreat.results.fit import Fit
from bayestreat.results.style import Axes, axes


@dataclass(eq=False, repr=False, kw_only=True)
class GPFit(Fit):
    """The posterior of `gp_mte`.

    Effects and curves come from the exact mixture of normals, with no simulation. `summary`
    describes independent draws of the scale, the length, the mean potential outcomes
    (``y0:mean``, ``y1:mean``) and each covariate's shifts from the sample's mean. The evidence
    and the pointwise log likelihood are those of the cell means, given treatment.

    Attributes
    ----------
    hyper
        The `Hyper` that was fixed or estimated, or None under full Bayes.
    """

    prior: HyperPrior
    hyper: Hyper | None
    _model: Model
    _posterior: Posterior
    _sample: Sample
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
            _model=model,
            _posterior=posterior,
            _sample=sample,
            _request=request,
        )

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """The six average effects: ``mean sd lower upper``. An empty group's row is NaN."""
        names, wanted = self._effects()
        return self._describe(wanted, pd.Index(names), level).reindex(EFFECTS)

    def mte(self, u: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The marginal treatment effect at each resistance ``u``, with pointwise intervals."""
        u = resistances(u)
        return self._describe(self._curve("tau", u, u), pd.Index(u, name="u"), level)

    def outcomes(self, u: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The cell means that a propensity ``u`` would give, indexed by (curve, u).

        ``y0`` is the mean untreated outcome of those with resistance above ``u``, and ``y1``
        the mean treated outcome of those below it.
        """
        u = resistances(u)
        curves = {"y0": self._curve("mu", u, u**0), "y1": self._curve("mu + tau", 0 * u, u)}
        tables = {k: self._describe(t, pd.Index(u, name="u"), level) for k, t in curves.items()}
        return pd.concat(tables, names=["curve"])

    def average(self, lower: float, upper: float, level: float = 0.95) -> pd.Series:
        """The average effect among people whose resistance lies between two values."""
        if not (isinstance(lower, Real) and isinstance(upper, Real) and 0 <= lower < upper <= 1):
            raise InputError(f"Give 0 <= lower < upper <= 1, not {lower!r} and {upper!r}.")
        wanted = self._curve("tau", np.array([lower], float), np.array([upper], float))
        return self._describe(wanted, pd.Index([f"{lower:g} < u < {upper:g}"]), level).iloc[0]

    def policy(self, shift: float | Callable[[Array], Array], level: float = 0.95) -> pd.DataFrame:
        """The effect of a policy that changes take-up and nothing else.

        ``shift`` is added to every propensity, within 0 and 1; or it is a function from an array
        of propensities to the new ones. The row ``PRTE`` is the effect per person moved, on net,
        and ``per head`` is the change in the whole population's mean outcome.
        """
        cells, now = self._model.cells, self._posterior.propensity
        if not (callable(shift) or (isinstance(shift, Real) and -1 <= shift <= 1)):
            raise InputError(f"shift must be a function, or lie between -1 and 1; not {shift!r}.")
        new = np.clip(shift(now.copy()) if callable(shift) else now + shift, 0, 1)
        if not (np.abs((new - now) @ cells.share) > 1e-12).all():
            raise InputError("This policy leaves overall take-up unchanged or undefined.")
        wanted = effects.policy(cells, now, np.broadcast_to(new, now.shape))
        return self._describe(wanted, pd.Index(["PRTE", "per head"]), level)

    def uncertainty(self, u: ArrayLike | None = None) -> pd.DataFrame:
        """Standard deviations by source, for the effects or for the MTE at resistances ``u``.

        The squares of three columns add up to that of ``total``. ``extrapolation`` would remain
        if the cell means were exact, and ``statistical`` would go. ``hyperparameter`` is the
        spread of the posterior mean over the scale, the length and any uncertain propensities.
        ``frequentist`` is the posterior mean's standard error, with those held fixed.
        """
        if u is None:
            names, wanted = self._effects()
            parts = self._posterior.variance_parts(wanted)
            return pd.DataFrame(parts, names).reindex(EFFECTS) ** 0.5
        u = resistances(u)
        parts = self._posterior.variance_parts(self._curve("tau", u, u))
        return pd.DataFrame(parts, pd.Index(u, name="u")) ** 0.5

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
        rng, n = self.settings.rng("predictive"), whole("replicates", replicates, 1)
        means = self._posterior.sample(self._posterior.conditioned.observed, n, rng).values
        means += correlated(np.linalg.cholesky(self._model.noise), n, rng)
        name = self._request.roles.outcome
        return plots.cell_predictive(self._model.cells, means, name, axes(ax))

    def _effects(self) -> tuple[list[str], Targets]:
        return effects.averages(self._model.cells, self._posterior.propensity)

    def _curve(self, name: str, lower: Array, upper: Array) -> Targets:
        return effects.curve(self._model.cells, name, lower, upper)

    def _describe(self, wanted: Targets, index: pd.Index, level: float) -> pd.DataFrame:
        tail, mixture = (1 - fraction("level", level)) / 2, self._posterior.mixture(wanted)
        lower, upper = mixture.quantile(tail), mixture.quantile(1 - tail)
        columns = {"mean": mixture.mean, "sd": mixture.sd, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index)

    def _effect_draws(self) -> dict[str, Array]:
        drawn = dict(zip(self._effects()[0], self._sample.values.T, strict=False))
        return {name: self._by_chain(drawn.get(name, drawn["ATE"] * np.nan)) for name in EFFECTS}

    def _evidence(self) -> Evidence:
        return self._posterior.evidence

    def _log_likelihood(self) -> Array:
        """Each cell mean given the others, with the curves integrated out, as leave-one-out
        needs for a likelihood that does not factorise."""
        slices, scale = self._sample.slices, self._sample.scale
        values = np.empty((len(scale), len(self._model.cells.mean)))
        for i in np.unique(slices):
            values[slices == i] = self._posterior.conditioned.leave_one_out(scale[slices == i], i)
        return self._by_chain(values)

    def _refit(self, prior: HyperPrior) -> "GPFit":
        return self.of(self._request, replace(self._model, prior=prior))

    def _sampling(self) -> str:
        return self.method

    def _mixing_doubts(self) -> list[str]:
        return []

    def _all_clear(self) -> str:
        return "No warnings."
