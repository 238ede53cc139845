"""A population, a way to sample it, and the default call that a researcher would make."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bayestreat as bt
from bayestreat.arrays import Array

#: Columns by name. Each array has a value for each person.
People = dict[str, Array]
Column = Callable[[np.random.Generator, People], Array]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_SHARED = 0.2  # of every error's variance, within a cluster


def normal(rng: np.random.Generator, people: People) -> Array:
    return rng.standard_normal(len(people["id"]))


def coin(rng: np.random.Generator, people: People) -> Array:
    return rng.integers(2, size=len(people["id"])) * 1.0


def lognormal(rng: np.random.Generator, people: People) -> Array:
    """exp(N(0, 1)), with mean 0 and variance 1. Its skewness is 6.2."""
    return (np.exp(normal(rng, people)) - np.exp(0.5)) / np.sqrt(math.e * (math.e - 1))


@dataclass(frozen=True)
class Design:
    """People take the treatment if ``v < index``, where v is the normal quantile of resistance.

    ``columns`` are drawn in order. ``means`` gives those of Y_0 and Y_1 at v, and ``error`` is
    added to them; without one, the outcome is binary. The call is `gp_mte` if ``cells`` is set.
    With ``clusters``, the instrument is assigned by cluster unless ``by_cluster`` is false.
    ``weighted`` samples high outcomes three times as often as low ones.
    """

    label: str
    columns: Mapping[str, Column]
    index: Callable[[People], Array]
    means: Callable[[People, Array], tuple[Array, Array]]
    error: Column | None = lognormal
    n: int = 3000
    controls: str = "x"
    instruments: str = "z"
    cells: bool = False
    clusters: int | None = None
    by_cluster: bool = True
    weighted: bool = False
    valid: bool = True

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, People]:
        """The sample, and the people whose effects it should give."""
        n = 2 * self.n if self.weighted else self.n
        people: People = {"id": np.arange(n)}
        for name, column in self.columns.items():
            people[name] = column(rng, people)
        v = normal(rng, people)
        error = np.zeros(n) if self.error is None else self.error(rng, people)
        if self.clusters:
            cluster = people["cluster"] = people["id"] % self.clusters
            shocks = np.sqrt(_SHARED) * rng.standard_normal((2, self.clusters))
            v = np.sqrt(1 - _SHARED) * v + shocks[0, cluster]
            error = np.sqrt(1 - _SHARED) * error + shocks[1, cluster]
            if self.by_cluster:
                people["z"] = people["z"][cluster]
        d = v < self.index(people)
        y0, y1 = self.means(people, v)
        mean = np.where(d, y1, y0)
        y = 1.0 * (rng.random(n) < mean) if self.error is None else mean + error
        sample = pd.DataFrame(people).assign(y=y, d=d)
        if self.weighted:
            chance = np.where(y > np.median(y), 0.75, 0.25)
            sample = sample.assign(weight=1 / chance)[rng.random(n) < chance]
        return sample, people

    def fit(self, sample: pd.DataFrame) -> Any:
        cluster = "cluster" if self.clusters else None
        if self.cells:
            covariates = None if self.controls == "1" else self.controls.split(" + ")
            return bt.gp_mte("y", "d", "z", sample, covariates=covariates, cluster=cluster, draws=8)
        outcome = f"y ~ {self.controls}"
        treatment = f"d ~ {self.controls} + {self.instruments}"
        weights = "weight" if self.weighted else None
        return bt.mte(outcome, treatment, sample, weights=weights, cluster=cluster, draws=8)

    def effects(self, people: People, instrument: str, low: Any, high: Any) -> dict[str, float]:
        """By quadrature over each person's interval of resistance."""
        p = ndtr(self.index(people))
        moved = [people | {instrument: np.full(len(p), end)} for end in (low, high)]
        before, after = (ndtr(self.index(columns)) for columns in moved)
        intervals = {
            "ATE": (np.zeros_like(p), np.ones_like(p)),
            "ATT": (np.zeros_like(p), p),
            "ATUT": (p, np.ones_like(p)),
            "LATE": (np.minimum(before, after), np.maximum(before, after)),
        }
        found = {}
        for name, (a, b) in intervals.items():
            u = a + (b - a) * (_NODES[:, None] + 1) / 2
            y0, y1 = self.means(people, ndtri(u.clip(1e-15, 1 - 1e-15)))
            gains = _WEIGHTS @ np.broadcast_to(y1 - y0, u.shape) / 2
            found[name] = float(np.average(gains, weights=b - a))
        return found
