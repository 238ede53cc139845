"""Averages over rows at every draw, without making each of many rows meet each draw.

In a large sample the draws lie close together, so an average is nearly linear in theta. Its
tangent at their mean comes from all the rows, and the little that the tangent misses from a
subsample. That doubles until the result matches exact averages at some draws, the farthest
among them. If none does, as with several modes, or if the sample is small, all are exact.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from bayestreat.arrays import Array, blocks, distinct, tiles

Terms: TypeAlias = Callable[..., Sequence[Array]]

_FEW_ROWS, _FEW_DRAWS = 25_000, 100
_SMALLEST = 512  # rows in a subsample
_CHECKS = 5  # draws of each kind
_TOLERANCE = 0.1  # of the Monte Carlo error of a mean of independent draws
_STEP = 1e-4  # of an index


@dataclass(frozen=True, eq=False)
class Average:
    """The means over rows of each of the ``terms`` times each column of its own ``weights``.

    ``terms`` takes an array of indices w'theta for each of the ``designs``, entry by entry.
    """

    terms: Terms
    designs: Sequence[Array]
    weights: Sequence[Array]

    def at(self, thetas: Array, reported: Callable[[Array], Array] = np.asarray) -> Array:
        """A row for each draw. What must be accurate is each column of ``reported(result)``."""
        rows = len(self.designs[0])
        if rows <= _FEW_ROWS or len(thetas) <= _FEW_DRAWS:
            return self.exact(thetas)
        tangent = self._tangent(thetas)
        table, checked = tangent.copy(), _telling(thetas, reported(tangent))
        table[checked] = self._means(thetas[checked])
        truth, rng, size = reported(table).copy(), np.random.default_rng(0), _SMALLEST
        allowed = _TOLERANCE * truth.std(axis=0) / math.sqrt(len(thetas))
        while size < rows / 2:
            some = self.among(rng.choice(rows, size, replace=False))
            correction = tangent - some._tangent(thetas)
            table[checked] = some._means(thetas[checked]) + correction[checked]
            errors = (reported(table) - truth)[checked]
            if not (np.sqrt((errors**2).mean(axis=0)) > allowed).any():
                return some.exact(thetas) + correction
            size *= 2
        return self.exact(thetas)

    def among(self, rows: Array) -> "Average":
        return Average(self.terms, [w[rows] for w in self.designs], [z[rows] for z in self.weights])

    def exact(self, thetas: Array) -> Array:
        """A sampler repeats draws and a survey repeats rows: each is worked out once."""
        merged, (thetas, position) = self, distinct(thetas)
        head = np.hstack([w[:_FEW_ROWS] for w in self.designs])
        if len(distinct(head)[0]) < 0.9 * len(head):
            kinds, kind = distinct(np.hstack(self.designs))
            totals = [np.zeros((len(kinds), z.shape[1])) for z in self.weights]
            for total, z in zip(totals, self.weights, strict=True):
                np.add.at(total, kind, z * (len(kinds) / len(kind)))
            merged = replace(self, designs=np.hsplit(kinds, len(self.designs)), weights=totals)
        return merged._means(thetas)[position]

    def _means(self, thetas: Array) -> Array:
        sums = [np.zeros((len(thetas), z.shape[1])) for z in self.weights]
        for draws, rows in tiles(len(thetas), len(self.designs[0]), cells=16_000):
            terms = self.terms(*(thetas[draws] @ w[rows].T for w in self.designs))
            for total, term, z in zip(sums, terms, self.weights, strict=True):
                total[draws] += term @ z[rows]
        return np.hstack(sums) / len(self.designs[0])

    def _tangent(self, thetas: Array) -> Array:
        """The first-order expansion about the mean draw, with central differences for slopes."""
        centre = thetas.mean(axis=0)
        slopes = np.zeros((len(centre), sum(z.shape[1] for z in self.weights)))
        values, steps = np.zeros(slopes.shape[1]), _STEP * np.array([[0], [1], [-1]])
        for rows in blocks(len(self.designs[0]), 1, cells=4096):
            indices = [w[rows] @ centre for w in self.designs]
            for j, w in enumerate(self.designs):
                terms = self.terms(*(a + steps * (k == j) for k, a in enumerate(indices)))
                pairs = [(term, z[rows]) for term, z in zip(terms, self.weights, strict=True)]
                slopes += np.hstack([w[rows].T @ (z * (f[1] - f[2])[:, None]) for f, z in pairs])
            values += np.hstack([f[0] @ z for f, z in pairs])
        return (values + (thetas - centre) @ slopes / (2 * _STEP)) / len(self.designs[0])


def _telling(thetas: Array, reported: Array) -> Array:
    """Where to check: the farthest draws, the wildest results, as of 0 / 0, and typical draws."""
    first = np.unique(distinct(thetas)[1], return_index=True)[1]
    picks = [np.linspace(0, len(thetas) - 1, _CHECKS).astype(int)]
    for values in (thetas, np.nan_to_num(reported)):
        gaps = values[first] - values.mean(axis=0)
        mahalanobis = (gaps * np.linalg.pinv(gaps, 1e-10).T).sum(axis=1)
        picks.append(first[np.argsort(mahalanobis)[-_CHECKS:]])
    return np.unique(picks)
