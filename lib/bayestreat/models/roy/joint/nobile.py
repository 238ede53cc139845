"""Nobile's (2000) draw from an inverse Wishart whose last diagonal entry is one."""

import numpy as np

from bayestreat.arrays import Array


def restricted_inverse_wishart(rng: np.random.Generator, df: float, scale: Array) -> Array:
    """Draw Sigma ~ InverseWishart(df, scale) given that Sigma[-1, -1] = 1.

    Bartlett's decomposition is Sigma^-1 = (L A)(L A)', where L L' = scale^-1 and A is
    lower triangular with independent entries: N(0, 1) below the diagonal, and
    a_ii^2 ~ chi-square(df - i + 1) for i = 1, ..., p. The last variance is
    1 / (l_pp a_pp)^2, so to condition on it is to fix a_pp = 1 / l_pp.
    """
    p = len(scale)
    L = np.linalg.cholesky(np.linalg.inv(scale))
    A = np.tril(rng.standard_normal((p, p)), -1)
    for i in range(p - 1):
        A[i, i] = np.sqrt(rng.chisquare(df - i))
    A[-1, -1] = 1 / L[-1, -1]
    root = np.linalg.inv(L @ A)
    return root.T @ root
