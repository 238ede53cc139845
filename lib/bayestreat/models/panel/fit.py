"""What `roy_panel` returns."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing, warn
from bayestreat.inputs import options
from bayestreat.inputs.panels import Panel
from bayestreat.mcmc.chains import Settings, one_thread
from bayestreat.mcmc.evidence import Evidence
from bayestreat.memory import check_memory
from bayestreat.models import classical
from bayestreat.models.law import Law
from bayestreat.models.panel import checks, effects, evidence, samplers
from bayestreat.models.panel.effects import Effects
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.priors import PanelPrior
from bayestreat.models.panel.problem import Problem
from bayestreat.models.panel.samplers import Run
from bayestreat.results import export, plots, tables
from bayestreat.results.fit import Fit
from bayestreat.results.style import Axes, axes

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_ENOUGH = 400  # draws behind a quantile effect
_SIMULATED = 50_000  # outcomes behind a plotted density
_MAX_LOGARITHM = 100  # no measured quantity has a larger one


@dataclass(eq=False, repr=False, kw_only=True)
class PanelFit(Fit):
    """A fitted panel model. Its `effects` are indexed by effect and period.

    The posterior mean of a period's ATE is Chib and Jacobi's predictive ATE. The rows
    ``var:`` and ``cov:`` of `summary` are the random effects' covariance. By default the treated
    state has its own, ``var1:`` and ``cov1:``, and the rows ``gamma`` are the random effects'
    correlations with the treatment equation's error. The data hardly tell an intercept's from the
    ``rho``, so a model that has one adds ``selection0`` and ``selection1``. Those are the
    correlations of a unit's level: its intercept, given any slopes, plus its errors' mean. In
    `to_arviz` an observation is a whole unit, so leave-one-out leaves out a unit.
    """

    prior: PanelPrior
    _problem: Problem
    _run: Run

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "PanelFit":
        panel = problem.panel
        confounded = problem.prior.rho_sd != 0
        sampler = samplers.by_default_sampler if settings.method == "auto" else samplers.by_gibbs
        with one_thread():
            warnings, notes, strength = classical.findings(panel, confounded)
            run = sampler(problem.model, settings)
        if problem.nu <= 1:
            warnings.append(
                f"With nu = {problem.nu:g} the errors have no mean. The ATE is then a difference "
                "in medians given the covariates, and the other averages are undefined."
            )
        if confounded and panel.r and not problem.model.prior.zeta.selected:
            notes.insert(0, "As in Chib and Jacobi's model, nobody selects on the random effects.")
        errors = Law(problem.nu).describe(confounded)
        return cls(
            title=f"{'Restricted' if problem.restricted else 'Unrestricted'} panel model of the "
            f"effect of {panel.treatment} on {panel.outcome}, with {errors}",
            method=run.method,
            rows=panel.rows,
            settings=settings,
            prior=problem.prior,
            draws=problem.named(run.psi),
            observed={panel.outcome: panel.y, panel.treatment: panel.d},
            diagnostics=strength | run.diagnostics,
            notes=_coverage(panel) + notes[::-1] + run.notes,
            warn_of=warnings + checks.near_the_limit(problem, run.pooled),
            _log_evidence=None if run.evidence is None else _in_data_units(run.evidence, problem),
            _problem=problem,
            _run=run,
        )

    def effects(self, level: float = 0.95, *, by: str | None = None) -> pd.DataFrame:
        """ATE, ATT, ATUT and LATE in each period: ``mean sd lower upper``.

        ``by`` adds a first index level, of subgroups and their differences, as in `RoyFit`.
        """
        if by is None:
            return super().effects(level).rename_axis(["effect", "period"])
        found = tables.with_differences(self._effects.averages_by(by))
        return tables.describe(found, level).rename_axis(["level", "effect", "period"])

    def classical(self) -> pd.DataFrame:
        """The treatment's coefficient by OLS and by 2SLS, period by period: ``estimate se``."""
        panel = self._problem.panel
        x = panel.x.matrix
        z = panel.excluded
        found = {}
        for t, period in enumerate(panel.periods):
            rows = panel.period == t
            who = panel.unit[rows]
            found[period] = classical.naive_effects(panel.y[rows], panel.d[who], x[rows], z[who])
        table = pd.concat(found, names=["period", "method"]).swaplevel()
        return table.iloc[np.argsort(table.index.get_level_values(0) != "OLS", kind="stable")]

    def mte(self, u: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The marginal treatment effect by period and resistance ``u``, at the mean covariates."""
        grid = options.resistances(u)

        def tabulate(part: Array) -> pd.DataFrame:
            return self._describe(self._effects.mte(part).transpose(1, 2, 0), part, "u", level)

        table = tables.in_blocks(tabulate, grid, len(self._effects.theta) * len(self._periods))
        by_period = pd.MultiIndex.from_product([self._periods, grid], names=["period", "u"])
        return table.reindex(by_period)

    def predictive(self, n: int = 10_000, seed: options.Seed = None) -> pd.DataFrame:
        """Draws of a new unit's ``y0`` and ``y1``, ``n`` for each ``period``.

        Each column has the right distribution within a period. The model does not say how the
        two are paired, so ``y1 - y0`` is not a unit's gain.
        """
        rng = self._simulator(n, seed, "units")
        parts = []
        for t, period in enumerate(self._periods):
            y0, y1 = effects.new_outcomes(rng, self._effects, t, n)
            parts.append(pd.DataFrame({"period": period, "y0": y0, "y1": y1}))
        return pd.concat(parts, ignore_index=True)

    def quantile_effects(
        self, quantiles: ArrayLike = _QUANTILES, level: float = 0.95
    ) -> pd.DataFrame:
        """Each quantile of Y1 less the same quantile of Y0, by period.

        ``mean sd lower upper`` describe its posterior. ``predictive`` is the same difference
        between the two predictive distributions, which Chib and Jacobi report.
        """
        return self._quantile_effects(quantiles, level, np.positive)

    def original_scale_effects(
        self, quantiles: ArrayLike = _QUANTILES, level: float = 0.95
    ) -> pd.DataFrame:
        """Effects on ``exp(Y)``, for an outcome in logarithms, by effect and period.

        The effects are ATE, ATT and ATUT, and then each quantile, as in ``Q0.05``. With Student-t
        errors ``exp(Y)`` has no mean, so the averages are left out, with a warning.
        """
        panel = self._problem.panel
        if np.abs(panel.y).max() > _MAX_LOGARITHM:
            raise InputError(
                f"{panel.outcome!r} reaches {np.abs(panel.y).max():,.0f}, so it is not a natural "
                "logarithm. Use effects() and quantile_effects(), or fit its logarithm."
            )
        table = self._quantile_effects(quantiles, level, np.exp).drop(columns="predictive")
        groups = table.groupby("quantile", sort=False)
        parts = {f"Q{p:g}": rows.droplevel("quantile") for p, rows in groups}
        table = pd.concat(parts, names=["effect"])
        if math.isinf(self._problem.nu):
            averages = tables.describe(self._effects.exponentiated(), level)
            return pd.concat([averages.rename_axis(table.index.names), table])
        warn(
            f"With Student-t errors the mean of exp({panel.outcome}) is infinite, so no average "
            "effect exists on that scale. These are quantile effects; nu=math.inf gives averages."
        )
        return table

    def plot_periods(
        self, effect: str = "ATE", level: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """One effect's posterior mean and interval, period by period."""
        table = self.effects(level)
        options.one_of("effect", effect, list(table.index.unique("effect")))
        return plots.over_time(table.xs(effect), effect, self._periods.name, level, axes(ax))

    def plot_outcomes(self, period: Hashable | None = None, ax: Axes | None = None) -> Axes:
        """The predictive densities of Y0 and Y1 in one period; by default the last."""
        names = [str(label) for label in self._periods]
        if period is not None and str(period) not in names:
            raise InputError(f"There is no period {period!r}. There are {listing(self._periods)}.")
        t = -1 if period is None else names.index(str(period))
        draws = effects.new_outcomes(self.settings.rng("densities"), self._effects, t, _SIMULATED)
        return plots.potential_outcomes(draws, self._problem.panel.outcome, axes(ax))

    @property
    def _periods(self) -> pd.Index:
        return self._problem.panel.periods

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self._problem, self._run.pooled)

    def _describe(self, values: Array, grid: Array, name: str, level: float) -> pd.DataFrame:
        """Summarise an array (period, grid, draw)."""
        index = pd.MultiIndex.from_product([self._periods, grid], names=["period", name])
        rows = dict(enumerate(values.reshape(len(index), -1)))
        return tables.describe(rows, level).set_axis(index)

    def _quantile_effects(
        self, quantiles: ArrayLike, level: float, transform: np.ufunc
    ) -> pd.DataFrame:
        grid = options.numbers("quantiles", quantiles, fractions=True)
        pooled = self._run.pooled
        evenly_spaced = slice(None, None, math.ceil(len(pooled.G) / _ENOUGH))
        some = Effects(self._problem, pooled.at(evenly_spaced))
        outcomes = 2 * len(some.theta) * len(self._periods)
        check_memory(outcomes * len(grid), f"Finding {len(grid):,} quantiles")
        rng = self.settings.rng("quantiles")
        found = [effects.quantiles(rng, some, t, grid) for t in range(len(self._periods))]
        by_draw, overall = (transform(part) @ [-1, 1] for part in zip(*found, strict=True))
        table = self._describe(by_draw.swapaxes(1, 2), grid, "quantile", level)
        return table.assign(predictive=overall.ravel())

    def _tables(self) -> dict[str, pd.DataFrame]:
        averages = {tables.EFFECTS: self.effects()}
        correlations = self._correlation_tables()
        if "first_stage_f" not in self.diagnostics:  # no instrument, or stored without its F
            return averages | correlations | {tables.CLASSICAL: self.classical()}
        predicted = tables.describe(self._effects.iv_effects()).rename_axis(["method", "period"])
        return averages | classical.iv_comparison(self.classical(), predicted) | correlations

    def _correlation_tables(self) -> dict[str, pd.DataFrame]:
        of_level = "Correlation of a unit's level in each state with the treatment's error"
        of_effects = "Correlation of the random effects in each state with the treatment's error"
        prefixes = {tables.CORRELATIONS: "rho", of_effects: "gamma"}
        if "selection0" in self.draws:  # the data then say little about the others
            prefixes = {of_level: "selection"}
        found = {}
        for heading, prefix in prefixes.items():
            rows = {name: draws for name, draws in self.draws.items() if name.startswith(prefix)}
            if rows:
                found[heading] = tables.describe(rows)
        return found

    def _effect_draws(self) -> dict[tuple[str, Hashable], Array]:
        return {key: self._by_chain(values) for key, values in self._effects.averages().items()}

    def _evidence(self) -> Evidence:
        standardised = evidence.gibbs_evidence(self._problem.model, self._run, self.settings)
        return _in_data_units(standardised, self._problem)

    def _log_likelihood(self) -> Array:
        terms = Likelihood(self._problem.model).by_unit(*self._run.pooled.factored())
        return self._by_chain(terms + self._problem.log_jacobians)

    def _pointwise(self) -> export.Pointwise:
        """An observation is a unit, whose outcome is missing in a period that it misses."""
        panel = self._problem.panel
        outcomes = np.full((len(panel.d), len(panel.periods)), np.nan)
        outcomes[panel.unit, panel.period] = panel.y
        return export.Pointwise(
            observed={panel.outcome: outcomes, panel.treatment: panel.d},
            log_likelihood=super()._pointwise().log_likelihood,
            periods=[str(period) for period in panel.periods],
            labels=panel.labels,
        )

    def _replicate(self, rng: np.random.Generator, chain: int, draw: int) -> Array:
        return self._problem.simulate(rng, self._run.psi.at(chain).at(draw))[0]

    def _refit(self, prior: PanelPrior) -> "PanelFit":
        return self.of(replace(self._problem, stated=prior), self.settings)


def _in_data_units(standardised: Evidence, problem: Problem) -> Evidence:
    return standardised + Evidence(float(problem.log_jacobians.sum()))


def _coverage(panel: Panel) -> list[str]:
    """Who is in the fit, for how long, and who is not."""
    units = len(panel.d)
    periods = len(panel.periods)
    notes = [f"{units:,} units, {panel.d.sum():,} of them treated, over {periods} period(s)."]
    partial_units = np.count_nonzero(np.bincount(panel.unit) < periods)
    if partial_units:
        notes.append(
            f"{partial_units:,} units miss some periods and contribute the rest. Each period's "
            "effects average over the units seen in it."
        )
    if panel.dropped_units:
        notes.append(
            f"{panel.dropped_units:,} units were dropped, for want of an outcome or of a value "
            "in the treatment equation."
        )
    if panel.late_units:
        notes.append(
            f"{panel.late_units:,} units enter late, so the treatment equation reads their "
            "covariates from a later period than the others'."
        )
    return notes
