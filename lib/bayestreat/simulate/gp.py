"""Simulated experiments whose curves are drawn from the prior, for calibration and teaching.

The curves are step functions on a fine grid and every person has a resistance, so nothing here
relies on the kernel integrals that the fit uses.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.inputs.options import Seed
from bayestreat.models.gp.kernels import Kernel, SquaredExponential
from bayestreat.models.gp.priors import HyperPrior
from bayestreat.models.gp.process import correlated, kernel_root

STEPS = 400
RESISTANCE = (np.arange(STEPS) + 0.5) / STEPS


@dataclass(frozen=True)
class Curves:
    """The mean untreated outcome and the MTE at ``RESISTANCE``, and their hyperparameters."""

    mu: Array
    tau: Array
    scale: float
    length: float

    def experiment(
        self, propensities: ArrayLike, n: int, noise_sd: float, seed: Seed = None
    ) -> pd.DataFrame:
        """Columns ``y``, ``d`` and ``z``. Each value of ``z`` is equally likely, and has its own
        propensity score."""
        rng = np.random.default_rng(seed)
        p = np.asarray(propensities)
        z = rng.integers(len(p), size=n)
        u = rng.random(n)
        treated = u < p[z]
        step = (u * STEPS).astype(int)
        mean = np.where(treated, self.mu[step] + self.tau[step], self.mu[step])
        y = mean + noise_sd * rng.standard_normal(n)
        return pd.DataFrame({"y": y, "d": treated.astype(int), "z": z})

    def effects(self, propensities: ArrayLike) -> pd.Series:
        """The true effects in such an experiment; NaN for an empty group."""
        p = np.asarray(propensities, dtype=float)
        edges = np.linspace(0, 1, STEPS + 1)
        area = np.append(0, np.cumsum(self.tau)) / STEPS  # under the MTE, up to each edge

        def average(lower: Array | float, upper: Array | float) -> float:
            width = np.mean(upper - lower)
            total = np.mean(np.interp(upper, edges, area) - np.interp(lower, edges, area))
            return float(total / width) if width > 0 else np.nan

        return pd.Series(
            {
                "ATE": average(0, 1),
                "ATT": average(0, p),
                "ATUT": average(p, 1),
                "LATE": average(p.min(), p.max()),
                "ATATE": average(0, p.min()),
                "NTATE": average(p.max(), 1),
            }
        )


def draw_curves(prior: HyperPrior, seed: Seed = None, kernel: Kernel | None = None) -> Curves:
    """Draw the hyperparameters, then both curves. The prior must state its scale and levels."""
    rng = np.random.default_rng(seed)
    scale, length = prior.sample(1, rng).iloc[0]
    kernel = kernel or SquaredExponential()
    u = RESISTANCE[:, None]
    covariance = kernel((u, u), (u.T, u.T), length)  # a point is an interval with equal ends
    levels = rng.normal([prior.stated("level"), 0], prior.stated("level_sd"))
    mu, tau = levels[:, None] + scale * correlated(kernel_root(covariance), 2, rng)
    return Curves(mu, tau, scale, length)
