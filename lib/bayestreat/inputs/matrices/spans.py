"""What some columns span. The work is done on R of their QR decomposition, which is small."""

import numpy as np

from bayestreat.arrays import Array, Mask, blocks

#: Of a column's spread. Single precision, as in Stata's files, keeps a dependency to about 1e-7.
DEPENDENT = 3e-7
_ROUNDING = 1e-12  # of a column's size
_MIN_SINGULAR_VALUE = 1e-13  # relative to the largest; any less is rounding error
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
    x, y = np.hsplit(triangle(regressors, values), [regressors.shape[1]])
    lengths = np.linalg.norm(x, axis=0)
    lengths[lengths == 0] = 1
    scaled_coefficients, *_ = np.linalg.lstsq(x / lengths, y, rcond=_MIN_SINGULAR_VALUE)
    coefficients = scaled_coefficients / lengths[:, None]
    return values - (regressors @ coefficients).reshape(values.shape)


def centred(*matrices: Array) -> list[Array]:
    """Each matrix as its part of one triangle, once the constant is taken out of every column.

    The columns are of length one, except a constant column, which is zero.
    """
    means = np.concatenate([matrix.mean(axis=0) for matrix in matrices])
    small = triangle(*matrices, shift=means)
    lengths = np.linalg.norm(small, axis=0)
    varies = lengths > _ROUNDING * np.abs(means) * np.sqrt(len(matrices[0]))
    small = small / np.where(varies, lengths, np.inf)
    ends = np.cumsum([matrix.shape[1] for matrix in matrices])
    return np.hsplit(small, ends[:-1])


def outside(columns: Array, others: Array) -> Mask:
    """Which of some `centred` columns lie outside the span of the ``others``."""
    return np.linalg.norm(_orthogonal_part(columns, _basis(others)), axis=0) > DEPENDENT


def extending(columns: Array, others: Array) -> Mask:
    """Which of some `centred` columns add to the span of the ``others`` and of the earlier ones."""
    _, added = _extended(_basis(others), columns)
    return added


def _basis(columns: Array) -> Array:
    basis, _ = _extended(np.empty((len(columns), 0)), columns)
    return basis


def _extended(basis: Array, columns: Array) -> tuple[Array, Mask]:
    """Gram-Schmidt: an orthonormal basis that spans these columns too, and which added to it."""
    added = np.zeros(columns.shape[1], dtype=bool)
    for j, column in enumerate(columns.T):
        left = _orthogonal_part(column, basis)
        length = np.linalg.norm(left)
        if length > DEPENDENT:
            basis = np.column_stack([basis, left / length])
            added[j] = True
    return basis, added


def _orthogonal_part(columns: Array, basis: Array) -> Array:
    """The part that is orthogonal to a basis. The second pass removes the first one's rounding."""
    once = columns - basis @ (basis.T @ columns)
    return once - basis @ (basis.T @ once)
