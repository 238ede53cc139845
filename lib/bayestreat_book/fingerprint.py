"""A few numbers that stand for everything a figure plots, so that nbval can check it."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray

from .text import num

DIGITS = 4  # significant ones; more would differ between processors
_ZERO = 1e-12  # anything smaller is rounding error


def fingerprint(figure: Figure) -> str:
    """One line for each panel: its labels, and the level, spread and trend of its coordinates."""
    return "\n".join(
        summary(f"[{axes.get_xlabel()} | {axes.get_ylabel()}]", _marks(axes))
        for axes in figure.axes
    )


def summary(title: str, coordinates: Iterable[ArrayLike]) -> str:
    """One line for some marks, each of which is an array of (x, y) points."""
    marks = [points for points in map(_finite, coordinates) if points.size]
    name = f"{title} {len(marks)} marks"
    if not marks:
        return name
    # Unequal weights make the order of the marks count, so swapping two curves shows.
    weights = np.linspace(1, 2, len(marks))
    x, y = np.average([_moments(m) for m in marks], axis=0, weights=weights).T
    return f"{name}; x {_rounded(x)}; y {_rounded(y)}"


def _marks(axes: Axes) -> Iterator[ArrayLike]:
    """The coordinates of each line, bar, band, scatter and image, in the data's units."""
    for line in axes.lines:
        yield line.get_xydata()
    for patch in axes.patches:
        if isinstance(patch, Patch) and not hasattr(patch, "get_arrowstyle"):
            yield patch.get_patch_transform().transform(patch.get_path().vertices)
    for collection in axes.collections:
        yield from _collected(collection)
    for image in axes.images:
        yield _numbered(image.get_array())


def _collected(collection: Collection) -> Iterator[ArrayLike]:
    if collection.get_array() is not None:
        yield _numbered(collection.get_array())
    if isinstance(collection, PathCollection):
        yield collection.get_offsets()
    elif paths := collection.get_paths():
        yield np.concatenate([np.asarray(path.vertices) for path in paths])


def _numbered(colours: ArrayLike | None) -> ArrayLike:
    values = np.ravel(_unmasked(colours))
    return np.column_stack([np.linspace(0, 1, values.size), values])


def _unmasked(values: ArrayLike | None) -> NDArray[np.float64]:
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def _finite(mark: ArrayLike) -> NDArray[np.float64]:
    points = _unmasked(mark).reshape(-1, 2)
    return points[np.isfinite(points).all(axis=1)]


def _moments(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """The mean and the spread of each coordinate, and how both drift along the mark."""
    mean = points.mean(axis=0)
    ramp = np.linspace(-1, 1, len(points)) / len(points)
    return np.array([mean, points.std(axis=0), ramp @ points, ramp @ np.abs(points - mean)])


def _rounded(values: NDArray[np.float64]) -> str:
    """Round to the scale of the largest value, so that a zero with rounding error stays zero."""
    largest = float(f"{np.abs(values).max():.6g}")
    places = DIGITS - 1 - math.floor(math.log10(largest)) if largest > _ZERO else 0
    return " ".join(num(value, places) for value in values)
