"""Simulated people whose MTE is 1 + x / 2 + female - v, with v the quantile of resistance."""

import numpy as np
import pandas as pd

import bayestreat as bt
from tests.support.answers import fit_warnings


def people(n=3000, seed=0, strength=0.8):
    """``z`` is normal. The errors are lognormal."""
    rng = np.random.default_rng(seed)
    (x, z, v), female = rng.normal(size=(3, n)), rng.integers(2, size=n)
    d = v < 0.4 * x + strength * z
    y = x + 0.3 * v + d * (1 + x / 2 + female - v) + rng.lognormal(sigma=0.7, size=n)
    return pd.DataFrame({"y": y, "d": d * 1, "x": x, "z": z, "female": female, "v": v})


def with_warnings(data, x="x + female", z="z", y="y", d="d", **options):
    """The fit, and the opening words of each warning."""
    with fit_warnings() as raised:
        result = bt.mte(f"{y} ~ {x}", f"{d} ~ {x} + {z}", data, **{"seed": 1, **options})
    assert raised == [str(warning) for warning in result.warnings]
    return result, {" ".join(message.split()[:2]).strip(":") for message in raised}


def fit(data, **options):
    """Any warning fails the test."""
    result, warned = with_warnings(data, **options)
    assert not warned
    return result
