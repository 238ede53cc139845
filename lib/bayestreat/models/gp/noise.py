"""Sampling error of the cell means and of the propensities."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betaincinv

from bayestreat.arrays import Array
from bayestreat.inputs.cells import Cells

# Each cell's variance borrows this many degrees of freedom from the pooled variance. That is
# invisible in a large cell, and keeps a cell of one person, or of one value, from looking exact.
_BORROWED = 2.0


def score_products(cells: Cells, residual: Array) -> Array:
    """Sum ``e e'`` over independent units, where ``e`` totals a unit's residuals in each cell."""
    rows, k = cells.rows, len(cells.size)
    if rows.cluster is None:
        return np.diag(np.bincount(rows.cell, rows.count * residual**2, minlength=k))
    totals = csr_array((rows.count * residual, (rows.cluster, rows.cell)))
    return (totals.T @ totals).toarray()


def outcome_variances(cells: Cells) -> Array:
    """The variance of one outcome in each cell."""
    return (cells.squares + _BORROWED * cells.residual_sd**2) / (cells.size - 1 + _BORROWED)


def mean_covariance(cells: Cells) -> Array:
    """The covariance of the cell means: Opper's (29) over the cell's size, or cluster-robust."""
    rows = cells.rows
    if rows.cluster is None:
        return np.diag(outcome_variances(cells) / cells.size)
    sandwich = score_products(cells, rows.outcome - cells.mean[rows.cell])
    sandwich /= np.outer(cells.size, cells.size)
    clusters = (csr_array((rows.count, (rows.cluster, rows.cell))) > 0).sum(axis=0)
    per_cluster = (clusters**2 * np.diag(sandwich)).sum() / max((clusters - 1).sum(), 1)
    pooled = np.maximum(per_cluster / clusters, cells.residual_sd**2 / cells.size)
    freedom = clusters - 1 + _BORROWED
    own = np.sqrt(clusters / freedom)
    return np.outer(own, own) * sandwich + np.diag(_BORROWED * pooled / freedom)


def propensity_quantiles(cells: Cells, probabilities: Array) -> Array:
    """Quantiles of each propensity's Beta(treated, untreated) posterior, a column per group.

    A propensity of exactly 0 or 1 is taken to be so by design. Clustering shrinks the counts by
    the design effect.
    """
    p, size = cells.propensity, cells.group_size
    residual: Array = (cells.treated - p[cells.group])[cells.rows.cell]
    member = cells.group[:, None] == np.arange(len(p))
    spread = np.diag(member.T @ score_products(cells, residual) @ member)
    free = (p > 0) & (p < 1)
    p, size = p[free], size[free]
    effective = size / np.maximum(spread[free] / (size * p * (1 - p)), 1)
    quantiles = np.tile(cells.propensity, (len(probabilities), 1))
    quantiles[:, free] = betaincinv(effective * p, effective * (1 - p), probabilities[:, free])
    return quantiles
