"""The derivatives that each model hands to the engine, against differences of its density."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.inputs.selection import read_selection
from bayestreat.models.binary import posterior as binary
from bayestreat.models.law import Law
from bayestreat.models.panel.derivatives import Derivatives
from bayestreat.models.panel.posterior import Posterior
from bayestreat.models.priors import Gaussian
from bayestreat.models.roy.likelihood import Likelihood
from bayestreat.models.roy.posterior import JointPosterior, MarginalPosterior
from bayestreat.simulate import prototypical
from tests.models.panel.examples import toy
from tests.support.agreement import assert_gradient

seeds = st.integers(0, 10**6).map(np.random.default_rng)


@pytest.mark.parametrize("link", [binary.PROBIT, binary.LOGIT], ids=lambda link: link.name)
@given(seeds, st.integers(1, 3000), st.sampled_from([0.5, 30]))
def test_a_binary_models_gradient(link, rng, n, size):
    prior = Gaussian(rng.normal(size=3), np.tril(rng.uniform(1, 2, (3, 3))))
    posterior = binary.Posterior(link, rng.normal(size=(n, 3)), rng.random(n) < 0.5, prior)
    assert_gradient(posterior.log_density, posterior.gradient, size * rng.normal(size=(3, 3)))


@pytest.mark.parametrize(
    ("kind", "nu", "prior"),
    [
        (JointPosterior, math.inf, bt.RoyJointPrior()),
        (JointPosterior, math.inf, bt.RoyJointPrior(df=6, treatment_scale=math.inf)),
        (MarginalPosterior, 15, bt.RoyMarginalPrior(omega_mean=(0.3, -1))),
        (MarginalPosterior, 2.5, bt.RoyMarginalPrior(omega_variance=0)),
    ],
)
@settings(max_examples=8)
@given(seeds, st.sampled_from([100, 3000]))
def test_a_roy_models_gradient(kind, nu, prior, rng, n):
    posterior = kind(read_selection("y ~ x", "d ~ x + z", prototypical(n, rng)), Law(nu), prior)
    likelihood = Likelihood(posterior.data, posterior.law)
    both = (partial(f, likelihood) for f in (posterior.log_density, posterior.gradient))
    assert_gradient(*both, rng.normal(size=(3, posterior.coordinates.size)))


@settings(max_examples=20)
@given(seeds, st.sampled_from([4.0, math.inf]), st.integers(0, 2), st.booleans(), st.booleans())
def test_the_panels_gradient_and_hessian(rng, nu, effects, restricted, confounded):
    """The model's own are differences too. The Hessian's are one-sided, with a step of 0.002."""
    model, psi = toy(rng, 40, 3, effects, nu, restricted, rho_sd=0.2 * confounded)
    posterior = Posterior(model)
    by = Derivatives(posterior.likelihood, posterior.constrain)
    point = posterior.points(psi.at(None))
    assert_gradient(posterior, by.gradient, point + 0.02 * rng.normal(size=(2, point.size)), 1e-4)
    steps = 1e-3 * np.eye(point.size)
    found = (by.gradient(point + steps) - by.gradient(point - steps)) / 2e-3
    np.testing.assert_allclose(by.hessian(point[0]), found, 0, 0.03 * np.abs(found).max())
