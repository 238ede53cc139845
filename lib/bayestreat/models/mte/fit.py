"""What `mte` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.errors import InputError, warn
from bayestreat.inputs.moves import subgroups, under_policy
from bayestreat.inputs.remarks import Accept
from bayestreat.mcmc.chains import Settings
from bayestreat.models.classical import naive_estimates
from bayestreat.models.gp.curves import CurveFit
from bayestreat.models.gp.effects import Shift
from bayestreat.models.gp.hyperparameters import full_bayes
from bayestreat.models.gp.process import Kernel
from bayestreat.models.mte import checks, effects
from bayestreat.models.mte.posterior import Curves, Loadings
from bayestreat.models.mte.priors import MTEPrior
from bayestreat.models.mte.study import Study, default_move
from bayestreat.results import plots, tables
from bayestreat.results.style import Axes, axes


@dataclass(eq=False, repr=False, kw_only=True)
class MTEFit(CurveFit):
    """The posterior of `mte`.

    Effects average over the sample's controls, with its weights, and include the probit's error.
    `mte` and `average` hold the controls at their mean. `summary` describes independent draws of
    the scale, the length and the mean potential outcomes. The evidence is that of the moments, so
    `compare` takes only fits that differ in prior or kernel. There is no pointwise log likelihood.
    """

    _NAMES: ClassVar[list[str]] = effects.EFFECTS

    prior: MTEPrior
    _study: Study
    _averages: Loadings

    @classmethod
    def of(cls, study: Study, kernel: Kernel, prior: MTEPrior, settings: Settings) -> "MTEFit":
        """Fit the model, and check both the data and the result."""
        [found] = effects.averages(study, [study.model.weight])
        rows = np.array(list(found.values()))
        fit = cls._solve(study, Loadings.of(study.moments, rows), kernel, prior, settings)
        parts, (f, varying) = fit.uncertainty(), checks.first_stage(study)
        shares = ", ".join(f"{name} {v:.0%}" for name, v in checks.prior_shares(parts).items())
        fit.diagnostics = {"first_stage_f": f, "reach": study.reach}
        fit.notes += [*checks.notes(study, f), f"The prior's share of each variance: {shares}."]
        fit.warnings += map(warn, checks.data_doubts(study, f, varying))
        fit.warnings += map(warn, checks.mostly_prior(parts, study.outcome[1]))
        return fit

    @classmethod
    def _solve(
        cls, study: Study, averages: Loadings, kernel: Kernel, prior: MTEPrior, settings: Settings
    ) -> "MTEFit":
        survey, curves = study.survey, Curves(study.moments, kernel, prior, study.survey.known)
        s, posterior = survey.selection, full_bayes(curves)
        wanted = averages.join(Loadings.of(study.moments, effects.outcome_means(study)))
        sample = posterior.sample(wanted, settings.chains * settings.draws, settings.rng("draws"))
        free = zip(("scale", "length"), curves.spreads[::-1], strict=True)
        draws = {name: getattr(sample, name) for name, spread in free if spread > 0}
        draws |= dict(zip(("y0:mean", "y1:mean"), sample.values.T[-2:], strict=True))
        return cls(
            title=f"Marginal treatment effects of {s.treatment} on {s.outcome}",
            method=f"Probit propensity; {kernel.name} kernel; full Bayes given "
            f"{len(study.moments.m)} moments."
            + f" Weighted by {survey.weighted_by}." * (survey.weighted_by is not None)
            + f" Errors clustered by {survey.clustered_by}." * (survey.clustered_by is not None),
            rows=s.rows,
            settings=settings,
            prior=prior,
            draws={name: v.reshape(settings.chains, -1) for name, v in draws.items()},
            observed={
                f"moments of {s.outcome}": study.moments.m,
                "their variances": study.moments.Sigma.diagonal().copy(),
            },
            doubts=checks.misfit(posterior),
            _log_evidence=posterior.evidence,
            _posterior=posterior,
            _sample=sample,
            _study=study,
            _averages=averages,
        )

    def effects(self, level: float = 0.95, *, by: str | None = None) -> pd.DataFrame:
        """ATE, ATT, ATUT and LATE: ``mean sd lower upper``.

        ``by`` names a variable of the outcome formula. The index is then (level, effect), and
        levels such as ``"1 - 0"`` follow, which hold each subgroup's difference from the first.
        Subgroups share the curves' shapes; fit each one alone to let those differ. One that lies
        within fewer than ten clusters has a mean and no interval, since none would cover.
        """
        if by is None:
            return super().effects(level)
        parts = subgroups(self._study.survey.selection, by)
        rows = tables.with_differences(effects.averages_by(self._study, parts))
        table = self._table(rows, level).rename_axis(["level", "effect"])
        if thin := checks.in_few_clusters(self._study.survey, parts):
            first, *later = parts
            gaps = [f"{other} - {first}" for other in later if first in thin or other in thin]
            unsure = table.index.get_level_values("level").isin([*thin, *gaps])
            table.loc[unsure, ["sd", "lower", "upper"]] = np.nan
            warn(checks.no_interval(self._study.survey, by, thin))
        return table

    def late(
        self,
        instrument: str | None = None,
        low: Any = None,
        high: Any = None,
        level: float = 0.95,
        *,
        accept: Accept = None,
    ) -> pd.DataFrame:
        """The ``LATE`` and the share of ``compliers``, as an instrument moves between two values.

        The defaults are the first instrument, and its two values or else its quartiles. Of many
        labels, they are those with the least and the most take-up. A value beyond the instrument's
        range is refused, unless ``accept="extrapolation"``.
        """
        study, weight = self._study, self._study.model.weight
        selection = study.survey.selection
        move = default_move(selection, weight, instrument).between(selection, low, high, accept)
        designs = move.designs(selection)
        share, _, effect = effects.changes(study, effects.compliers(study, weight, *designs))
        return self._table({"LATE": effect, "compliers": share}, level)

    def policy_effect(
        self,
        instrument: str | None = None,
        *,
        shift: float | None = None,
        to: Any = None,
        level: float = 0.95,
        accept: Accept = None,
    ) -> pd.DataFrame:
        """The changes in ``take-up`` and in the mean ``outcome``, and their ratio, the ``PRTE``,
        if everybody's instrument rises by ``shift`` or is set ``to`` a value.

        A Series in ``to`` is matched to the rows by its labels. ``accept`` is as in `late`.
        """
        w = under_policy(self._study.survey.selection, instrument, shift, to, accept)
        rows = effects.changes(self._study, effects.net_takers(self._study, w))
        return self._table(dict(zip(("take-up", "outcome", "PRTE"), rows, strict=True)), level)

    def policy(self, shift: Shift, level: float = 0.95) -> pd.DataFrame:
        """The ``PRTE`` and the effect ``per head`` of a policy that moves the propensities.

        ``shift`` is added to each, within 0 and 1, or is a function from the old ones to the new.
        """
        _, per_head, effect = effects.changes(self._study, effects.shifted(self._study, shift))
        return self._table({"PRTE": effect, "per head": per_head}, level)

    def uncertainty(self, u: ArrayLike | None = None) -> pd.DataFrame:
        """Standard deviations by source, for the effects or for the MTE at resistances ``u``.

        The squares of three columns add up to that of ``total``. ``extrapolation`` would remain
        if the moments, the slopes and the probit were exact, and ``statistical`` would go.
        ``hyperparameter`` is the spread of the posterior mean over the scale and the length.
        ``frequentist`` is the posterior mean's standard error, with those two held fixed.
        """
        if u is not None:
            return super().uncertainty(u)
        parts = self._posterior.variance_parts(self._averages.without_noise())
        for name in ("total", "statistical", "frequentist"):
            parts[name] = parts[name] + (self._averages.noise**2).sum(axis=1)
        return pd.DataFrame(parts, self._NAMES) ** 0.5

    def bounds(
        self,
        lower: float | None = None,
        upper: float | None = None,
        *,
        monotone: str | Mapping[str, str] | None = None,
    ) -> pd.DataFrame:
        """The ``lower`` and ``upper`` limit that the data put on each effect, without the prior.

        The bounds are estimates, with no allowance for sampling error, which tends to make them
        too narrow when an instrument has many values. They compare the mean outcomes at each value
        of the instruments, within up to ten strata of the controls and adjusted for them by least
        squares. More than ten values, or rare ones, are binned. There is a row for the LATE only
        if one instrument keeps its own values.

        Parameters
        ----------
        lower, upper
            What the outcome can be. By default, its least and greatest observed values.
        monotone
            ``"increasing"`` or ``"decreasing"``: how the MTE runs in resistance, given the
            controls. Or a dict that says so for any of ``"mte"``, ``"y0"`` and ``"y1"``. If no such
            curves fit the data, the nearest are used, with a warning if they are far.
        """
        from bayestreat.models.mte.bounds import bounds  # SciPy's optimisers are slow to import

        return bounds(self._study, lower, upper, monotone)

    def propensity(self) -> pd.Series:
        """The probit's probability of treatment for each row that was used, by its label."""
        return pd.Series(self._study.propensity, self.rows.labels, name="propensity")

    def classical(self) -> pd.DataFrame:
        """The treatment's coefficient by OLS and 2SLS, with the same weights and clusters."""
        survey = self._study.survey
        cluster = None if survey.clustered_by is None else survey.cluster
        return naive_estimates(survey.selection, survey.weight, cluster, survey.count)

    def plot_mte(self, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """The MTE with its pointwise interval, above each arm's histogram of propensities."""
        study, curve = self._study, self.mte(level=level)
        rows = study.propensity, study.model.d, study.model.weight
        return plots.mte_over_support(curve, *rows, level, axes(ax))

    def plot_predictive(self, replicates: int = 50, ax: Axes | None = None) -> Axes:
        """The observed moments among simulated ones: the untreated's, then the treated's."""
        given = self._posterior.conditioned
        gaps = self._replicated(replicates) - given.values
        return plots.moment_predictive(gaps / np.sqrt(given.noise.diagonal()), axes(ax))

    def _table(self, rows: Mapping[Any, Array], level: float) -> pd.DataFrame:
        """A row that is undefined stays so."""
        values, index = np.array(list(rows.values())), pd.Index(list(rows))
        defined = np.isfinite(values).all(axis=1)
        wanted = Loadings.of(self._study.moments, values[defined])
        found = self._describe(wanted, pd.Index(np.flatnonzero(defined)), level)
        return found.reindex(range(len(index))).set_axis(index)

    def _effects(self) -> tuple[list[str], Loadings]:
        return self._NAMES, self._averages

    def _gains(self, lower: Array, upper: Array) -> Loadings:
        return Loadings.of(self._study.moments, effects.gains(self._study, lower, upper))

    def _log_likelihood(self) -> Array:
        raise InputError(
            "bt.mte has no pointwise log likelihood. It models a few moments, which differ with "
            "the formulas, so leave-one-out would rank fits that cannot be compared. Export the "
            "draws with to_arviz(), and compare priors or kernels with bt.compare."
        )

    def _refit(self, prior: MTEPrior) -> "MTEFit":
        kernel = self._posterior.conditioned.process.kernel
        return self._solve(self._study, self._averages, kernel, prior, self.settings)
