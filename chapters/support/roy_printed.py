"""The priors and summary statistics of the Roy sources, and the error in each statistic."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayestreat.arrays import Array
from bayestreat.errors import FitWarning
from bayestreat.models.priors import NormalPrior
from bayestreat.models.roy import RoyFit, RoyJointPrior

from .ledger import Entry
from .text import num

WIDE = NormalPrior(mean=0, sd=10)
NOTES_PRIOR = RoyJointPrior(
    treatment=WIDE, outcome=WIDE, df=12, outcome_scale=12, treatment_scale=12
)

EFFECTS = ["ATE", "ATT", "ATUT"]
LABELS = {
    "sd": "s.d.",
    "se": "s.e.",
    "ess": "ESS",
    "r_hat": r"$\hat R$",
    "pseudo-R2": "pseudo-$R^2$",
    "rho10": r"$\rho_{10}$",
    **{f"{name}{j}": rf"$\{name}_{j}$" for name in ("rho", "sigma", "omega") for j in (0, 1)},
}

_NAMED = {"median": 0.5, "minimum": 0, "maximum": 1}
_BATCHES = 20


def statistics(draws: Mapping[str, Array], rows: Sequence[str]) -> pd.DataFrame:
    """A printed table's rows: mean, sd, median, minimum, maximum, or a probability as text."""
    values = np.array([np.ravel(v) for v in draws.values()])
    return pd.DataFrame(_statistics(values, rows), list(rows), list(draws))


def monte_carlo_error(draws: Mapping[str, Array], rows: Sequence[str]) -> pd.DataFrame:
    """The standard error of each of `statistics`, from its spread over batches of the draws.

    An extreme does not settle down as batches are pooled, so it keeps one batch's spread.
    """
    batches = np.array_split(np.array([np.ravel(v) for v in draws.values()]), _BATCHES, axis=1)
    spread = np.std([_statistics(batch, rows) for batch in batches], axis=0, ddof=1)
    spread[~_extreme(rows)] /= np.sqrt(_BATCHES)
    return pd.DataFrame(spread, list(rows), list(draws))


def sampling_error(draws: Mapping[str, Array], rows: Sequence[str]) -> pd.DataFrame:
    """The same for draws pooled over simulated samples, one sample to a row of each array.

    The samples are bootstrapped. An extreme keeps its spread from sample to sample.
    """
    values = np.array([np.reshape(v, (len(v), -1)) for v in draws.values()])
    quantities, samples, _ = values.shape
    picks = np.random.default_rng(0).integers(samples, size=(100, samples))
    pooled = [_statistics(values[:, pick].reshape(quantities, -1), rows) for pick in picks]
    spread = np.std(pooled, axis=0, ddof=1)
    extremes = {"minimum": values.min(axis=2), "maximum": values.max(axis=2)}
    for index in np.flatnonzero(_extreme(rows)).tolist():
        spread[index] = extremes[rows[index]].std(axis=1, ddof=1)
    return pd.DataFrame(spread, list(rows), list(draws))


def beside_printed(entry: Entry, rows: Sequence[str]) -> pd.DataFrame:
    """An entry turned on its side: a row for each quantity, and disagreements in bold."""
    found: dict[str, dict[tuple[str, str], str]] = {}
    for cell in entry.cells:
        if cell.row in rows:
            ours, theirs = (num(v, cell.decimals) for v in (cell.ours, float(cell.printed)))
            pair = {"ours": ours if cell.agrees else f"**{ours}**", "printed": theirs}
            found.setdefault(cell.column, {}).update({(cell.row, k): v for k, v in pair.items()})
    return pd.DataFrame(found).T


def with_imputed(fit: RoyFit) -> dict[str, Array]:
    """A fit's parameters together with the effects that the sources report, the imputed ones."""
    return fit.draws | fit.imputed_draws


def controls(index: Array, d: Array) -> Array:
    """E[V_D | D] for each person: the inverse Mills ratio, with its sign."""
    sign = 2 * d - 1
    return sign * norm.pdf(index) / norm.cdf(sign * index)


def pseudo_r2(index: Array, d: Array) -> float:
    """One minus the ratio of a probit's log likelihood to that of a constant alone."""
    constant = np.log(np.where(d, d.mean(), 1 - d.mean())).sum()
    return float(1 - norm.logcdf((2 * d - 1) * index).sum() / constant)


@contextmanager
def warnings_on_fits() -> Iterator[None]:
    """Leave each warning in ``fit.warnings``, for a study to count and report."""
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always", FitWarning)
        yield


def _statistics(values: Array, rows: Sequence[str]) -> Array:
    found = {"mean": values.mean(axis=1), "sd": values.std(axis=1, ddof=1)}
    ranks = [row for row in rows if row not in found]
    quantiles = np.quantile(values, [float(_NAMED.get(row, row)) for row in ranks], axis=1)
    found.update(zip(ranks, quantiles, strict=True))
    return np.array([found[row] for row in rows])


def _extreme(rows: Sequence[str]) -> Array:
    return np.isin(rows, ["minimum", "maximum"])
