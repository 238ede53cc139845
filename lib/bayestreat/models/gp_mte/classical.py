"""Least squares on the cell means: the naive estimates and the parametric extrapolations."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.inputs.cells import Cells, score_products
from bayestreat.models.gp.effects import Targets, cell_means
from bayestreat.models.gp.kernels import FiniteKernel

# Anything smaller is rounding error.
_MIN_SINGULAR_VALUE = 1e-10  # of the cells' regressors, relative to the largest
_MIN_UNEXPLAINED = 1e-7  # of a target's regressors, by those of the cells
_MIN_RELEVANCE = 1e-14  # the covariance of an instrument with the treatment


def extrapolate(
    cells: Cells, kernel: FiniteKernel, wanted: Targets, covariance: Array
) -> tuple[Array, Array]:
    """Fit ``mu`` and ``tau`` as combinations of the kernel's features, with no prior.

    Returns each target's estimate and its standard error, given the ``covariance`` of the cell
    means and known propensity scores. Both are NaN where the cells cannot determine the target.
    """
    observed = _regressors(cell_means(cells, cells.propensity[None]), kernel)
    asked = _regressors(wanted, kernel)
    root = np.sqrt(cells.size)
    # Each estimate is a weighted sum of the cell means.
    weights = asked @ np.linalg.pinv(root[:, None] * observed, rtol=_MIN_SINGULAR_VALUE) * root
    is_undetermined = np.abs(weights @ observed - asked).max(axis=1) > _MIN_UNEXPLAINED
    weights[is_undetermined] = np.nan
    variances = ((weights @ covariance) * weights).sum(axis=1)
    return weights @ cells.mean, np.sqrt(variances)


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

    It is IV with an instrument that contrasts each stratum's highest and lowest propensity scores,
    and so weights the strata by their compliers.
    """
    stratum = cells.stratum
    size = cells.group_size
    by_stratum = pd.Series(cells.propensity).groupby(stratum)

    def indicator_over_share(extreme: str) -> Array:
        is_extreme = cells.propensity == by_stratum.transform(extreme).to_numpy()
        extreme_size = np.bincount(stratum, np.where(is_extreme, size, 0))
        inverse_share = np.bincount(stratum, size) / extreme_size
        return np.where(is_extreme, inverse_share[stratum], 0)

    contrast = indicator_over_share("max") - indicator_over_share("min")
    return _slope(cells, instrument=contrast[cells.group])


def _regressors(targets: Targets, kernel: FiniteKernel) -> Array:
    return targets.design(kernel.features(targets.lower, targets.upper))[0]


def _within_strata(cells: Cells, values: Array) -> Array:
    stratum = cells.stratum[cells.group]
    means = np.bincount(stratum, cells.size * values) / np.bincount(stratum, cells.size)
    return values - means[stratum]


def _slope(cells: Cells, instrument: Array) -> tuple[float, float]:
    """The IV estimate of the treatment's coefficient within strata, and its standard error."""
    z = _within_strata(cells, instrument)
    treated = cells.treated.astype(float)
    relevance = cells.size @ (z * treated)
    if relevance < _MIN_RELEVANCE * cells.people:
        return np.nan, np.nan
    slope = cells.size @ (z * cells.mean) / relevance
    fitted = cells.mean - _within_strata(cells, cells.mean - slope * treated)
    scores = score_products(cells, cells.rows.outcome - fitted[cells.rows.cell])
    return slope, np.sqrt(max(z @ scores @ z, 0)) / relevance
