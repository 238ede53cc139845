"""What records are made of."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from bayestreat.arrays import Array

Record: TypeAlias = dict[str, Any]


def pairs(mapping: Mapping[Any, Any]) -> list[list[Any]]:
    """A mapping as [name, value] pairs, since users' names cannot be a record's keys."""
    return [[name, value] for name, value in mapping.items()]


def labels(index: pd.Index) -> Array | list[Any]:
    """Numbers as one array, and any other labels one by one."""
    values = index.to_numpy()
    return values if values.dtype.kind in "biuf" else index.tolist()
