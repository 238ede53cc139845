"""Chapter 3's sampler, effects and evidence, against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayestreat.mcmc.evidence import log_mean
from bayestreat.textbook import logit
from tests.support.agreement import LIMIT, assert_moments
from tests.textbook.binary_grid import ARRAYS, COVARIANCE, MEAN, D, W, by_quadrature, slopes

MODELS = {
    "tuned": logit.Model(*ARRAYS, tuning=1000),
    "slanted": logit.Model(*ARRAYS, step=np.array([[0.9, 0], [-0.5, 0.6]])),
}
MEANS, SDS, EVIDENCE = by_quadrature(special.log_expit)


def thetas(size):
    return st.tuples(st.floats(-size, size), st.floats(-size, size)).map(np.array)


@pytest.fixture(scope="module", params=list(MODELS))
def chain(request):
    model = MODELS[request.param]
    return model, logit.sample(np.random.default_rng(1), model, 10_000, 100)


def test_the_draws_agree_with_quadrature(chain):
    _, draws = chain
    for values, mean, sd in zip(draws["theta"].T, MEANS, SDS, strict=True):
        assert_moments(values, mean, sd)


def test_the_evidence_agrees_with_quadrature(chain):
    (model, draws), rng = chain, np.random.default_rng(2)
    step = draws["size"][0] * model.step_shape
    star = draws["theta"].mean(axis=0)
    inward = logit.log_arrivals(star, draws, step, model)
    outward = logit.log_departures(rng, star, step, len(inward), model)
    error = np.hypot(log_mean(inward[None]).se, log_mean(outward).se)
    assert abs(logit.log_evidence(rng, draws, model) - EVIDENCE) < LIMIT * error < 0.1


def test_the_record_says_when_the_chain_moved(chain):
    _, draws = chain
    np.testing.assert_array_equal(np.diff(draws["theta"][:, 0]) != 0, draws["accepted"][1:])


def test_tuning_rescues_a_poor_step_and_is_over_before_any_draw_is_kept():
    model = logit.Model(*ARRAYS, step=0.02 * np.eye(2), tuning=3000)
    draws = logit.sample(np.random.default_rng(1), model, 3000)
    assert np.ptp(draws["size"]) == 0
    assert 0.15 < draws["accepted"].mean() < 0.35


@given(thetas(1000))
def test_the_height_is_likelihood_times_prior_even_far_out(theta):
    likelihood = stats.logistic.logcdf((2 * D - 1) * (W @ theta)).sum()
    prior = stats.multivariate_normal.logpdf(theta, MEAN, COVARIANCE)
    assert MODELS["tuned"].log_posterior(theta) == pytest.approx(likelihood + prior)


@given(thetas(3))
def test_marginal_effects_are_slopes_of_the_mean_probability(theta):
    (found,) = logit.marginal_effects(theta[None], MODELS["tuned"])
    assert found == pytest.approx(slopes(special.expit, theta), abs=1e-7)
