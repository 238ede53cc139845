"""What `roy_joint` and `roy_marginal` return."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs import instruments, options
from bayestreat.inputs.options import Settings
from bayestreat.mcmc.chains import one_thread
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models import doubts
from bayestreat.models.loading import Savable
from bayestreat.models.roy import distributions, likelihood, specification
from bayestreat.models.roy.parameters import Parameters
from bayestreat.models.roy.population import Population
from bayestreat.models.roy.posterior import Posterior, Run
from bayestreat.models.roy.restriction import Restriction
from bayestreat.results import tables
from bayestreat.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOT_A_POSTERIOR = (
    "restrict_instruments projects each draw of the counterfactuals, which is not a Gibbs step "
    "for the posterior. The spread of these draws is not posterior uncertainty: it is zero for an "
    "effect that the restrictions pin down, however small the sample."
)
_ENOUGH = 1000  # draws behind a distribution function


@dataclass(eq=False, repr=False, kw_only=True)
class RoyFit(Fit, Savable):
    """A fitted Roy model. It adds effects, distributions and plots to those of every fit.

    `effects` averages over the sample's covariates with the errors integrated out. Its LATE
    is that of `late` with no arguments. With ``restrict_instruments`` its ATE, ATT and ATUT are
    those of `imputed_effects`, and everything else still follows from the parameters.
    """

    _posterior: Posterior
    _run: Run
    _restricted: bool

    @classmethod
    def of(cls, posterior: Posterior, settings: Settings, restricted: bool) -> "RoyFit":
        s, shape = posterior.selection, (settings.chains, settings.draws)
        with one_thread():
            concerns, notes = doubts.selection_model(s.w, s.d, s.instruments, s.y, s.outcome)
            if settings.method == "auto":
                run = posterior.by_default_route(settings)
            else:
                run = posterior.by_gibbs(
                    settings, Restriction(posterior.data) if restricted else None
                )
            if posterior.prior.confounded and not restricted:
                concerns += specification.doubts(posterior, run.parameters)
        if s.instruments:
            notes.append(f"LATE is for those who switch when {instruments.contrast(s)}.")
        return cls(
            title=_title(posterior),
            method=run.sampled.method if run.sampled else posterior.sampler,
            rows=s.rows,
            settings=settings,
            prior=posterior.prior,
            draws={name: v.reshape(shape) for name, v in posterior.by_name(run.parameters).items()},
            observed={s.outcome: s.y, s.treatment: s.d},
            diagnostics=run.sampled.diagnostics if run.sampled else {},
            notes=notes + (run.sampled.notes if run.sampled else []),
            doubts=concerns + [_NOT_A_POSTERIOR] * restricted,
            _posterior=posterior,
            _run=run,
            _restricted=restricted,
        )

    def classical(self) -> pd.DataFrame:
        """The treatment's coefficient by OLS and by 2SLS: ``estimate se``."""
        return self._population.naive_effects()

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
        # Without the last few digits, an effect that the restrictions pin down is constant.
        kept = kept.round(10 - int(np.log10(np.abs(self._posterior.data.y).max())))
        return dict(zip(("ATE", "ATT", "ATUT"), map(self._by_chain, kept.T), strict=True))

    def late(
        self, instrument: str | None = None, low: Any = None, high: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The ``LATE`` and the share of ``compliers``, as an instrument moves between two values.

        The defaults are the first instrument, and its two values or else its quartiles.
        """
        contrast = instruments.contrast(self._posterior.selection, instrument, low, high)
        group = self._population.compliers(contrast)
        return tables.describe({"LATE": group.effect(self._psi), "compliers": group.share}, level)

    def policy_effect(
        self,
        instrument: str | None = None,
        *,
        shift: float | None = None,
        to: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """What follows if everybody's instrument rises by ``shift``, or is set ``to`` a value.

        The rows are the changes in ``take-up`` and in the mean ``outcome``, and their ratio,
        the policy-relevant treatment effect ``PRTE``.
        """
        w = instruments.under_policy(self._posterior.selection, instrument, shift, to)
        net = self._population.takers(w) - self._population.group("ATT")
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
        curves = group.mte(self._psi, -self._posterior.law.quantile(grid))
        return _by_value("u", grid, curves, level)

    def mte_weights(self, u: ArrayLike | None = None) -> pd.DataFrame:
        """Each effect's weights: the density of resistance in its group.

        An effect is the integral of its weights times ``mte(among=effect)``. With the plain
        `mte`, the integral leaves out selection on the covariates.
        """
        s, theta = self._posterior.selection, self._psi.thinned(200).theta
        return Population(s, self._posterior.law, theta).weights(options.resistances(u))

    def propensity(self) -> pd.Series:
        """The posterior mean probability of treatment for each row that was used."""
        w, thetas = self._posterior.selection.w.basis, self._psi.thinned(200).theta
        total = sum(self._posterior.law.cdf(w @ theta) for theta in thetas)
        return pd.Series(total / len(thetas), name="propensity")

    def predictive(self, n: int = 10_000, seed: options.Seed = None) -> pd.DataFrame:
        """Simulate new people: ``y0 y1 gain treated u`` and, given an instrument, ``complier``.

        Each takes a row of the sample's covariates and a draw of the parameters. The spread of
        ``gain`` rests on ``rho10``, which the data only bound; `roy_marginal` puts it in the
        middle of the bounds. See `gain_distribution`.
        """
        rng = self.settings.rng("new people")
        if seed is not None:
            rng = np.random.default_rng(options.check_seed(seed))
        options.check_memory(options.whole("n", n, 1) * len(self.draws), f"Simulating {n:,} people")
        return self._population.simulate(rng, self._psi[rng.integers(len(self._psi), size=n)])

    def quantile_effects(
        self, quantiles: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9), level: float = 0.95
    ) -> pd.DataFrame:
        """Each quantile of Y1 less the same quantile of Y0. These do not depend on ``rho10``."""
        grid = options.numbers("quantiles", quantiles, fractions=True)
        y0, y1 = distributions.outcome_quantiles(*self._for_distributions, grid)
        return _by_value("quantile", grid, y1 - y0, level)

    def rho10_bounds(self, level: float = 0.95) -> pd.DataFrame:
        """The least and greatest ``rho10`` that keep the errors' covariance positive definite."""
        return self._bracketed([self._psi.rho10(r) for r in (-1, self._psi.partial, 1)], level)

    def share_who_benefit(self, level: float = 0.95) -> pd.DataFrame:
        """Pr(Y1 > Y0): its bounds over every admissible ``rho10``, and its value under the prior.

        The bounds come from the data. The middle row, which `roy_marginal` lacks, does not.
        """
        losers = distributions.gain_cdf(*self._for_distributions, np.zeros(1))
        return self._bracketed(list(1 - losers[::-1, :, 0]), level)

    def gain_distribution(self, gains: ArrayLike | None = None) -> pd.DataFrame:
        """The posterior mean of Pr(Y1 - Y0 <= gain), with the bounds of `share_who_benefit`."""
        some, x, law = self._for_distributions
        if gains is None:
            reach = (some.gain_scale(-1) * law.quantile(np.array(0.99))).mean()
            low, high = np.quantile(x @ some.beta_gap.mean(0), [0.05, 0.95])
            gains = np.linspace(low - reach, high + reach, 41)
        grid = options.numbers("gains", gains)
        means = distributions.gain_cdf(some.thinned(200), x, law, grid).mean(axis=1)
        return pd.DataFrame(self._labelled(list(means)), pd.Index(grid, name="gain"))

    def plot_mte(self, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """The MTE curve. Outside the marked range of propensities it is an extrapolation."""
        from bayestreat.models.roy import plots

        return plots.mte(self.mte(level=level), self.propensity(), level, ax)

    def plot_weights(self, ax: "Axes | None" = None) -> "Axes":
        """The weights that turn the MTE curve into each average effect."""
        from bayestreat.models.roy import plots

        return plots.curves(self.mte_weights(), plots.RESISTANCE, "Weight", ax)

    def plot_overlap(self, ax: "Axes | None" = None) -> "Axes":
        """Histograms of the propensities of the treated and the untreated."""
        from bayestreat.models.roy import plots

        return plots.overlap(self.propensity().to_numpy(), self._posterior.selection.d, ax)

    def plot_gains(self, ax: "Axes | None" = None) -> "Axes":
        """The distribution function of the gain, and its bounds over ``rho10``."""
        from bayestreat.models.roy import plots

        label = "Share who gain no more than this"
        return plots.curves(self.gain_distribution(), "Gain from treatment", label, ax)

    def plot_rho10(self, ax: "Axes | None" = None) -> "Axes":
        """The prior and the posterior of ``rho10``, with the posterior means of its bounds."""
        from bayestreat.models.roy import plots

        if "rho10" not in self.draws:
            raise InputError("roy_marginal has no rho10. See rho10_bounds(), or use roy_joint.")
        prior = self.prior.sample(20_000, self.settings.rng("prior"))["rho10"].to_numpy()
        return plots.rho10(prior, self.draws["rho10"], self.rho10_bounds()["mean"].iloc[::2], ax)

    @property
    def _psi(self) -> Parameters:
        return self._run.parameters

    @cached_property
    def _population(self) -> Population:
        return Population(self._posterior.selection, self._posterior.law, self._psi.theta)

    @property
    def _for_distributions(self) -> tuple[Parameters, Array, Any]:
        return self._psi.thinned(_ENOUGH), self._posterior.data.x, self._posterior.law

    def _labelled(self, three: list[Array]) -> dict[str, Array]:
        named = dict(zip(("lower bound", "under the prior", "upper bound"), three, strict=True))
        return {name: v for name, v in named.items() if self._posterior.joint or "bound" in name}

    def _bracketed(self, three: list[Array], level: float) -> pd.DataFrame:
        return tables.describe(self._labelled(three), level)

    def _by_chain(self, values: Array) -> Array:
        return values.reshape(self.settings.chains, self.settings.draws, *values.shape[1:])

    def _effect_draws(self) -> dict[Any, Array]:
        groups = {name: self._population.group(name) for name in self._population.names}
        found = {name: self._by_chain(group.effect(self._psi)) for name, group in groups.items()}
        return found | self.imputed_draws if self._restricted else found

    def _evidence(self) -> Evidence:
        """Both routes have one posterior, so a Gibbs fit takes the default route's estimate."""
        if self._restricted:
            raise InputError(
                "A fit with restrict_instruments is no posterior, and has no evidence."
            )
        settings = self.settings.derive("evidence", method="auto", draws=1000, burn=0, chains=4)
        sampled = self._run.sampled or self._posterior.by_default_route(settings).sampled
        assert sampled is not None
        return sampled.evidence

    def _log_likelihood(self) -> Array:
        posterior = self._posterior
        return self._by_chain(likelihood.pointwise(posterior.data, posterior.law, self._psi))

    def _replicate(self, rng: np.random.Generator, chain: int, draw: int) -> Array:
        data, law = self._posterior.data, self._posterior.law
        same = self._psi[np.full(len(data), chain * self.settings.draws + draw)]
        y, v = distributions.new_people(rng, same, data.x, law)
        return np.where(data.w @ same.theta[0] + v > 0, y[:, 1], y[:, 0])

    def _refit(self, prior: Any) -> "RoyFit":
        old = self._posterior
        return self.of(type(old)(old.selection, old.law, prior), self.settings, self._restricted)

    def _tables(self) -> dict[str, pd.DataFrame]:
        (heading, effects), comparison = super()._tables().items()
        if self._restricted:
            heading = "Average effects, with the middle 95% of the draws (not a posterior)"
        found = {heading: effects}
        if self._posterior.prior.confounded:
            rho = {name: self.draws[name] for name in ("rho0", "rho1")}
            found["Correlation of each outcome's error with the treatment's"] = tables.describe(rho)
        return found | dict([comparison])

    def _mixing_doubts(self) -> list[str]:
        return tables.mixing_doubts(
            self._mixing, "auto" if self._restricted else self.settings.method
        )


def _by_value(name: str, grid: Array, draws: Array, level: float) -> pd.DataFrame:
    return tables.describe(dict(zip(grid, draws.T, strict=True)), level).rename_axis(name)


def _title(posterior: Posterior) -> str:
    s, law = posterior.selection, posterior.law
    errors = "normal errors" if law.is_normal else f"Student-t errors (nu = {law.nu:g})"
    errors += "" if posterior.prior.confounded else " and no confounding"
    return (
        f"{'Joint' if posterior.joint else 'Marginal'} Roy model of the effect of {s.treatment} "
        f"on {s.outcome}, with {errors}"
    )
