"""What several of the Roy tests share."""

import warnings

import numpy as np
from scipy import special, stats

import bayestreat as bt

FORMULAS = "y ~ x", "d ~ x + z"
MODELS = [bt.roy_joint, bt.roy_marginal]


def fit_despite(doubts, model, *arguments, **options):
    """Fit where the doubts that match this pattern are beside the point; any other still fails."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", doubts, bt.FitWarning)
        return model(*arguments, **options)


def log_likelihood(y, d, x, w, betas, theta, sigmas, rhos, nu=np.inf):
    """The textbook likelihood by SciPy alone, for each row of the parameters."""
    total = 0
    for j in (0, 1):
        rows, sigma, rho = d == j, sigmas[j][:, None], rhos[j][:, None]
        e = (y[rows] - betas[j] @ x[rows].T) / sigma
        index = (2 * j - 1) * (theta @ w[rows].T + rho * e) / np.sqrt(1 - rho**2)
        if np.isinf(nu):
            terms = special.log_ndtr(index) - (e**2 + np.log(2 * np.pi)) / 2
        else:
            choice = stats.t.logcdf(index * np.sqrt((nu + 1) / (nu + e**2)), nu + 1)
            terms = stats.t.logpdf(e, nu) + choice
        total += (terms - np.log(sigma)).sum(axis=1)
    return total
