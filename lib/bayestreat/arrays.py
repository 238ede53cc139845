"""Names for the array types used throughout, and a way to walk big arrays in blocks."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]

#: Maps m points, shape (m, k), to their m log densities; minus infinity off the support.
LogDensity: TypeAlias = Callable[[Array], Array]


def blocks(count: int, width: int, cells: int = 2**16) -> Iterator[slice]:
    """Cut ``count`` rows of ``width`` values into slices of about ``cells`` values."""
    step = max(1, cells // max(1, width))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))
