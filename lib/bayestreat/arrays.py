"""Names for the array types used throughout, and ways to keep big arrays within memory."""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]

#: Maps m points, shape (m, k), to their m log densities; minus infinity off the support.
LogDensity: TypeAlias = Callable[[Array], Array]

_CACHED = 2**16  # values that fit in a processor's cache
_MIN_TILE_ROWS = 256  # enough for a loop over them to repay its set-up


def blocks(count: int, width: int, cells: int = _CACHED) -> Iterator[slice]:
    """Cut ``count`` rows of ``width`` values into slices of about ``cells`` values."""
    step = max(1, cells // max(1, width))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def tiles(draws: int, rows: int, cells: int = _CACHED) -> Iterator[tuple[slice, slice]]:
    """Cover a draws-by-rows table with pieces that fit in the processor's cache."""
    for across in blocks(rows, 1, cells=max(_MIN_TILE_ROWS, cells // max(1, draws))):
        for down in blocks(draws, across.stop - across.start, cells):
            yield down, across


def cross_products(matrix: Array, weight: Array) -> Array:
    """``matrix' diag(weight) matrix``, by blocks of rows. No weight may be negative."""
    parts = (matrix[rows] * np.sqrt(weight[rows, None]) for rows in blocks(*matrix.shape))
    return np.asarray(sum(part.T @ part for part in parts))


def is_binary(values: Array) -> bool:
    """Whether there are at most two different values."""
    return bool(((values == values.min()) | (values == values.max())).all())


def distinct(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of a matrix, and each row's position among them.

    Comparing bytes is far quicker than ``np.unique(axis=0)``, which compares entry by entry.
    """
    keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, position = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], position


class Statistics(Protocol):
    """The first three take one quantity's draws, as (chain, draw)."""

    def mcse(self, chains: Array, /) -> float: ...

    def ess(self, chains: Array, /) -> float: ...

    def rhat(self, chains: Array, /) -> float: ...

    def autocorr(self, chains: Array, /) -> Array: ...

    def kde(self, values: Array, /, grid_len: int, bw: str) -> tuple[Array, Array, float]: ...


def statistics() -> Statistics:
    """ArviZ's functions of arrays, which are slow to import and so wait until they are needed."""
    return import_module("arviz_stats.base").array_stats
