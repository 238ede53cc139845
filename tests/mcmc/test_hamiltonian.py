"""One peak with so many skewed coordinates that no proposal fits it."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayestreat as bt
from bayestreat.mcmc import engine
from bayestreat.mcmc.chains import Settings
from tests.support.agreement import assert_moments, assert_same_evidence


def log_gammas(settings, k=60, shape=0.7, error=1.0):
    def log_density(x):
        return (shape * x - np.exp(x)).sum(axis=1)

    def gradient(x):
        return error * (shape - np.exp(x))

    return engine.sample(log_density, np.zeros((1, k)), settings, gradient=gradient)


@pytest.mark.parametrize("error", [1.0, 0.95])
def test_known_moments_and_integral_even_with_an_inexact_gradient(error):
    run = log_gammas(Settings(burn=0, seed=1), error=error)
    assert "Hamiltonian" in run.method
    mean, sd = special.digamma(0.7), math.sqrt(special.polygamma(1, 0.7))
    assert_moments(run.points[..., 0], mean, sd)
    assert_moments(run.points.mean(axis=2), mean, sd / math.sqrt(60))
    assert_same_evidence(run.evidence, 60 * special.gammaln(0.7))


@pytest.mark.parametrize(("chains", "draws", "burn"), [(1, 1, 0), (3, 17, 5)])
def test_any_number_of_draws_can_be_asked_for(chains, draws, burn):
    run = log_gammas(Settings(draws=draws, burn=burn, chains=chains))
    assert "Hamiltonian" in run.method
    assert run.points.shape == (chains, draws, 60)


@pytest.mark.slow
def test_a_logit_with_fifty_rare_levels_agrees_with_quadrature():
    """With a coefficient for each level and nothing else, their posteriors are independent."""
    size, ones = 6, np.arange(50) % 4
    rows = [(g, int(i < count)) for g, count in enumerate(ones) for i in range(size)]
    data = pd.DataFrame(rows, columns=["g", "d"])
    with pytest.warns(bt.FitWarning, match="Separation"):
        fit = bt.logit("d ~ 0 + C(g)", data, prior=bt.NormalPrior(0, 10), seed=1)
    assert "Hamiltonian" in fit.method
    grid, step = np.linspace(-70, 30, 5001, retstep=True)
    likelihood = np.exp(np.outer(ones, grid) + size * special.log_expit(-grid))
    masses = likelihood * stats.norm.pdf(grid, 0, 10) * step
    for draws, mass in zip([*fit.draws.values()][:4], masses, strict=False):
        mean = np.average(grid, weights=mass)
        assert_moments(draws, mean, math.sqrt(np.average((grid - mean) ** 2, weights=mass)))
    assert_same_evidence(fit.log_evidence(), np.log(masses.sum(axis=1)).sum())
