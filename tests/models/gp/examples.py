"""Data and fits that several test files use."""

import numpy as np
import pandas as pd

import bayestreat as bt

PAPER = bt.Hyper(scale=np.exp(-1.97), length=np.exp(0.11))
OPPER = bt.HyperPrior()


def oregon(**options):
    return bt.gp_mte("visit", "medicaid", "lottery", bt.load("oregon"), counts="n", **options)


def fit(data, **options):
    return bt.gp_mte("y", "d", "z", data, **{"seed": 0, "draws": 10} | options)


def counted(propensities, people=200, seed=0):
    """Counts with exactly these propensities, and two outcome values in each cell."""
    rng, rows = np.random.default_rng(seed), []
    for z, p in enumerate(propensities):
        for d, share in enumerate([1 - p, p]):
            mean = 1 + 0.3 * d + 0.3 * p + 0.02 * rng.standard_normal()
            rows += [(z, d, mean + side, round(share * people / 2)) for side in (-1, 1)]
    return pd.DataFrame(rows, columns=["z", "d", "y", "n"])


def people(n=600, seed=0, propensities=(0.2, 0.7)):
    rng = np.random.default_rng(seed)
    z, u = rng.integers(len(propensities), size=n), rng.random(n)
    d = (u < np.array(propensities)[z]).astype(int)
    y = 1 + u / 2 + d * (1 - u) + rng.standard_normal(n)
    return pd.DataFrame({"y": y, "d": d, "z": z, "x": rng.integers(2, size=n)})
