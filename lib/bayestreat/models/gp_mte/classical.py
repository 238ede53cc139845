"""Least squares on the cell means: the naive estimates and the parametric extrapolations."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.inputs.cells import Cells, score_products
from bayestreat.models.gp.effects import Targets, cell_means
from bayestreat.models.gp.process import FiniteKernel


def extrapolate(
    cells: Cells, kernel: FiniteKernel, wanted: Targets, covariance: Array
) -> tuple[Array, Array]:
    """Fit ``mu`` and ``tau`` as combinations of the kernel's features, with no prior.

    Returns each target's estimate and its standard error, given the ``covariance`` of the cell
    means and known propensities. Both are NaN where the cells cannot determine the target.
    """
    seen, asked = (
        t.design(kernel.features(t.lower, t.upper))[0]
        for t in (cell_means(cells, cells.propensity[None]), wanted)
    )
    root = np.sqrt(cells.size)
    gain = asked @ np.linalg.pinv(root[:, None] * seen, rtol=1e-10) * root
    gain[np.abs(gain @ seen - asked).max(axis=1) > 1e-7] = np.nan
    return gain @ cells.mean, np.sqrt(((gain @ covariance) * gain).sum(axis=1))


def naive_estimates(cells: Cells) -> pd.DataFrame:
    """OLS and 2SLS with an indicator for each stratum, and robust standard errors."""
    treated = cells.treated.astype(float)
    rows = {
        "OLS": _slope(cells, instrument=treated),
        "2SLS": _slope(cells, instrument=cells.propensity[cells.group]),
    }
    return pd.DataFrame(rows, index=["estimate", "se"]).T


def wald_late(cells: Cells) -> tuple[float, float]:
    """The LATE and its standard error, with no assumption that strata share the curves' shape.

    It is IV with an instrument that contrasts each stratum's highest and lowest propensities, and
    so weights the strata by their compliers.
    """
    stratum, size = cells.stratum, cells.group_size
    contrast = np.zeros(len(size))
    for sign in (1, -1):
        signed = pd.Series(sign * cells.propensity)
        end = (signed == signed.groupby(stratum).transform("max")).to_numpy()
        weight = np.bincount(stratum, size) / np.bincount(stratum, size * end)
        contrast += sign * end * weight[stratum]
    return _slope(cells, instrument=contrast[cells.group])


def _within_strata(cells: Cells, values: Array) -> Array:
    stratum = cells.stratum[cells.group]
    means = np.bincount(stratum, cells.size * values) / np.bincount(stratum, cells.size)
    return values - means[stratum]


def _slope(cells: Cells, instrument: Array) -> tuple[float, float]:
    z, treated = _within_strata(cells, instrument), cells.treated.astype(float)
    relevance = cells.size @ (z * treated)
    if relevance < 1e-14 * cells.people:
        return np.nan, np.nan
    slope = cells.size @ (z * cells.mean) / relevance
    fitted = cells.mean - _within_strata(cells, cells.mean - slope * treated)
    scores = score_products(cells, cells.rows.outcome - fitted[cells.rows.cell])
    return slope, np.sqrt(max(z @ scores @ z, 0)) / relevance
