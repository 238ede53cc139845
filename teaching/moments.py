"""The means and covariances of a posterior, exactly or from draws, and the gap between two."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy import optimize, special

from bayestreat.textbook.draws import Array

from .problems.preamble import MIN_ESS


@dataclass(frozen=True)
class Moments:
    """Means and covariances, with the Monte Carlo standard error of each of the `values`."""

    mean: Array
    covariance: Array
    errors: Array | float = 0.0

    @property
    def values(self) -> Array:
        """A row of means, above the covariance matrix."""
        return np.vstack([self.mean, self.covariance])

    @property
    def largest_errors(self) -> Array:
        """The standard errors of the fewest independent normal draws that the book accepts."""
        variance = self.covariance.diagonal()
        products = np.outer(variance, variance) + self.covariance**2
        return np.sqrt(np.vstack([variance, products]) / MIN_ESS)

    def gaps(self, target: "Moments") -> Array:
        """Each value's distance from the target's, in standard errors of their difference.

        Our own errors are capped, so that wild draws cannot excuse themselves.
        """
        errors = np.hypot(np.minimum(self.errors, target.largest_errors), target.errors)
        return np.abs(self.values - target.values) / np.maximum(errors, 1e-150)


def of_draws(draws: Array) -> Moments:
    """From a chain, with a row for each draw."""
    mean = draws.mean(axis=0)
    centred = (draws - mean).T
    terms = np.concatenate([centred[None], centred[:, None] * centred])
    errors = [[array_stats.mcse(term[None], method="mean") for term in row] for row in terms]
    return Moments(mean, terms[1:].mean(axis=-1), np.array(errors, dtype=float))


def by_long_run(sampler: Callable[..., Array]) -> Callable[..., Moments]:
    """A reference on real data, where a grid would be too large. Test it by a second sampler."""
    return lambda frame: of_draws(sampler(np.random.default_rng(0), frame, 100_000))


def of_mixture(log_weights: Array, means: Array, variances: Array | float = 0.0) -> Moments:
    """From weighted components, within each of which the quantities are independent."""
    weights = special.softmax(log_weights)
    mean = weights @ means
    within = weights @ np.broadcast_to(variances, means.shape)
    return Moments(mean, ((means - mean).T * weights) @ (means - mean) + np.diag(within))


def by_quadrature(
    log_density: Callable[[Array], Array], size: int, quantities: Callable[[Array], Array]
) -> Moments:
    """Sum over a grid of `size` dimensions. Both functions take a row for each point.

    The grid has the posterior's shape. Its nodes spread out as a sinh, to reach long tails.
    """
    mode = optimize.minimize(lambda point: -log_density(point[None])[0], np.zeros(size))
    steps = np.stack(np.meshgrid(*[np.linspace(-2.4, 2.4, 25)] * size), axis=-1).reshape(-1, size)
    points, spacing = 2.5 * np.sinh(steps), np.log(np.cosh(steps)).sum(axis=1)
    found = Moments(mode.x, mode.hess_inv)
    for _ in range(2):  # the optimiser's curvature is rough, so the first grid shapes the second
        grid = found.mean + points @ np.linalg.cholesky(found.covariance).T
        log_weights = log_density(grid) + spacing
        found = of_mixture(log_weights, grid)
    return of_mixture(log_weights, quantities(grid))
