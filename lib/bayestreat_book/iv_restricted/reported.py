"""The notes' tables for the sparse example."""

import pandas as pd

from ..ledger import published

PARTS = ("coefficients", "effects", "weighted MTE")


def tables(section: str) -> pd.DataFrame:
    """A section's two tables of draws, side by side."""
    return pd.concat([published("notes-9", f"{section}, {part}") for part in PARTS[:2]], axis=1)
