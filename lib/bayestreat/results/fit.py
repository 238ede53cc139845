"""What every model returns."""

from collections.abc import Hashable, Sequence
from dataclasses import InitVar, dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import FitWarning, InputError, listing, warn
from bayestreat.inputs import options
from bayestreat.inputs.messages import Rows
from bayestreat.mcmc.chains import Settings
from bayestreat.mcmc.evidence import Evidence
from bayestreat.memory import check_memory
from bayestreat.results import convergence, export, plots, tables
from bayestreat.results.saving import Savable
from bayestreat.results.style import Axes, axes


class Scalable(Protocol):
    """What a fit needs of any model's prior."""

    def scaled(self, factor: float) -> Self: ...


@dataclass(eq=False, repr=False, kw_only=True)
class Fit(Savable):
    """A posterior, with its tables, plots and diagnostics. Print it for a short report.

    Attributes
    ----------
    draws
        Maps each row of `summary` to an array of shape (chain, draw).
    prior
        The prior that was used, in the data's units.
    warnings
        Each `FitWarning` that the fit raised.
    diagnostics
        The sampler's own figures. Those of a Markov chain include its ``acceptance`` rate.
        Importance resampling has ``pareto_k``, the weights' effective size ``weights_ess``, the
        ``distinct_share`` of the draws, and the ``proposals_per_draw``.
    """

    title: str
    method: str
    rows: Rows
    settings: Settings
    prior: Scalable
    draws: dict[str, Array]
    observed: dict[str, Array]  # the responses, whose density the likelihood is
    diagnostics: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warn_of: InitVar[Sequence[str]] = ()
    warnings: list[FitWarning] = field(default_factory=list)
    _log_evidence: Evidence | None = None  # until it is asked for, unless the sampler gave it
    _is_new: InitVar[bool] = True  # a stored fit has its notes and warnings already

    def __post_init__(self, warn_of: Sequence[str], _is_new: bool) -> None:
        if _is_new:
            self.notes = [*self.rows.notes, *self.notes]
            messages = [*self.rows.warnings, *warn_of, *self._mixing_warnings()]
            self.warnings = list(map(warn, messages))

    def __repr__(self) -> str:
        heading = [f"{self.title}, on {self.rows}.", self._sampling()]
        return tables.report(heading, self._tables(), self.notes, self.warnings, self._all_clear)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: ``mean sd lower upper mcse ess r_hat``.

        ``r_hat`` is missing after importance resampling, whose chains are slices of one resample
        and so would agree however wrong they were. The report gives Pareto k in its place.
        """
        return tables.describe(self.draws, level).join(self._mixing)

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """Average effects over the sample's covariates: ``mean sd lower upper``."""
        return tables.describe(self.effect_draws, level)

    @cached_property
    def effect_draws(self) -> dict[Any, Array]:
        """Maps each row of `effects` to an array of shape (chain, draw)."""
        return self._effect_draws()

    def classical(self) -> pd.DataFrame:
        """The classical estimates to set beside the posterior: ``estimate se``."""
        raise NotImplementedError

    def log_evidence(self) -> Evidence:
        """The log marginal likelihood in the data's units, with ``.value`` and ``.se``."""
        if self._log_evidence is None:
            self._log_evidence = self._evidence()
        return self._log_evidence

    def sensitivity(
        self, factors: Sequence[float] = (0.25, 4), level: float = 0.95
    ) -> pd.DataFrame:
        """Refit under priors ``factors`` times as wide, and tabulate each effect.

        The last index level, ``prior``, is the factor; 1 is this fit. The column ``shift``
        is how far the mean moved, in this fit's posterior standard deviations.
        """
        base = self.effects(level)
        widths = sorted({1.0, *(options.positive("factors", f) for f in np.ravel(factors))})
        by_width = {}
        for width in widths:
            effects = base if width == 1 else self._refit(self.prior.scaled(width)).effects(level)
            by_width[width] = effects.assign(shift=(effects["mean"] - base["mean"]) / base["sd"])
        table = pd.concat(by_width, names=["prior"])
        by_effect = np.arange(len(table)).reshape(len(widths), -1).T.ravel()
        return table.iloc[by_effect].reorder_levels([*range(1, table.index.nlevels), 0])

    def to_arviz(self, *, pointwise: bool = False) -> export.Exported:
        """The draws of the parameters and the effects, for ArviZ. They hold no row of the data.

        An ``InferenceData`` under ArviZ 0.x, and a ``DataTree`` under 1.x. Needs the ``arviz``
        extra. ``pointwise=True`` adds the observed data and the log likelihood that ``az.loo``
        needs. Those disclose every row, covariates included: share them only as you would the data.
        """
        rows = self._pointwise() if options.flag("pointwise", pointwise) else None
        warnings = [str(warning) for warning in self.warnings]
        if not pointwise:
            warnings = export.shareable(warnings, self._quotes_data)
        about = {
            "model": self.title,
            "method": self.method,
            "seed": str(self.settings.seed),
            "warnings": "\n".join(warnings),
        }
        return export.to_arviz(self.draws, self.effect_draws, about, rows)

    def plot_trace(self, name: Hashable | None = None, ax: Axes | None = None) -> Axes:
        """Each chain's path for a parameter or effect; by default the one that mixes worst."""
        return plots.trace(*self._pick(name), ax)

    def plot_autocorrelation(
        self, name: Hashable | None = None, lags: int = 40, ax: Axes | None = None
    ) -> Axes:
        """Each chain's autocorrelations for a parameter or effect."""
        return plots.autocorrelation(*self._pick(name), options.whole("lags", lags, 1), ax)

    def plot_density(self, name: Hashable | None = None, ax: Axes | None = None) -> Axes:
        """The posterior density of a parameter or effect, with its 95% interval shaded."""
        return plots.density(*self._pick(name), ax)

    def plot_effects(self, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """The posterior mean and interval of each effect that is defined."""
        return plots.intervals(self.effects(level).dropna(subset="mean"), level, ax)

    def plot_predictive(self, replicates: int = 50, ax: Axes | None = None) -> Axes:
        """The observed outcomes against those of data sets simulated from the posterior."""
        name, observed = next(iter(self.observed.items()))
        return plots.predictive(name, observed, self._replicates(replicates), axes(ax))

    # A model supplies these five, and `classical`.

    def _effect_draws(self) -> dict[Any, Array]:
        raise NotImplementedError

    def _evidence(self) -> Evidence:
        """Needed only by a fit that was made without its evidence."""
        raise NotImplementedError

    def _log_likelihood(self) -> Array:
        """Shape (chain, draw, observation)."""
        raise NotImplementedError

    def _replicate(self, rng: np.random.Generator, chain: int, draw: int) -> Array:
        """New values of the first response in ``observed``, simulated at one draw."""
        raise NotImplementedError

    def _refit(self, prior: Any) -> "Fit":
        """``prior`` is of the same class as the fit's own."""
        raise NotImplementedError

    # A model may change these seven.

    def _variables(self) -> pd.DataFrame | None:
        """The columns that the right sides read, if each row is one observation."""
        return None

    def _quotes_data(self, warning: str) -> bool:
        """Whether a warning can give one person's value, as those from reading the rows can."""
        return warning in self.rows.warnings

    def _pointwise(self) -> export.Pointwise:
        observations = min(len(values) for values in self.observed.values())
        draws = self.settings.chains * self.settings.draws
        check_memory(draws * observations, "The pointwise log likelihood")
        return export.Pointwise(self.observed, self._log_likelihood(), labels=self.rows.labels)

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables, by heading."""
        return {tables.EFFECTS: self.effects(), tables.CLASSICAL: self.classical()}

    def _sampling(self) -> str:
        chains, length = next(iter(self.draws.values())).shape
        return f"{chains} x {length:,} draws by {self.method}."

    def _mixing_warnings(self) -> list[str]:
        if not self._is_resampled:
            return convergence.chain_warnings(self._mixing, self.settings.method)
        draws = self.settings.chains * self.settings.draws
        return convergence.resampling_warnings(self.diagnostics, draws, self.settings.total - draws)

    def _all_clear(self) -> str:
        if self._is_resampled:
            return f"No warnings. {convergence.resampling_figures(self.diagnostics)}"
        return f"No warnings. {convergence.chain_figures(self._mixing)}"

    @property
    def _is_resampled(self) -> bool:
        return "weights_ess" in self.diagnostics

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        table = tables.mixing(self.draws)
        return table.assign(r_hat=np.nan) if self._is_resampled else table

    def _by_chain(self, values: Array) -> Array:
        """Split a first axis that runs through one chain after another."""
        return values.reshape(self.settings.chains, self.settings.draws, *values.shape[1:])

    def _simulator(self, n: int, seed: options.Seed, what: str) -> np.random.Generator:
        """Check a request for ``n`` new cases. Without a seed, they follow from the fit's."""
        check_memory(options.whole("n", n, 1) * len(self.draws), f"Simulating {n:,} {what}")
        return self.settings.rng(f"new {what}") if seed is None else options.generator(seed)

    def _replicates(self, count: int) -> list[Array]:
        rng = self.settings.rng("predictive")
        shape = next(iter(self.draws.values())).shape
        count = options.whole("replicates", count, 1)
        check_memory(count * self.rows.used, f"Simulating {count:,} data sets")
        picks = rng.integers(shape, size=(count, 2))
        return [self._replicate(rng, chain, draw) for chain, draw in picks]

    def _pick(self, name: Hashable | None) -> tuple[str, Array]:
        if name is None:
            name = self._mixing["ess"].fillna(np.inf).idxmin()
        if name in self.draws:
            return str(name), self.draws[str(name)]
        if name not in self.effect_draws:
            known = listing(dict.fromkeys([*self.draws, *self.effect_draws]), max_items=30)
            raise InputError(f"There is no parameter or effect {name!r}. There are {known}.")
        return tables.label(name), self.effect_draws[name]
