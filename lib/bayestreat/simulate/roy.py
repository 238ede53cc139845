"""Simulated data for the Roy models, with both potential outcomes kept.

The designs are those of *Bayesian causal effects strategies* (sections 9.5 to 9.8) and
*Bayesian treatment effects without joint distribution of outcomes* (section 10.7).
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from bayestreat.errors import InputError

Seed = int | np.random.Generator | np.random.SeedSequence | None

_SIX_PEOPLE = {
    "d": [1, 1, 1, 0, 0, 0],
    "y0": [9, 10, 11, 13, 14, 15],
    "y1": [15, 14, 13, 11, 10, 9],
    "z1": [5, -6, 0, 0, 0, 1],
    "z2": [4, -5, 0, 0, 1, 0],
    "z3": [3, -4, 0, 1, 0, 0],
    "z4": [1, -2, 1, 0, 0, 0],
}


def prototypical(
    n: int,
    seed: Seed,
    *,
    binary_instrument: bool = False,
    rho0: float = -0.7,
    rho1: float = 0.7,
    rho10: float = -0.1,
    strength: float = 1.0,
    nu: float = math.inf,
    skewed: bool = False,
) -> pd.DataFrame:
    """Simulate the notes' standard example, which they credit to Schroeder (2010).

        D* = -1 + x + z + V_D,   Y1 = 2 + 10 x + V_1,   Y0 = 1 + 2 x + V_0

    ``x`` is uniform on (0, 1). So is ``z``, unless ``binary_instrument`` makes it a fair coin,
    as in section 10.7. The errors have unit scale and are normal, or Student-t for a finite
    ``nu``. ``strength`` replaces the coefficient of ``z``; the intercept moves with it, so
    that half of the population stays treated. With ``skewed``, the part of each outcome's error
    that is independent of V_D is exponential, with the same mean and variance as before.

    The columns are ``y``, ``d``, ``x`` and ``z``, and what an analyst never sees: the
    potential outcomes ``y0`` and ``y1`` and the treatment equation's error ``v``.
    """
    if abs(rho10 - rho0 * rho1) ** 2 >= (1 - rho0**2) * (1 - rho1**2) or abs(rho0) >= 1:
        raise InputError(
            f"rho0={rho0}, rho1={rho1} and rho10={rho10} are not the correlations of any three "
            "errors. Choose rho10 within rho0*rho1 +/- sqrt((1 - rho0**2) * (1 - rho1**2))."
        )
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    z = rng.integers(0, 2, n) if binary_instrument else rng.random(n)
    root = np.linalg.cholesky([[1, rho0, rho1], [rho0, 1, rho10], [rho1, rho10, 1]])
    errors = root @ rng.standard_normal((3, n))
    if skewed:
        rho = np.array([[rho0], [rho1]])
        shared = rho * errors[0]
        tau = np.sqrt(1 - rho**2)
        own_normal = (errors[1:] - shared) / tau
        own_exponential = -special.log_ndtr(-own_normal)
        errors[1:] = shared + tau * (own_exponential - 1)
    if math.isfinite(nu):
        errors /= np.sqrt(rng.chisquare(nu, n) / nu)
    v, v0, v1 = errors
    utility = x - 0.5 + strength * (z - 0.5) + v
    d = (utility > 0).astype(int)
    y0 = 1 + 2 * x + v0
    y1 = 2 + 10 * x + v1
    people = pd.DataFrame({"d": d, "x": x, "z": z, "y0": y0, "y1": y1, "v": v})
    return _with_observed_outcome(people)


def high_correlation(n: int, seed: Seed) -> pd.DataFrame:
    """Simulate section 10.7.1, where selection is so strong that rho10 = 0 is impossible."""
    return prototypical(n, seed, binary_instrument=True, rho0=-0.9, rho1=0.9, rho10=-0.8)


def sparse(repeats: int = 200) -> pd.DataFrame:
    """Repeat the six people of section 9.5, whose ATE, ATT and ATUT are 0, 4 and -4.

    The instruments ``z1`` to ``z4`` are exactly orthogonal to ``y0`` and ``y1``. The sums
    ``z12``, ``z34`` and ``z1234`` serve the versions with three, two and one instruments.
    The notes' treatment equation has no intercept: ``"d ~ 0 + z1 + z2 + z3 + z4"``.
    """
    people = pd.DataFrame({name: np.tile(six, repeats) for name, six in _SIX_PEOPLE.items()})
    people["z12"] = people["z1"] + people["z2"]
    people["z34"] = people["z3"] + people["z4"]
    people["z1234"] = people["z12"] + people["z34"]
    return _with_observed_outcome(people)


def sample_effects(people: pd.DataFrame) -> pd.Series:
    """Average the true gains of a simulated sample; ``OLS`` is the difference in mean ``y``."""
    gain = people["y1"] - people["y0"]
    treated = people["d"] == 1
    y = people["y"]
    return pd.Series(
        {
            "ATE": gain.mean(),
            "ATT": gain[treated].mean(),
            "ATUT": gain[~treated].mean(),
            "OLS": y[treated].mean() - y[~treated].mean(),
        }
    )


def _with_observed_outcome(people: pd.DataFrame) -> pd.DataFrame:
    people.insert(0, "y", np.where(people["d"] == 1, people["y1"], people["y0"]))
    return people
