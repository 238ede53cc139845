"""Selection on the random intercept: its geometry, its effects, and who gets which model."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayestreat as bt
from bayestreat.models.panel.intercept import NormalPart
from bayestreat.simulate import chib_jacobi
from tests.models.panel.examples import correlations, fit, toy
from tests.support.agreement import LIMIT

seeds = st.integers(0, 10**6).map(np.random.default_rng)


@given(seeds, st.integers(1, 3), st.booleans())
def test_selection_is_the_correlation_with_the_level(rng, effects, restricted):
    model, psi = toy(rng, periods=4, effects=effects, restricted=restricted, selects=True)
    found = correlations(model, psi)
    sigma = np.exp(model.prior.zeta.log_sigma(psi.zeta))
    given_slopes = 1 / np.linalg.inv(psi.G)[0, 0]
    for j in (0, 1):
        weights = sigma[j] ** -2 / (sigma[j] ** -2).sum()
        covariance = found.kappa[j] + weights @ (found.rho[j] * sigma[j])
        variance = given_slopes + weights**2 @ sigma[j] ** 2
        assert covariance / math.sqrt(variance) == pytest.approx(psi.zeta[j, -1])
        assert found.rho[j] @ found.rho[j] + found.gamma[j] ** 2 < 1
        with_effects = np.linalg.cholesky(psi.G) @ found.loadings[j]
        assert with_effects == pytest.approx(found.kappa[j] * np.eye(effects)[0])


@pytest.mark.parametrize("nu", [3.0, 10.0, math.inf])
def test_the_moments_of_the_normal_part_agree_with_each_other(nu):
    law = NormalPart(nu)
    density = stats.norm.pdf if math.isinf(nu) else stats.t(nu).pdf
    for index in (-2.0, 0.3, 1.5):
        total = integrate.quad(lambda v: law.mean_given(v) * density(v), -index, np.inf)[0]
        assert law.tail_moment(np.array(index)) == pytest.approx(total)


@pytest.mark.slow
def test_the_default_recovers_the_effect_where_the_papers_model_is_far_off():
    data = chib_jacobi(3000, 1, rho0=0, rho1=0, permanent=2)
    truth = (data["y1"] - data["y0"]).groupby(data["t"]).mean()

    def errors(result):
        ate = result.effects().loc["ATE"]
        return (ate["mean"] - truth).abs() / ate["sd"]

    default = fit(data, restricted=True)
    assert errors(default).max() < LIMIT
    assert "selection0" in repr(default)
    papers = bt.PanelPrior(independent_intercept=True)
    with pytest.warns(bt.FitWarning, match="near their limit"):
        assert errors(fit(data, restricted=True, prior=papers, accept="misfit")).min() > LIMIT


@pytest.mark.parametrize(
    ("options", "independent"),
    [
        ({}, False),
        ({"prior": bt.PanelPrior(g_df=6)}, False),
        ({"prior": bt.PanelPrior(rho_sd=0.2, independent_intercept=False)}, False),
        ({"prior": bt.PanelPrior(rho_sd=0.2)}, True),
        ({"prior": bt.PanelPrior(independent_intercept=False), "confounded": False}, True),
        ({"random": "0 + v1"}, True),
        ({"method": "gibbs", "burn": 0}, True),
    ],
)
@pytest.mark.filterwarnings("ignore:Poor mixing")  # a few draws show which model was fitted
def test_the_intercept_is_independent_only_on_request(options, independent):
    data = chib_jacobi(200, 1, rho0=0.1, rho1=0.1)
    result = fit(data, restricted=True, accept="misfit", draws=20, chains=2, **options)
    assert result.prior.independent_intercept is independent
    assert ("gamma0" in result.draws) is not independent
    assert list(result.prior.sample(3)) == list(result.draws)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "gibbs"}, "Chib and Jacobi's sampler"), ({"random": "0"}, "a random intercept")],
)
def test_selection_on_the_intercept_is_refused_where_it_cannot_be_fitted(options, message):
    with pytest.raises(bt.InputError, match=message):
        fit(chib_jacobi(200, 1), prior=bt.PanelPrior(independent_intercept=False), **options)
