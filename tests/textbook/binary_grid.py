"""A small sample of choices, whose posterior a grid can find."""

import numpy as np
from scipy import special, stats

W = np.column_stack([np.ones(12), np.linspace(-1, 2, 12)])
D = np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1])
MEAN, COVARIANCE = np.array([0.4, -0.3]), np.array([[1.0, 0.3], [0.3, 0.6]])
ARRAYS = D, W, MEAN, np.linalg.inv(COVARIANCE)


def by_quadrature(log_cdf):
    """The posterior's means and standard deviations, and the log evidence."""
    grid = np.mgrid[-5:5:0.1, -5:5:0.1].reshape(2, -1).T
    heights = log_cdf(grid @ W.T * (2 * D - 1)).sum(axis=1)
    heights += stats.multivariate_normal.logpdf(grid, MEAN, COVARIANCE)
    weights = special.softmax(heights)
    means = weights @ grid
    return means, np.sqrt(weights @ (grid - means) ** 2), special.logsumexp(heights, b=0.1**2)


def slopes(cdf, theta):
    """The change in the mean probability as each covariate moves, by central differences."""
    moves = 1e-5 * np.eye(2)
    return [(cdf((W + h) @ theta) - cdf((W - h) @ theta)).mean() / 2e-5 for h in moves]
