"""Populations that satisfy a Roy model's assumptions, and populations that break one of them.

Unless a design says otherwise, x and z are standard normal, D = 1 when 0.5 x + 0.8 z + v > 0, the
effect is 1 for everybody, and the outcome's error has correlation 0.8 with v.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special, stats

from bayestreat.arrays import Array

PERIODS = 4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)

#: From a generator, x, z and a standard normal v to the untreated outcome's error.
Errors = Callable[[Generator, Array, Array, Array], Array]


def normal(rng: Generator, x: Array, z: Array, v: Array, rho: float = 0.8) -> Array:
    return rho * v + math.sqrt(1 - rho**2) * rng.standard_normal(len(v))


def lognormal(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    """Its skewness is 6.2."""
    return _lognormal(normal(rng, x, z, v))


def gamma(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    """The normal error, bent to a gamma of shape 10. Its skewness is 0.63."""
    return _gamma(normal(rng, x, z, v))


def gamma_noise(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    """Only the part that is independent of v has skewness 0.63. The whole has 0.14."""
    return 0.8 * v + 0.6 * (rng.gamma(10, size=len(v)) - 10) / math.sqrt(10)


def panel_normal(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    """Uncorrelated errors, as (period, unit), each of which has correlation 0.4 with v."""
    root = np.linalg.cholesky(np.eye(PERIODS) - 0.4**2)
    return 0.4 * v + root @ rng.standard_normal((PERIODS, len(v)))


def panel_lognormal(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    return _lognormal(panel_normal(rng, x, z, v))


def heteroskedastic(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    return normal(rng, x, z, v) * np.exp(0.3 * x)


def mixture(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    """A fifth of people, chosen by lot, have an error that is 1.5 higher."""
    return normal(rng, x, z, v) + 1.5 * (rng.random(len(v)) < 0.2)


def panel_independent(
    rng: Generator, x: Array, z: Array, v: Array, periods: int = PERIODS
) -> Array:
    return rng.standard_normal((periods, len(v)))


def panel_trend(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    """Each unit drifts at its own rate, which has sd 0.2 a period and correlation 0.5 with v."""
    rate = 0.2 * normal(rng, x, z, v, 0.5)
    return panel_independent(rng, x, z, v) + np.outer(np.arange(PERIODS), rate)


def panel_fading(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    """Uncorrelated errors, whose correlations with v fall from 0.6 to zero."""
    rho = np.linspace(0.6, 0, PERIODS)
    root = np.linalg.cholesky(np.eye(PERIODS) - np.outer(rho, rho))
    return rho[:, None] * v + root @ rng.standard_normal((PERIODS, len(v)))


def panel_serial(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    """Errors that are independent of v, and have correlation 0.3 with the period before."""
    lags = np.abs(np.subtract.outer(np.arange(PERIODS), np.arange(PERIODS)))
    return np.linalg.cholesky(0.3**lags) @ rng.standard_normal((PERIODS, len(v)))


def panel_gamma(rng: Generator, x: Array, z: Array, v: Array) -> Array:
    return _gamma(panel_normal(rng, x, z, v))


def _gamma(e: Array) -> Array:
    return (stats.gamma.isf(special.ndtr(-e), 10) - 10) / math.sqrt(10)


def _lognormal(e: Array) -> Array:
    return (np.exp(e) - math.exp(0.5)) / math.sqrt(math.e * (math.e - 1))


def low_leave(rng: Generator, periods: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """A unit stays for the next period with probability 0.9 if y is positive, and 0.7 if not."""
    seen = periods[:1]
    for rows in periods[1:]:
        last = seen[-1]
        stays = rng.random(len(last)) < np.where(last["y"] > 0, 0.9, 0.7)
        seen.append(rows.loc[last.index[stays]])
    return seen


def risers_leave(rng: Generator, periods: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Everybody has two periods. The more y rose between them, the likelier a unit is to leave."""
    rise = periods[1]["y"] - periods[0]["y"]
    stays = rng.random(len(rise)) < special.expit(0.5 - rise)
    return periods[:2] + [rows[stays] for rows in periods[2:]]


def linear(x: Array, z: Array) -> Array:
    return 0.5 * x + 0.8 * z


def weak(x: Array, z: Array) -> Array:
    return 0.5 * x + 0.15 * z


def logarithmic(x: Array, z: Array) -> Array:
    return 0.5 * x + 0.6 * np.log(z)


def constant(v: Array) -> Array:
    return np.ones_like(v)


def rising(v: Array) -> Array:
    """With the default errors, the treated outcome's error is uncorrelated with v."""
    return 1 - 0.8 * v


def u_shaped(v: Array) -> Array:
    return 1 + 2 * (2 * special.ndtr(v) - 1) ** 2


def distance(rng: Generator, n: int) -> Array:
    return rng.lognormal(size=n)


def standard_normal(rng: Generator, n: int) -> Array:
    return rng.standard_normal(n)


def coin(rng: Generator, n: int) -> Array:
    return rng.integers(2, size=n) - 0.5


@dataclass(frozen=True)
class Design:
    """Y_0 = x + error, and Y_1 = Y_0 + gain(v).

    A finite ``nu`` divides v and the errors by one random scale, which makes normals Student-t.
    With ``binary``, each outcome is 1 if it exceeds a half, which needs the default errors and
    gain. Errors with a row for each period make a panel, whose units have standard normal effects
    of their own; ``own_effect`` is the correlation of those with v. With ``own_slope``, a unit also
    has a standard normal slope on a changing covariate s, and this is its correlation with v. With
    ``dropout``, the outcomes decide which periods are seen.
    """

    n: int = 2000
    errors: Errors = normal
    gain: Callable[[Array], Array] = constant
    instrument: Callable[[Generator, int], Array] = standard_normal
    index: Callable[[Array, Array], Array] = linear
    nu: float = math.inf
    binary: bool = False
    own_effect: float = 0.0
    own_slope: float | None = None
    dropout: Callable[[Generator, list[pd.DataFrame]], list[pd.DataFrame]] | None = None

    def simulate(self, rng: Generator) -> pd.DataFrame:
        x = rng.standard_normal(self.n)
        z = self.instrument(rng, self.n)
        v = rng.standard_normal(self.n)
        errors = self.errors(rng, x, z, v)
        if errors.ndim == 2:
            own = normal(rng, x, z, v, self.own_effect)
        if self.own_slope is not None:
            slope = normal(rng, x, z, v, self.own_slope)
        if math.isfinite(self.nu):
            scale = np.sqrt(self.nu / rng.chisquare(self.nu, self.n))
            v = v * scale
            errors = errors * scale
        d = self.index(x, z) + v > 0
        y = x + errors + d * self.gain(v)
        people = pd.DataFrame({"d": d.astype(int), "x": x, "z": z})
        if errors.ndim == 1:
            return people.assign(y=(y > 0.5).astype(int) if self.binary else y)
        periods = [people.assign(t=t, y=outcome + own) for t, outcome in enumerate(y)]
        if self.own_slope is not None:
            for rows in periods:
                rows["s"] = 1 + rng.standard_normal(self.n)
                rows["y"] += slope * rows["s"]
        if self.dropout:
            periods = self.dropout(rng, periods)
        return pd.concat(periods).reset_index(names="unit")

    def effects(self, data: pd.DataFrame) -> dict[str, float]:
        """At the sample's covariates, by quadrature over each person's interval of resistance."""
        x, z = data["x"].to_numpy()[: self.n], data["z"].to_numpy()[: self.n]
        law = stats.t(self.nu) if math.isfinite(self.nu) else stats.norm()
        ends = np.quantile(z, 0.25, method="lower"), np.quantile(z, 0.75, method="higher")
        p, low, high = (law.cdf(self.index(x, value)) for value in (z, *ends))
        nobody, everybody = np.zeros_like(p), np.ones_like(p)
        groups = {
            "ATE": (nobody, everybody),
            "ATT": (nobody, p),
            "ATUT": (p, everybody),
            "LATE": (low, high),
        }
        if self.gain is constant and not self.binary:
            return dict.fromkeys(groups, 1.0)
        found = {}
        for name, (start, end) in groups.items():
            u = start + (end - start) * (_NODES[:, None] + 1) / 2
            gains = self._mean_gain(x, law.isf(u.clip(1e-15, 1 - 1e-15)))
            found[name] = float(np.average(_WEIGHTS @ gains / 2, weights=end - start))
        return found

    def _mean_gain(self, x: Array, v: Array) -> Array:
        if not self.binary:
            return self.gain(v)
        untreated = x + 0.8 * v - 0.5
        return special.ndtr((untreated + 1) / 0.6) - special.ndtr(untreated / 0.6)
