"""Agreement, measured in Monte Carlo standard errors; and that of derivatives with differences."""

import numpy as np
from arviz_stats.base import array_stats

LIMIT = 4.0


def mean_and_error(draws):
    """The mean of a vector or a (chain, draw) array, and its standard error."""
    draws = np.atleast_2d(draws).astype(float)
    return draws.mean(), float(array_stats.mcse(draws / draws.std())) * draws.std()


def z_score(draws, other):
    """How far the mean of ``draws`` is from a number, or from the mean of other draws."""
    mean, error = mean_and_error(draws)
    target, more = (other, 0.0) if np.ndim(other) == 0 else mean_and_error(other)
    return (mean - target) / np.hypot(error, more)


def assert_mean(draws, other, name="mean"):
    z = z_score(draws, other)
    assert abs(z) < LIMIT, f"{name} is {z:.1f} Monte Carlo standard errors off"


def assert_moments(draws, mean, sd, name="draws"):
    """The draws have this mean and this standard deviation."""
    assert_mean(draws, mean, f"the mean of {name}")
    assert_mean((draws - mean) ** 2, sd**2, f"the variance of {name}")


def assert_same_posterior(first, second):
    """Two mappings of draws agree in every mean and variance."""
    assert list(first) == list(second)
    for name, draws in first.items():
        centre = (draws.mean() + second[name].mean()) / 2
        assert_mean(draws, second[name], f"the mean of {name}")
        assert_mean((draws - centre) ** 2, (second[name] - centre) ** 2, f"the variance of {name}")


def assert_same_evidence(estimate, other, rounding=0.0):
    """``other`` is an estimate too, or a number that is exact up to ``rounding``."""
    error = np.hypot(estimate.se, getattr(other, "se", 0.0))
    assert abs(estimate.value - float(other)) < LIMIT * error + rounding, (estimate, other)


def assert_gradient(function, gradient, points, tolerance=1e-6, step=1e-5):
    """``gradient`` matches central differences of ``function``, relative to its largest entry."""
    steps = step * np.eye(points.shape[1])
    found = [(function(at + steps) - function(at - steps)) / (2 * step) for at in points]
    np.testing.assert_allclose(gradient(points), found, 0, tolerance * np.abs(found).max())
