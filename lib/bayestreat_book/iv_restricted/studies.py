"""Fixed shares and two-step estimates for the sparse example, and an ordinary design."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.inputs.matrices.spans import residuals
from bayestreat.inputs.selection import read_selection
from bayestreat.models import classical
from bayestreat.simulate import prototypical

from ..roy_joint.reported import controls, pseudo_r2


def fixed_share(instruments: pd.DataFrame) -> float:
    """The uncentred R-squared of a column of ones on one arm's instruments."""
    left = residuals(np.ones(len(instruments)), instruments.to_numpy(float))
    return float(1 - np.mean(left**2))


def two_step(people: pd.DataFrame, treatment: str, theta: Array | None = None) -> pd.Series:
    """Heckman's estimates as the notes give them, one arm at a time, even if the other fails.

    An arm whose control is constant loses that term, so its intercept is its mean outcome.
    ``theta`` replaces the probit's maximum.
    """
    s = read_selection("y ~ 1", treatment, people, None)
    theta = classical.binary_ml(s.w, s.d).coefficients if theta is None else theta
    index = s.w.matrix @ theta
    d = s.d.astype(int)
    control = controls(index, d)
    found = {f"treatment:{name}": value for name, value in zip(s.w.names, theta, strict=True)}
    found["pseudo-R2"] = pseudo_r2(index, d)
    completed = np.array([s.y, s.y])
    for j in (0, 1):
        seen = d == j
        varies = np.ptp(control[seen]) > 1e-10
        slope, level = (
            np.polyfit(control[seen], s.y[seen], 1) if varies else (np.nan, s.y[seen].mean())
        )
        found[f"y{j}:Intercept"] = level
        found[f"omega{j}"] = slope
        completed[j, ~seen] = level + slope * control[~seen]
    gain = completed[1] - completed[0]
    ate = found["y1:Intercept"] - found["y0:Intercept"] if np.isfinite(gain).all() else np.nan
    return pd.Series(found | {"ATE": ate, "ATT": gain[s.d].mean(), "ATUT": gain[~s.d].mean()})


def ordinary(n: int, seed: int | np.random.Generator, *, skewed: bool = False) -> pd.DataFrame:
    """The standard design with a strong instrument."""
    return prototypical(n, seed, strength=3, skewed=skewed)
