"""Long studies, which repeat a design many times. Their results are stored in data/repeats."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayestreat.inputs import datasets

FOLDER = datasets.FOLDER / "repeats"

Repeat: TypeAlias = Callable[[np.random.Generator], Mapping[str, pd.DataFrame]]


@dataclass(frozen=True)
class Study:
    """A function from a generator to named tables, and how many times to run it."""

    function: Repeat
    count: int

    @property
    def name(self) -> str:
        """The chapter's package and the function, as in `probit.slides`."""
        package = self.function.__module__.split(".")[-2]
        return f"{package}.{self.function.__name__}"

    @property
    def path(self) -> Path:
        return FOLDER / f"{self.name}.csv"

    def repeat(self, index: int) -> pd.Series:
        """One repeat, indexed by table, row and column. The index alone fixes its generator."""
        tables = self.function(np.random.default_rng(index))
        entries = {}
        for name, table in tables.items():
            for row, values in table.iterrows():
                for column, value in values.items():
                    entries[name, str(row), str(column)] = value
        return pd.Series(entries, dtype=float).rename_axis(["table", "row", "column"])

    def __getitem__(self, table: str) -> pd.DataFrame:
        """A stored table: a line for each repeat, with its entries under (row, column)."""
        return self.stored[table]

    @cached_property
    def stored(self) -> pd.DataFrame:
        labels = dict.fromkeys(["table", "row", "column"], str)
        found = pd.read_csv(self.path, dtype=labels, keep_default_na=False, na_values=["nan"])
        return found.set_index(list(labels)).T.reset_index(drop=True)


def study(count: int) -> Callable[[Repeat], Study]:
    """Declare a long study, in a chapter's `repeats.py`."""
    return lambda function: Study(function, count)
