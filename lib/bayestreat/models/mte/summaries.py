"""Read targets from a posterior: exactly, or from draws where an outcome's limits bind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.options import fraction
from bayestreat.models.gp.posterior import Posterior, Sample
from bayestreat.models.mte.limits import Draws, Target
from bayestreat.models.mte.posterior import Loadings
from bayestreat.models.mte.study import Study

_DRAWS = 20_000  # which fix an interval's end to a fiftieth of a standard deviation
_SEED = 0  # tables do not depend on the fit's own seed
_NEGLIGIBLE = 1e-3  # a mean change, in standard deviations, that leaves the exact answer standing
_COLUMNS = ["mean", "sd", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Summaries:
    """A target that is undefined, as an empty group's effect is, stays so in every result."""

    study: Study
    posterior: Posterior

    def describe(self, targets: Sequence[Target], level: float) -> pd.DataFrame:
        """A row for each target: ``mean sd lower upper``."""
        tail = (1 - fraction("level", level)) / 2
        table = np.full((len(targets), len(_COLUMNS)), np.nan)
        defined, wanted = self._defined(targets)
        if defined.any():
            exact = self.posterior.mixture(wanted)
            columns = exact.mean, exact.sd, exact.quantile(tail), exact.quantile(1 - tail)
            table[defined] = np.column_stack(columns)
        for position, draws in self._limited(targets, defined).items():
            lower, upper = np.quantile(draws, [tail, 1 - tail])
            table[position] = draws.mean(), draws.std(), lower, upper
        return pd.DataFrame(table, columns=_COLUMNS)

    def variance_parts(self, targets: Sequence[Target]) -> dict[str, Array]:
        """As `Posterior.variance_parts`. What limits remove comes first from ``extrapolation``."""
        defined, wanted = self._defined(targets)
        parts = {}
        for name, values in self.posterior.variance_parts(wanted.without_noise()).items():
            parts[name] = np.full(len(targets), np.nan)
            parts[name][defined] = values
        for name in ("total", "statistical", "frequentist"):
            parts[name][defined] += (wanted.noise**2).sum(axis=1)

        for position, draws in self._limited(targets, defined).items():
            total = draws.var()
            others = parts["statistical"][position] + parts["hyperparameter"][position]
            for name in ("statistical", "hyperparameter", "frequentist"):
                parts[name][position] *= min(total / others, 1)
            parts["extrapolation"][position] = max(total - others, 0)
            parts["total"][position] = total
        return parts

    def sample(self, targets: Sequence[Target], n: int, rng: np.random.Generator) -> Sample:
        """Independent joint draws, with a column of values for each target."""
        defined, wanted = self._defined(targets)
        values = np.full((n, len(targets)), np.nan)
        if self.study.survey.limits is None:
            sample = self.posterior.sample(wanted, n, rng)
            values[:, defined] = sample.values
        else:
            draws = Draws.of(self.study, self.posterior, n, rng)
            sample = draws.sample
            values[:, defined] = draws.within_limits([*compress(targets, defined)])[0]
        return replace(sample, values=values)

    def _defined(self, targets: Sequence[Target]) -> tuple[Mask, Loadings]:
        rows = np.array([target.row for target in targets])
        defined = np.isfinite(rows).all(axis=1)
        return defined, Loadings.of(rows[defined])

    def _limited(self, targets: Sequence[Target], defined: Mask) -> dict[int, Array]:
        """The draws of those targets that the limits change, by position."""
        if self.study.survey.limits is None or not defined.any():
            return {}
        limited, free = self._draws.within_limits([*compress(targets, defined)])
        changed = np.abs(limited - free).mean(axis=0) > _NEGLIGIBLE * free.std(axis=0)
        return dict(zip(np.flatnonzero(defined)[changed], limited.T[changed], strict=True))

    @cached_property
    def _draws(self) -> Draws:
        return Draws.of(self.study, self.posterior, _DRAWS, np.random.default_rng(_SEED))
