"""The stored studies, set against the notes' printed tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..ledger import Entry, reproduce, sampled
from ..repeats import Study
from ..text import num
from . import repeats
from .printed import SOURCE, renamed


def on_sparse_data(kind: str, chains: Study, **notes: Any) -> Entry:
    """Enter one table of the sparse example, as the mean over repeated chains."""
    found = chains[kind]
    tolerance = 4 * found.std() * np.sqrt(1 + 1 / len(found))
    basis = f"four Monte Carlo standard errors of the gap, from {len(found)} chains of its length"
    item = f"10.5, sparse {kind}"
    return reproduce(SOURCE, item, found.mean(), tolerance=tolerance, basis=basis, **notes)


def on_samples(item: str, tables: pd.DataFrame, **notes: Any) -> Entry:
    """Enter one table of a simulated example."""
    basis = f"each has {repeats.SIZE:,} people, a size that we infer, and {repeats.DRAWS:,} draws"
    return sampled(SOURCE, item, tables, basis=basis, **notes)


def average(study: Study, *tables: str) -> pd.DataFrame:
    """Stored tables side by side, averaged over the repeats, under the library's names."""
    return renamed(pd.concat([study[name].mean().unstack() for name in tables], axis=1))


def scores(entries: Mapping[str, Mapping[tuple[str, str], Entry]]) -> pd.DataFrame:
    """How many of each table's values agree under each sampler, and the rule's p-value."""

    def score(entry: Entry) -> str:
        count = f"{entry.matched} of {entry.total}"
        return f"{count} ($p = {num(entry.p_value)}$)" if entry.samples else count

    return pd.DataFrame(
        {name: {k: score(e) for k, e in by.items()} for name, by in entries.items()}
    )
