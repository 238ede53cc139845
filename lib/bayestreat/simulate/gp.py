"""Simulated experiments whose curves are drawn from the prior, for calibration and teaching.

The curves are step functions on a fine grid and every person has a resistance, so nothing here
relies on the kernel integrals that the fit uses.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.inputs.options import Seed
from bayestreat.models.gp.priors import HyperPrior
from bayestreat.models.gp.process import Kernel, SquaredExponential, correlated, kernel_root

STEPS = 400
RESISTANCE = (np.arange(STEPS) + 0.5) / STEPS


@dataclass(frozen=True)
class Curves:
    """The mean untreated outcome and the MTE at ``RESISTANCE``, and what drew them."""

    mu: Array
    tau: Array
    scale: float
    length: float

    def experiment(
        self, propensities: ArrayLike, n: int, noise_sd: float, seed: Seed = None
    ) -> pd.DataFrame:
        """Columns ``y``, ``d`` and ``z``, with ``z`` uniform over the propensities' positions."""
        rng, p = np.random.default_rng(seed), np.asarray(propensities)
        z, u = rng.integers(len(p), size=n), rng.random(n)
        step, treated = (u * STEPS).astype(int), u < p[z]
        y = self.mu[step] + treated * self.tau[step] + noise_sd * rng.standard_normal(n)
        return pd.DataFrame({"y": y, "d": treated.astype(int), "z": z})

    def effects(self, propensities: ArrayLike) -> pd.Series:
        """The true effects in such an experiment; NaN for an empty group."""
        p = np.asarray(propensities, dtype=float)
        edges, area = np.linspace(0, 1, STEPS + 1), np.append(0, np.cumsum(self.tau)) / STEPS

        def average(lower: Any, upper: Any) -> float:
            width = np.mean(upper - lower)
            total = np.mean(np.interp(upper, edges, area) - np.interp(lower, edges, area))
            return float(total / width) if width > 0 else np.nan

        least, most = p.min(), p.max()
        ends: dict[str, tuple] = {"ATE": (0, 1), "ATT": (0, p), "ATUT": (p, 1)}
        ends |= {"LATE": (least, most), "ATATE": (0, least), "NTATE": (most, 1)}
        return pd.Series({name: average(*interval) for name, interval in ends.items()})


def draw_curves(prior: HyperPrior, seed: Seed = None, kernel: Kernel | None = None) -> Curves:
    """Draw the hyperparameters, then both curves. The prior must state its scale and levels."""
    rng, points = np.random.default_rng(seed), RESISTANCE[:, None]
    scale, length = prior.sample(1, rng).iloc[0]
    covariance = (kernel or SquaredExponential())((points, points), (points.T, points.T), length)
    levels = rng.normal([prior.stated("level"), 0], prior.stated("level_sd"))
    mu, tau = levels[:, None] + scale * correlated(kernel_root(covariance), 2, rng)
    return Curves(mu, tau, scale, length)
