"""The notes' tables for the sparse example, and our ledger entries for them."""

import numpy as np
import pandas as pd

from ..ledger import Entry, Variant, published, reproduce

PARTS = ("coefficients", "effects", "weighted MTE")


def enter(
    item: str, chains: pd.DataFrame, *, see: str, variant: Variant = None, reason: str = ""
) -> Entry:
    """Enter the mean of a table over repeated chains, each as long as the notes' one."""
    error = chains.std() * np.sqrt(1 + 1 / len(chains))
    basis = f"four Monte Carlo standard errors, from {len(chains)} chains as long as the notes'"
    return reproduce(
        "notes-9",
        item,
        chains.mean(),
        tolerance=4 * error,
        basis=basis,
        see=see,
        variant=variant,
        reason=reason,
    )


def tables(section: str) -> pd.DataFrame:
    """A section's two tables of draws, side by side."""
    return pd.concat([published("notes-9", f"{section}, {part}") for part in PARTS[:2]], axis=1)
