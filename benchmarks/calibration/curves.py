"""Repeated samples for `mte`, with skewed errors and curves that its prior did not draw."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bayestreat as bt
from bayestreat.arrays import Array
from benchmarks.calibration.coverage import EFFECTS, errors, performance
from benchmarks.calibration.replicate import attempt, incidents

_CLUSTERS = 60
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def _u_shape(depth: float) -> Callable[[Array, Array], tuple[Array, Array]]:
    """The MTE is ``depth`` higher at either end than in the middle."""
    return lambda x, v: (x, 1 + 1.5 * x + depth * (2 * ndtr(v) - 1) ** 2)


#: The means of Y_0 and Y_1, given the control x and the normal quantile v of resistance.
TRUTHS: dict[str, Callable[[Array, Array], tuple[Array, Array]]] = {
    "none": lambda x, v: (x + 0 * v, 1 + 1.5 * x + 0 * v),
    "roy": lambda x, v: (x + 0.4 * v, 1 + 1.5 * x - 0.4 * v),
    "binary": lambda x, v: (ndtr(0.5 * x + 0.3 * v - 0.4), ndtr(0.6 * x - 0.4 * v + 0.3)),
    "square": lambda x, v: (x + 0.5 * x**2 + 0.4 * v, 1 + 1.5 * x + 0.5 * x**2 - 0.4 * v),
    "u": _u_shape(2),
    "deep_u": _u_shape(6),
}


@dataclass(frozen=True)
class CurveStudy:
    """One normal control, and an instrument that is a coin or is normal. Every default is kept.

    ``weighted`` samples high outcomes three times as often as low ones. ``clustered`` assigns
    the instrument to 60 clusters, which hold a fifth of the variance of every error.
    """

    truth: str
    continuous: bool = False
    sampling: str = "simple"
    replications: int = 500
    n: int = 3000

    def __call__(self, rng: np.random.Generator) -> dict[str, Any]:
        sample, population = self.simulate(rng)
        weights, cluster = {"weighted": ("w", None), "clustered": (None, "g")}.get(
            self.sampling, (None, None)
        )
        fit = partial(
            bt.mte, "y ~ x", "d ~ x + z", weights=weights, cluster=cluster, draws=8, seed=rng
        )
        ends = sample["z"].quantile(0.25, "lower"), sample["z"].quantile(0.75, "higher")
        return {"fit": errors(attempt(fit, sample), self.effects(population, ends))}

    def index(self, x: Array, z: Array | float) -> Array:
        return 0.5 * x + (0.6 * z if self.continuous else z - 0.5)

    def simulate(self, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The sample, and the people whose effects it should give."""
        n = 2 * self.n if self.sampling == "weighted" else self.n
        clustered = self.sampling == "clustered"
        g = np.arange(n) % (_CLUSTERS if clustered else n)
        z = (rng.standard_normal(n) if self.continuous else rng.integers(2, size=n) * 1.0)[g]
        own = np.array([rng.standard_normal(n), *_lognormal(rng, (2, n))])
        shared = 0.2 * clustered
        v, *noise = np.sqrt(1 - shared) * own + np.sqrt(shared) * rng.standard_normal((3, n))[:, g]
        x = rng.standard_normal(n)
        d = v < self.index(x, z)
        mean = np.choose(d, TRUTHS[self.truth](x, v))
        y = rng.random(n) < mean if self.truth == "binary" else mean + np.choose(d, noise)
        people = pd.DataFrame({"y": y * 1.0, "d": d, "x": x, "z": z, "g": g})
        if self.sampling != "weighted":
            return people, people
        chance = np.where(y > np.median(y), 0.75, 0.25)
        return people.assign(w=1 / chance)[rng.random(n) < chance], people

    def effects(self, people: pd.DataFrame, ends: tuple[float, float]) -> dict[str, float]:
        """By quadrature over each person's interval of resistance."""
        x = people["x"].to_numpy()
        p, low, high = (ndtr(self.index(x, z)) for z in (people["z"].to_numpy(), *ends))
        found = []
        for a, b in ((0 * p, p**0), (0 * p, p), (p, p**0), (low, high)):
            u = (a + (b - a) * (_NODES[:, None] + 1) / 2).clip(1e-15, 1 - 1e-15)
            y0, y1 = TRUTHS[self.truth](x, ndtri(u))
            found.append(np.average(_WEIGHTS @ (y1 - y0) / 2, weights=b - a))
        return dict(zip(EFFECTS, found, strict=True))

    def summarise(self, replications: list[dict[str, Any]]) -> dict[str, Any]:
        fits = [one["fit"] for one in replications]
        return {
            "replications": len(fits),
            "n": self.n,
            "incidents": {"mte": incidents(fits)},
            "rows": [{"method": "mte", "effect": e, **performance(fits, e)} for e in EFFECTS],
        }


def _lognormal(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """exp(N(0, 1)), with mean 0 and variance 1. Its skewness is 6.2."""
    return (rng.lognormal(size=shape) - np.exp(0.5)) / np.sqrt(math.e * (math.e - 1))
