"""The statistics of draws that the sources print, and the error in each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array

from .ledger import Entry
from .text import num

LABELS = {
    "sd": "s.d.",
    "se": "s.e.",
    "ess": "ESS",
    "r_hat": r"$\hat R$",
    "pseudo-R2": "pseudo-$R^2$",
    "rho10": r"$\rho_{10}$",
    **{f"{name}{j}": rf"$\{name}_{j}$" for name in ("rho", "sigma", "omega") for j in (0, 1)},
}

QUANTILES = ["mean", "median", "sd", "0.025", "0.975"]  # the rows of the slides' tables

_NAMED = {"median": 0.5, "minimum": 0, "maximum": 1}
_BATCHES = 20


def statistics(draws: Mapping[str, Array], rows: Sequence[str]) -> pd.DataFrame:
    """A printed table's rows: mean, sd, median, minimum, maximum, or a probability as text."""
    values = np.array([np.ravel(v) for v in draws.values()])
    return pd.DataFrame(_statistics(values, rows), list(rows), list(draws))


def monte_carlo_error(draws: Mapping[str, Array], rows: Sequence[str]) -> pd.DataFrame:
    """The standard error of each of `statistics`, from its spread over batches of the draws.

    This does not hold for an extreme, which does not settle down as batches are pooled.
    """
    batches = np.array_split(np.array([np.ravel(v) for v in draws.values()]), _BATCHES, axis=1)
    spread = np.std([_statistics(batch, rows) for batch in batches], axis=0, ddof=1)
    return pd.DataFrame(spread / np.sqrt(_BATCHES), list(rows), list(draws))


def beside_printed(entry: Entry, rows: Sequence[str]) -> pd.DataFrame:
    """An entry turned on its side: a row for each quantity, and disagreements in bold."""
    found: dict[str, dict[tuple[str, str], str]] = {}
    for cell in entry.cells:
        if cell.row in rows:
            ours, theirs = (num(v, cell.decimals) for v in (cell.ours, float(cell.printed)))
            pair = {"ours": ours if cell.agrees else f"**{ours}**", "printed": theirs}
            found.setdefault(cell.column, {}).update({(cell.row, k): v for k, v in pair.items()})
    return pd.DataFrame(found).T


def passes(entries: Mapping[str, Mapping[Any, Entry]]) -> pd.DataFrame:
    """How each table fares under each method: the entries that agree, and the rule's p-value."""

    def score(entry: Entry) -> pd.Series:
        p = num(entry.p_value)
        rejected = entry.samples and not entry.agrees
        return pd.Series([f"{entry.matched}/{entry.total}", f"**{p}**" if rejected else p])

    found = {
        method: pd.DataFrame({name: score(e) for name, e in tables.items()}).T
        for method, tables in entries.items()
    }
    return pd.concat(found, axis=1).rename(columns={0: "agree", 1: "$p$"})


def _statistics(values: Array, rows: Sequence[str]) -> Array:
    found = {"mean": values.mean(axis=1), "sd": values.std(axis=1, ddof=1)}
    ranks = [row for row in rows if row not in found]
    quantiles = np.quantile(values, [float(_NAMED.get(row, row)) for row in ranks], axis=1)
    found.update(zip(ranks, quantiles, strict=True))
    return np.array([found[row] for row in rows])
