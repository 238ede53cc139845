"""The simulated panel of Chib and Jacobi (2007, section 3.1), with both potential outcomes."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.simulate.roy import Seed

_PERIODS = 4


def chib_jacobi(
    n: int,
    seed: Seed,
    *,
    rho0: ArrayLike = 0.4,
    rho1: ArrayLike = 0.4,
    nu: float = 10,
    strength: float = 1.5,
    permanent: float = 0.0,
    first_mean: float = 1.0,
) -> pd.DataFrame:
    """Simulate ``n`` units over four periods, as a long frame.

        D*   = -1 + 0.6 v1_1 + v2_1 + 1.5 z + V_D
        Y0_t = 2 + 3 v1_t + 1.5 v2_t + b1 + b2 v1_t + V_0t
        Y1_t = 3 + 4 v1_t + 2.0 v2_t + b1 + b2 v1_t + V_1t

    ``v1_t`` is normal with mean ``0.5 + 0.5 t`` and variance 0.8, and ``z`` is standard normal.
    ``v2`` is a fair coin. The paper indexes it by period, but its tables' standard deviations
    are those of a coin tossed once for each unit, so it is tossed once. Its coefficient for the
    treated is that of the tables; the paper's equation has 1.5. The random effects have
    variances 1.5 and 1, and the Student-t outcome errors have squared scale 1.5.

    ``rho0`` and ``rho1`` are numbers, or a number for each period. ``strength`` replaces the
    coefficient of ``z``. ``permanent`` adds that multiple of ``b1`` to ``D*``, a kind of
    selection that the paper rules out. ``first_mean`` is the mean of ``v1`` in the first period.

    The columns are ``id``, ``t``, ``y``, ``d``, ``v1``, ``v2`` and ``z``, and the potential
    outcomes ``y0`` and ``y1``, which an analyst never sees.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(1, _PERIODS + 1)[:, None]
    v1 = first_mean + 0.5 * (t - 1) + math.sqrt(0.8) * rng.standard_normal((_PERIODS, n))
    v2 = rng.integers(0, 2, n)
    z = rng.standard_normal(n)
    b1 = math.sqrt(1.5) * rng.standard_normal(n)
    b2 = rng.standard_normal(n)

    # Student-t errors are a scale mixture of normals, with one scale for each unit.
    scale = np.sqrt(nu / rng.chisquare(nu, n)) if math.isfinite(nu) else 1.0
    v = rng.standard_normal(n)
    e0 = math.sqrt(1.5) * scale * _errors(rng, rho0, v)
    e1 = math.sqrt(1.5) * scale * _errors(rng, rho1, v)

    utility = -1 + 0.6 * v1[0] + v2 + strength * z + permanent * b1 + scale * v
    d = (utility > 0).astype(int)
    y0 = 2 + 3 * v1 + 1.5 * v2 + b1 + b2 * v1 + e0
    y1 = 3 + 4 * v1 + 2.0 * v2 + b1 + b2 * v1 + e1
    y = np.where(d, y1, y0)
    return _long_frame(id=np.arange(1, n + 1), t=t, y=y, d=d, v1=v1, v2=v2, z=z, y0=y0, y1=y1)


def _long_frame(**columns: Array) -> pd.DataFrame:
    """A row for each unit in each period, from arrays that broadcast to (periods, units)."""
    tables = np.broadcast_arrays(*columns.values())
    return pd.DataFrame({name: a.T.flatten() for name, a in zip(columns, tables, strict=True)})


def _errors(rng: np.random.Generator, correlations: ArrayLike, v: Array) -> Array:
    """Standard normals, uncorrelated with one another, that have these correlations with v."""
    rho = np.broadcast_to(np.asarray(correlations, dtype=float), _PERIODS)
    if rho @ rho >= 1:
        raise InputError(
            f"The squares of the correlations {rho.tolist()} sum to {rho @ rho:.3g}. "
            "Choose smaller ones, whose squares sum to less than 1."
        )
    root = np.linalg.cholesky(np.eye(_PERIODS) - np.outer(rho, rho))
    return rho[:, None] * v + root @ rng.standard_normal((_PERIODS, len(v)))
