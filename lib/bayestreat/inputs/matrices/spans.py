"""What some columns span. The work is done on a small triangle, and not on all the rows."""

import numpy as np

from bayestreat.arrays import Array, Mask, blocks

#: Of a column's spread. Single precision, as in Stata's files, keeps a dependency to about 1e-7.
DEPENDENT = 3e-7
_ROUNDING = 1e-12  # of a column's size
_BLOCK = 2048  # rows, which fit in the processor's cache


def triangle(*matrices: Array, shift: Array | float = 0.0) -> Array:
    """R in the QR decomposition of the matrices side by side, less a ``shift`` of each column.

    Its few rows give the columns the same lengths and angles as all the rows do.
    """
    pieces = []
    for rows in blocks(len(matrices[0]), 1, _BLOCK):
        block = np.column_stack([matrix[rows] for matrix in matrices]) - shift
        pieces.append(np.linalg.qr(block, mode="r"))
    return np.asarray(np.linalg.qr(np.vstack(pieces), mode="r"))


def residuals(values: Array, regressors: Array) -> Array:
    """What least squares on ``regressors`` leaves of a vector, or of each column of a matrix."""
    if not regressors.size or not values.size:
        return values
    left, right = np.hsplit(triangle(regressors, values), [regressors.shape[1]])
    lengths = np.linalg.norm(left, axis=0)
    lengths[lengths == 0] = 1
    coefficients = np.linalg.lstsq(left / lengths, right, rcond=1e-13)[0] / lengths[:, None]
    return values - (regressors @ coefficients).reshape(values.shape)


def centred(*matrices: Array) -> list[Array]:
    """Each matrix as its part of one triangle, once the constant is taken out of every column.

    The columns are of length one, but for a constant column, which is zero.
    """
    means = np.concatenate([matrix.mean(axis=0) for matrix in matrices])
    small = triangle(*matrices, shift=means)
    lengths = np.linalg.norm(small, axis=0)
    varies = lengths > _ROUNDING * np.abs(means) * np.sqrt(len(matrices[0]))
    small = small / np.where(varies, lengths, np.inf)
    return np.hsplit(small, np.cumsum([matrix.shape[1] for matrix in matrices])[:-1])


def outside(columns: Array, others: Array) -> Mask:
    """Which of some `centred` columns lie outside the span of the ``others``."""
    basis = _extended(np.empty((len(others), 0)), others)[0]
    return np.linalg.norm(_less(columns, basis), axis=0) > DEPENDENT


def extending(columns: Array, others: Array) -> Mask:
    """Which of some `centred` columns add to the span of the ``others`` and of the earlier ones."""
    basis = _extended(np.empty((len(others), 0)), others)[0]
    return _extended(basis, columns)[1]


def _extended(basis: Array, columns: Array) -> tuple[Array, Mask]:
    """Gram-Schmidt: an orthonormal basis that spans these columns too, and which added to it."""
    added = np.zeros(columns.shape[1], dtype=bool)
    for j, column in enumerate(columns.T):
        left = _less(column, basis)
        length = np.linalg.norm(left)
        if length > DEPENDENT:
            basis = np.column_stack([basis, left / length])
            added[j] = True
    return basis, added


def _less(columns: Array, basis: Array) -> Array:
    """The part that is orthogonal to a basis. The second pass removes the first one's rounding."""
    once = columns - basis @ (basis.T @ columns)
    return once - basis @ (basis.T @ once)
