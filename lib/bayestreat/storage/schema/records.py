"""What records are made of."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from bayestreat.arrays import Array

#: A value in a record, or its JSON. Only the key that it is under says what type it has.
Stored: TypeAlias = Any
Record: TypeAlias = dict[str, Stored]


def pairs(mapping: Mapping[Stored, Stored]) -> list[list[Stored]]:
    """A mapping as [name, value] pairs, since users' names cannot be a record's keys."""
    return [[name, value] for name, value in mapping.items()]


def labels(index: pd.Index) -> Array | list[Stored]:
    """Numbers as one array, and any other labels one by one."""
    values = index.to_numpy()
    return values if values.dtype.kind in "biuf" else index.tolist()
