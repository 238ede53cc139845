"""The classical estimates that are printed beside a posterior."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.designs import Design
from bayestreat.inputs.selection import Selection

#: Maps signed indices to the first derivative of log F and minus the second.
Slopes = Callable[[Array], tuple[Array, Array]]


class Estimate(NamedTuple):
    """Coefficients and their covariance. If ``exists`` is false, they only point to infinity."""

    coefficients: Array
    covariance: Array
    exists: bool = True

    @property
    def se(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.diag(self.covariance))


def inverse_mills(index: Array) -> Array:
    """φ(index) / Φ(index), accurate in both tails."""
    return math.sqrt(2 / math.pi) / special.erfcx(-index / math.sqrt(2))


def probit_slopes(index: Array) -> tuple[Array, Array]:
    """The `Slopes` of the probit."""
    ratio = inverse_mills(index)
    return ratio, ratio * (ratio + index)


def logit_slopes(index: Array) -> tuple[Array, Array]:
    """The `Slopes` of the logit."""
    miss = special.expit(-index)
    return miss, miss * (1 - miss)


def binary_ml(design: Design, d: Mask, slopes: Slopes = probit_slopes) -> Estimate:
    """Maximum likelihood by Newton's method, with the observed information.

    Under separation the curvature vanishes in one direction. The estimate is then marked as
    not existing, and its coefficients are that direction.
    """
    signed = design.basis * np.where(d, 1.0, -1.0)[:, None]
    back, point = design.inverse_root, np.zeros(signed.shape[1])
    step = point
    for _ in range(100):
        score, curvature = slopes(signed @ point)
        information = (signed.T * curvature) @ signed
        if np.linalg.eigvalsh(information)[0] < 1e-8:
            break
        step = np.linalg.solve(information, score @ signed)
        point = point + step
        if np.abs(step).max() < 1e-7:
            return Estimate(back @ point, back @ np.linalg.solve(information, back.T))
    return Estimate(back @ step, np.full((len(point), len(point)), math.nan), exists=False)


def naive_effects(y: Array, d: Mask, x: Array, z: Array) -> pd.DataFrame:
    """The treatment's coefficient by OLS and, given instruments ``z``, by 2SLS.

    Both control for ``x``. Standard errors are robust to heteroskedasticity (HC1).
    """
    outcome, treatment, instruments = (residuals(v, x) for v in (y, d.astype(float), z))
    fitted = treatment - residuals(treatment, instruments)
    correction = len(y) / max(1, len(y) - x.shape[1] - 1)
    rows = {}
    for name, lever in (("OLS", treatment), ("2SLS", fitted)):
        if lever @ lever > 1e-12:
            effect = lever @ outcome / (lever @ treatment)
            scores = lever * (outcome - effect * treatment)
            rows[name] = effect, math.sqrt(correction * scores @ scores) / (lever @ treatment)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se"])


def naive_estimates(s: Selection) -> pd.DataFrame:
    """`naive_effects` for a cross-section."""
    return naive_effects(s.y, s.d, s.x.basis, s.w.matrix[:, list(s.instruments)])


def first_stage_f(d: Mask, w: Array, instruments: tuple[int, ...]) -> float:
    """The F statistic of the instruments in a linear regression of the treatment on ``w``."""
    treatment = d.astype(float)
    full = (residuals(treatment, w) ** 2).sum()
    without = (residuals(treatment, np.delete(w, instruments, axis=1)) ** 2).sum()
    if full < 1e-12:
        return math.inf
    return float((without - full) / len(instruments) / (full / (len(w) - w.shape[1])))


def residuals(values: Array, regressors: Array) -> Array:
    """What least squares on ``regressors`` leaves of a vector, or of each column of a matrix."""
    norms = np.linalg.norm(regressors, axis=0)
    scaled = regressors[:, norms > 0] / norms[norms > 0]
    if not scaled.size or not values.size:
        return values
    return values - scaled @ np.linalg.lstsq(scaled, values, rcond=1e-13)[0]
