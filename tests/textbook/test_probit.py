"""Chapter 2's sampler, effects and evidence, against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayestreat.mcmc.evidence import log_mean
from bayestreat.textbook import probit
from tests.support.agreement import LIMIT, assert_moments
from tests.textbook.binary_grid import ARRAYS, COVARIANCE, by_quadrature, slopes

MODEL = probit.Model(*ARRAYS)
MEANS, SDS, EVIDENCE = by_quadrature(special.log_ndtr)
THETAS = st.tuples(st.floats(-3, 3), st.floats(-3, 3)).map(np.array)


@pytest.fixture(scope="module")
def draws():
    return probit.sample(np.random.default_rng(1), MODEL, 5000, 100)


@pytest.mark.parametrize("j", [0, 1])
def test_the_draws_agree_with_quadrature(draws, j):
    assert_moments(draws["theta"][:, j], MEANS[j], SDS[j])


def test_the_evidence_agrees_with_quadrature(draws):
    error = log_mean(probit.log_ordinates(draws["theta"].mean(0), draws["centre"], MODEL)[None]).se
    assert abs(probit.log_evidence(draws, MODEL) - EVIDENCE) < LIMIT * error < 0.05


@given(THETAS)
def test_marginal_effects_are_slopes_of_the_mean_probability(theta):
    (found,) = probit.marginal_effects(theta[None], MODEL)
    assert found == pytest.approx(slopes(special.ndtr, theta), abs=1e-7)


@given(THETAS)
def test_the_normal_density_is_scipys(gap):
    expected = stats.multivariate_normal.logpdf(gap, cov=COVARIANCE)
    assert probit.log_normal(gap, MODEL.B0_inverse) == pytest.approx(expected)


def test_sample_runs_the_sweep_that_it_is_given_and_discards_the_burn_in():
    def count(rng, state, model):
        return state._replace(theta=state.theta + 1)

    kept = probit.sample(np.random.default_rng(1), MODEL, 2, burn=3, sweep=count)
    np.testing.assert_allclose(kept["theta"] - MODEL.b0, [[4, 4], [5, 5]])
