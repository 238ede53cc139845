"""The notes' tables for the sparse example, and our ledger entries for them."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array

from ..ledger import Entry, published, reproduce
from ..summaries import monte_carlo_error, statistics

_THEIR_DRAWS = 10_000
_BASIS = "four Monte Carlo standard errors of the gap between two runs"


def enter(item: str, draws: dict[str, Array], reason: str = "") -> Entry:
    """Enter a table of the notes' statistics in the ledger. Their data are the same as ours."""
    rows = list(published("notes-9", item).index)
    tolerance = 4 * np.sqrt(2) * monte_carlo_error(draws, rows)
    ours = statistics(draws, rows)
    return reproduce("notes-9", item, ours, tolerance=tolerance, basis=_BASIS, reason=reason)


def enter_means(item: str, draws: dict[str, Array]) -> Entry:
    """The same where the notes print the means alone, and our run may be shorter than theirs."""
    ours, error = pd.DataFrame(draws), monte_carlo_error(draws, ["mean"]).loc["mean"]
    tolerance = 4 * np.sqrt(1 + len(ours) / _THEIR_DRAWS) * error
    return reproduce("notes-9", item, ours.mean(), tolerance=tolerance, basis=_BASIS)


def tables(section: str) -> pd.DataFrame:
    """A section's two tables of draws, side by side."""
    parts = [published("notes-9", f"{section}, {part}") for part in ("coefficients", "effects")]
    return pd.concat(parts, axis=1)
