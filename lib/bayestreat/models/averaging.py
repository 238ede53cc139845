"""Averages over rows at every draw, without evaluating every row at every draw.

In a large sample the draws lie close together, so an average is nearly linear in theta. Its
tangent at the mean draw comes from all the rows. The small remainder comes from a subsample of
rows, which doubles until the result matches the exact averages at a few draws, including the most
extreme. If no subsample is enough, as with several modes, or if the sample is small, every average
is computed exactly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayestreat.arrays import Array, blocks, distinct, tiles

Terms: TypeAlias = Callable[..., Sequence[Array]]

# With no more rows than this, or no more draws, exact averages are quick enough.
_FEW_ROWS = 25_000
_FEW_DRAWS = 100
_MIN_SUBSAMPLE = 512  # rows
_SEED = 0  # of the subsamples, so that an average depends only on the draws
_CHECKS = 5  # draws of each kind at which the approximation is checked
_TOLERANCE = 0.1  # as a share of the Monte Carlo error of a mean of independent draws
_STEP = 1e-4  # of an index, for central differences
_MAX_DISTINCT_SHARE = 0.9  # of the rows; with more, merging equal rows saves too little
# Work is cut into pieces that stay in the processor's cache.
_TILE_CELLS = 16_000
_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Average:
    """The means over rows of each of the ``terms`` times each column of its own ``weights``.

    ``terms`` takes an array of indices w'theta for each of the ``designs``, entry by entry.
    """

    terms: Terms
    designs: Sequence[Array]
    weights: Sequence[Array]

    def at(self, thetas: Array, reported: Callable[[Array], Array] = np.asarray) -> Array:
        """A row for each draw. Each column of ``reported(result)`` must be accurate."""
        if self._rows <= _FEW_ROWS or len(thetas) <= _FEW_DRAWS:
            return self.exact(thetas)
        tangent = self._tangent(thetas)
        checked = _draws_to_check(thetas, reported(tangent))
        table = tangent.copy()
        table[checked] = self._means(thetas[checked])
        truth = reported(table).copy()
        max_error = _TOLERANCE * truth.std(axis=0) / math.sqrt(len(thetas))

        rng = np.random.default_rng(_SEED)
        size = _MIN_SUBSAMPLE
        while size < self._rows / 2:
            subsample = self.among(rng.choice(self._rows, size, replace=False))
            correction = tangent - subsample._tangent(thetas)
            table[checked] = subsample._means(thetas[checked]) + correction[checked]
            errors = (reported(table) - truth)[checked]
            root_mean_square = np.sqrt((errors**2).mean(axis=0))
            if not (root_mean_square > max_error).any():
                return subsample.exact(thetas) + correction
            size *= 2
        return self.exact(thetas)

    def among(self, rows: Array) -> "Average":
        return Average(self.terms, [w[rows] for w in self.designs], [z[rows] for z in self.weights])

    def exact(self, thetas: Array) -> Array:
        """A sampler repeats draws and a survey repeats rows, so each is evaluated only once."""
        distinct_thetas, position = distinct(thetas)
        return self._with_equal_rows_merged()._means(distinct_thetas)[position]

    @property
    def _rows(self) -> int:
        return len(self.designs[0])

    def _with_equal_rows_merged(self) -> "Average":
        """The same average over the distinct rows, if the first rows suggest many repeats."""
        head = np.hstack([w[:_FEW_ROWS] for w in self.designs])
        distinct_head, _ = distinct(head)
        if len(distinct_head) >= _MAX_DISTINCT_SHARE * len(head):
            return self
        rows, position = distinct(np.hstack(self.designs))
        totals = []
        for z in self.weights:
            total = np.zeros((len(rows), z.shape[1]))
            np.add.at(total, position, z * (len(rows) / self._rows))
            totals.append(total)
        return Average(self.terms, np.hsplit(rows, len(self.designs)), totals)

    def _means(self, thetas: Array) -> Array:
        sums = [np.zeros((len(thetas), z.shape[1])) for z in self.weights]
        for draws, rows in tiles(len(thetas), self._rows, cells=_TILE_CELLS):
            terms = self.terms(*(thetas[draws] @ w[rows].T for w in self.designs))
            for total, term, z in zip(sums, terms, self.weights, strict=True):
                total[draws] += term @ z[rows]
        return np.hstack(sums) / self._rows

    def _tangent(self, thetas: Array) -> Array:
        """The first-order expansion about the mean draw, with central differences for slopes."""
        centre = thetas.mean(axis=0)
        columns = sum(z.shape[1] for z in self.weights)
        values = np.zeros(columns)
        differences = np.zeros((len(centre), columns))
        for rows in blocks(self._rows, 1, cells=_BLOCK_ROWS):
            indices = [w[rows] @ centre for w in self.designs]
            weights = [z[rows] for z in self.weights]
            terms = self.terms(*indices)
            values += np.hstack([term @ z for term, z in zip(terms, weights, strict=True)])
            for j, w in enumerate(self.designs):
                changes = zip(self._differences(indices, j), weights, strict=True)
                differences += np.hstack([w[rows].T @ (z * f[:, None]) for f, z in changes])
        return (values + (thetas - centre) @ differences / (2 * _STEP)) / self._rows

    def _differences(self, indices: list[Array], j: int) -> list[Array]:
        """Each term with index ``j`` a step higher, less that term with it a step lower."""
        higher = list(indices)
        higher[j] = indices[j] + _STEP
        lower = list(indices)
        lower[j] = indices[j] - _STEP
        return [a - b for a, b in zip(self.terms(*higher), self.terms(*lower), strict=True)]


def _draws_to_check(thetas: Array, reported: Array) -> Array:
    """Evenly spaced draws, the most extreme draws, and those with the most extreme results.

    A result can be extreme at an ordinary draw, as a ratio is where it is nearly 0 / 0.
    """
    _, position = distinct(thetas)
    _, first = np.unique(position, return_index=True)
    picks = [np.linspace(0, len(thetas) - 1, _CHECKS).astype(int)]
    for values in (thetas, np.nan_to_num(reported)):
        gaps = values[first] - values.mean(axis=0)
        mahalanobis = (gaps * np.linalg.pinv(gaps, 1e-10).T).sum(axis=1)
        picks.append(first[np.argsort(mahalanobis)[-_CHECKS:]])
    return np.unique(picks)
