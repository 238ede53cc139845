"""What `roy_joint` and `roy_marginal` return."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.inputs.messages import Accept
from bayestreat.inputs.moves import contrast, under_policy
from bayestreat.mcmc.chains import Settings, one_thread
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models import classical
from bayestreat.models.classical import naive_estimates
from bayestreat.models.law import Law
from bayestreat.models.population import Population
from bayestreat.models.roy import checks, effects, likelihood
from bayestreat.models.roy.model import Parameters
from bayestreat.models.roy.posterior import Posterior, Restriction, Run
from bayestreat.models.roy.priors import RoyPrior
from bayestreat.results import convergence, plots, tables
from bayestreat.results.fit import Fit
from bayestreat.results.style import Axes, axes

_NOT_A_POSTERIOR = (
    "restrict_instruments projects each draw of the counterfactuals, which is not a Gibbs step "
    "for the posterior. The spread of these draws is not posterior uncertainty: it is zero for an "
    "effect that the restrictions pin down, however small the sample."
)
_NO_EVIDENCE = "A fit with restrict_instruments is no posterior, and has no evidence."
_ENOUGH = 1000  # draws behind a distribution function
_ENOUGH_FOR_A_MEAN = 200  # behind a curve that has no interval
_DIGITS = 10  # of an imputed effect; without the rest, one that is pinned down is constant


@dataclass(eq=False, repr=False, kw_only=True)
class RoyFit(Fit):
    """A fitted Roy model. It adds effects, distributions and plots to those of every fit.

    `effects` averages over the sample's covariates with the errors integrated out. Its LATE
    is that of `late` with no arguments. With ``restrict_instruments`` its ATE, ATT and ATUT are
    those of `imputed_effects`, and everything else still follows from the parameters.
    """

    prior: RoyPrior
    _posterior: Posterior
    _run: Run
    _restricted: bool

    @classmethod
    def of(cls, posterior: Posterior, settings: Settings, restricted: bool) -> "RoyFit":
        s = posterior.selection
        confounded = posterior.prior.confounded
        with one_thread():
            warnings, notes, diagnostics = classical.findings(s, confounded)
            if settings.method == "auto":
                run = posterior.by_default_sampler(settings)
            else:
                restriction = Restriction(posterior.data) if restricted else None
                run = posterior.by_gibbs(settings, restriction)
        if restricted:
            warnings.append(_NOT_A_POSTERIOR)
        elif confounded:
            warnings += checks.near_the_limit(run.parameters, s.outcome)
        if run.sampled:
            notes += run.sampled.notes
            diagnostics |= run.sampled.diagnostics
        shape = settings.chains, settings.draws
        return cls(
            title=f"{'Joint' if posterior.joint else 'Marginal'} Roy model of the effect of "
            f"{s.treatment} on {s.outcome}, with {posterior.law.describe(confounded)}",
            method=run.sampled.method if run.sampled else posterior.sampler,
            rows=s.rows,
            settings=settings,
            prior=posterior.prior,
            draws={name: v.reshape(shape) for name, v in posterior.by_name(run.parameters).items()},
            observed={s.outcome: s.y, s.treatment: s.d},
            diagnostics=diagnostics,
            notes=notes,
            warn_of=warnings,
            _log_evidence=run.sampled.evidence if run.sampled else None,
            _posterior=posterior,
            _run=run,
            _restricted=restricted,
        )

    def effects(self, level: float = 0.95, *, by: str | None = None) -> pd.DataFrame:
        """Average effects over the sample's covariates: ``mean sd lower upper``.

        ``by`` names a variable of the outcome formula. The index is then (level, effect), and
        levels such as ``"1 - 0"`` follow, which hold each subgroup's difference from the first.
        """
        if by is None:
            return super().effects(level)
        found = tables.with_differences(self._population.effects_by(by, self._psi))
        return tables.describe(found, level).rename_axis(["level", "effect"])

    def classical(self) -> pd.DataFrame:
        """The treatment's coefficient by OLS and by 2SLS: ``estimate se``."""
        return naive_estimates(self._posterior.selection)

    def imputed_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The mean gain of the sample's own people, with their counterfactuals imputed.

        Unlike `effects`, these use each person's observed outcome, so they rest a little on
        ``rho10``, and differ from `effects` where the model does not fit.
        """
        return tables.describe(self.imputed_draws, level)

    @cached_property
    def imputed_draws(self) -> dict[str, Array]:
        """Maps each row of `imputed_effects` to an array of shape (chain, draw)."""
        kept = self._run.imputed
        if kept is None:
            kept = self._posterior.impute(self.settings.rng("counterfactuals"), self._psi)
        kept = kept.round(_DIGITS - int(np.log10(np.abs(self._posterior.data.y).max())))
        return dict(zip(("ATE", "ATT", "ATUT"), map(self._by_chain, kept.T), strict=True))

    def late(
        self,
        instrument: str | None = None,
        low: object = None,
        high: object = None,
        level: float = 0.95,
        *,
        accept: Accept = None,
    ) -> pd.DataFrame:
        """The ``LATE`` and the share of ``compliers``, as an instrument moves between two values.

        The defaults are the first instrument, and its two values or else its quartiles. A value
        beyond its range is refused, unless ``accept="extrapolation"``.
        """
        selection = self._posterior.selection
        move = contrast(selection, instrument).between(selection, low, high, accept)
        group = self._population.takers(*move.designs(selection))
        return tables.describe({"LATE": group.effect(self._psi), "compliers": group.share}, level)

    def policy_effect(
        self,
        instrument: str | None = None,
        *,
        shift: float | None = None,
        to: object = None,
        level: float = 0.95,
        accept: Accept = None,
    ) -> pd.DataFrame:
        """What follows if everybody's instrument rises by ``shift``, or is set ``to`` a value.

        The rows are the changes in ``take-up`` and in the mean ``outcome``, and their ratio,
        the policy-relevant treatment effect ``PRTE``. A Series in ``to`` is matched to the rows
        by its labels. ``accept`` is as in `late`.
        """
        w = under_policy(self._posterior.selection, instrument, shift, to, accept)
        net = self._population.net_takers(w, self._posterior.selection.w.basis)
        changes = {"take-up": net.share, "outcome": net.total_gain(self._psi)}
        return tables.describe(changes | {"PRTE": net.effect(self._psi)}, level)

    def mte(
        self, u: ArrayLike | None = None, level: float = 0.95, *, among: str = "ATE"
    ) -> pd.DataFrame:
        """The marginal treatment effect at each resistance ``u``; low ``u`` is treated first.

        The covariates are held at the sample's mean or, with ``among="ATT"``, ``"ATUT"`` or
        ``"LATE"``, at that group's.
        """
        grid = options.resistances(u)
        group = self._population.group(options.one_of("among", among, self._population.names))

        def tabulate(part: Array) -> pd.DataFrame:
            curves = group.mte(self._psi, -self._posterior.law.quantile(part))
            return _by_value("u", part, curves, level)

        return tables.in_blocks(tabulate, grid, width=len(self._psi))

    def mte_weights(self, u: ArrayLike | None = None) -> pd.DataFrame:
        """Each effect's weights: the density of resistance in its group.

        An effect is the integral of its weights times ``mte(among=effect)``. With the plain
        `mte`, the integral leaves out selection on the covariates.
        """
        theta = self._psi.thinned(_ENOUGH_FOR_A_MEAN).theta
        population = Population(self._posterior.selection, self._posterior.law, theta)
        return effects.weights(population, options.resistances(u))

    def propensity(self) -> pd.Series:
        """The posterior mean probability of treatment for each row that was used, by its label."""
        w = self._posterior.selection.w.basis
        thetas = self._psi.thinned(_ENOUGH_FOR_A_MEAN).theta
        total = sum(self._posterior.law.cdf(w @ theta) for theta in thetas)
        return pd.Series(total / len(thetas), self.rows.labels, name="propensity")

    def predictive(self, n: int = 10_000, seed: options.Seed = None) -> pd.DataFrame:
        """Simulate new people: ``y0 y1 gain treated u`` and, given an instrument, ``complier``.

        Each takes a row of the sample's covariates and a draw of the parameters. The spread of
        ``gain`` rests on ``rho10``, which the data only bound; `roy_marginal` puts it in the
        middle of the bounds. See `gain_distribution`.
        """
        rng = self._simulator(n, seed, "people")
        some = self._psi[rng.integers(len(self._psi), size=n)]
        return effects.simulate(rng, self._population, some)

    def quantile_effects(
        self, quantiles: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9), level: float = 0.95
    ) -> pd.DataFrame:
        """Each quantile of Y1 less the same quantile of Y0. These do not depend on ``rho10``."""
        grid = options.numbers("quantiles", quantiles, fractions=True)

        def tabulate(part: Array) -> pd.DataFrame:
            y0, y1 = effects.outcome_quantiles(*self._for_distributions, part)
            return _by_value("quantile", part, y1 - y0, level)

        return tables.in_blocks(tabulate, grid, width=2 * _ENOUGH)

    def rho10_bounds(self, level: float = 0.95) -> pd.DataFrame:
        """The least and greatest ``rho10`` that keep the errors' covariance positive definite."""
        three = [self._psi.rho10(r) for r in (-1, self._psi.partial, 1)]
        return tables.describe(self._labelled(three), level)

    def share_who_benefit(self, level: float = 0.95) -> pd.DataFrame:
        """Pr(Y1 > Y0): its bounds over every admissible ``rho10``, and its value under the prior.

        The bounds come from the data. The middle row, which `roy_marginal` lacks, does not.
        """
        fewest_losers, losers, most_losers = effects.gain_cdf(*self._for_distributions, np.zeros(1))
        winners = [1 - share[:, 0] for share in (most_losers, losers, fewest_losers)]
        return tables.describe(self._labelled(winners), level)

    def gain_distribution(self, gains: ArrayLike | None = None) -> pd.DataFrame:
        """The posterior mean of Pr(Y1 - Y0 <= gain), with the bounds of `share_who_benefit`."""
        some, x, law = self._for_distributions
        if gains is None:
            reach = (some.gain_scale(-1) * law.quantile(np.array(0.99))).mean()
            low, high = np.quantile(x @ some.beta_gap.mean(0), [0.05, 0.95])
            gains = np.linspace(low - reach, high + reach, 41)
        grid = options.numbers("gains", gains)
        few = some.thinned(_ENOUGH_FOR_A_MEAN)

        def tabulate(part: Array) -> pd.DataFrame:
            means = effects.gain_cdf(few, x, law, part).mean(axis=1)
            return pd.DataFrame(self._labelled(list(means)), pd.Index(part, name="gain"))

        return tables.in_blocks(tabulate, grid, width=len(few) * len(effects.PARTIALS))

    def plot_mte(self, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """The MTE curve. Outside the marked range of propensity scores it is an extrapolation."""
        return plots.roy_mte(self.mte(level=level), self.propensity(), level, axes(ax))

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """The weights that turn the MTE curve into each average effect."""
        return plots.curves(self.mte_weights(), plots.RESISTANCE, "Weight", axes(ax))

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """Histograms of the propensity scores of the treated and the untreated."""
        return plots.overlap(self.propensity().to_numpy(), self._posterior.selection.d, axes(ax))

    def plot_gains(self, ax: Axes | None = None) -> Axes:
        """The distribution function of the gain, and its bounds over ``rho10``."""
        label = "Share who gain no more than this"
        return plots.curves(self.gain_distribution(), "Gain from treatment", label, axes(ax))

    def plot_rho10(self, ax: Axes | None = None) -> Axes:
        """The prior and the posterior of ``rho10``, with the posterior means of its bounds."""
        if "rho10" not in self.draws:
            raise InputError("roy_marginal has no rho10. See rho10_bounds(), or use roy_joint.")
        prior = self.prior.sample(20_000, self.settings.rng("prior"))["rho10"].to_numpy()
        bounds = self.rho10_bounds()["mean"].iloc[::2]
        return plots.rho10(prior, self.draws["rho10"], bounds, axes(ax))

    @property
    def _psi(self) -> Parameters:
        return self._run.parameters

    @cached_property
    def _population(self) -> Population:
        posterior = self._posterior
        return Population(posterior.selection, posterior.law, self._psi.theta, parameters=self._psi)

    @property
    def _for_distributions(self) -> tuple[Parameters, Array, Law]:
        return self._psi.thinned(_ENOUGH), self._posterior.data.x, self._posterior.law

    def _labelled(self, three: list[Array]) -> dict[str, Array]:
        named = dict(zip(("lower bound", "under the prior", "upper bound"), three, strict=True))
        return {name: v for name, v in named.items() if self._posterior.joint or "bound" in name}

    def _effect_draws(self) -> dict[str, Array]:
        found = {name: self._by_chain(v) for name, v in self._population.effects(self._psi).items()}
        return found | self.imputed_draws if self._restricted else found

    def _evidence(self) -> Evidence:
        """Both samplers have one posterior, so a Gibbs fit takes the default one's estimate."""
        if self._restricted:
            raise InputError(_NO_EVIDENCE)
        settings = replace(self.settings.derive("evidence"), draws=1000, burn=0, chains=4)
        sampled = self._posterior.by_default_sampler(settings).sampled
        assert sampled is not None
        return sampled.evidence

    def _variables(self) -> pd.DataFrame:
        selection = self._posterior.selection
        return pd.DataFrame({**selection.x.frame, **selection.w.frame})

    def _log_likelihood(self) -> Array:
        posterior = self._posterior
        return self._by_chain(likelihood.pointwise(posterior.data, posterior.law, self._psi))

    def _replicate(self, rng: np.random.Generator, chain: int, draw: int) -> Array:
        data = self._posterior.data
        same = self._psi[np.full(len(data), chain * self.settings.draws + draw)]
        y, v = effects.new_people(rng, same, data.x, self._posterior.law)
        return np.where(data.w @ same.theta[0] + v > 0, y[:, 1], y[:, 0])

    def _refit(self, prior: RoyPrior) -> "RoyFit":
        old = self._posterior
        return self.of(type(old)(old.selection, old.law, prior), self.settings, self._restricted)

    def _tables(self) -> dict[str, pd.DataFrame]:
        heading = tables.EFFECTS
        if self._restricted:
            heading = "Average effects, with the middle 95% of the draws (not a posterior)"
        averages = {heading: self.effects()}
        rho = {name: self.draws[name] for name in ("rho0", "rho1") if name in self.draws}
        correlations = {tables.CORRELATIONS: tables.describe(rho)} if rho else {}
        if "first_stage_f" not in self.diagnostics:  # no instrument, or stored without its F
            return averages | correlations | {tables.CLASSICAL: self.classical()}
        s = self._posterior.selection
        weights = classical.instrument_weights(s.d, s.x.basis, s.excluded)
        predicted = tables.describe({"Model": self._population.iv_effect(weights, self._psi)})
        return averages | classical.iv_comparison(self.classical(), predicted) | correlations

    def _mixing_warnings(self) -> list[str]:
        if self._restricted:  # only a Gibbs sampler can be, so no other method is advised
            return convergence.chain_warnings(self._mixing, "auto")
        return super()._mixing_warnings()


def _by_value(name: str, grid: Array, draws: Array, level: float) -> pd.DataFrame:
    return tables.describe(dict(zip(grid, draws.T, strict=True)), level).rename_axis(name)
