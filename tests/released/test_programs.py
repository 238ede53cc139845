"""Programs that drive the samplers as the chapters of commit 09b5b1a did."""

import importlib
from dataclasses import replace

import numpy as np
import pytest

from bayestreat.inputs.options import check_settings
from bayestreat.inputs.selection import read_selection
from bayestreat.models.binary.posterior import LOGIT, PROBIT, Posterior
from bayestreat.models.law import Law
from bayestreat.models.priors import Gaussian
from bayestreat.models.roy import RoyJointPrior
from bayestreat.simulate import prototypical
from bayestreat.textbook import logit, panel, probit, roy_joint, roy_marginal
from tests.models.panel.examples import toy

PEOPLE = prototypical(60, 1)
Y, D = PEOPLE["y"].to_numpy(), PEOPLE["d"].to_numpy() == 1
X, W = (PEOPLE.assign(one=1)[["one", *names]].to_numpy() for names in (["x"], ["x", "z"]))
PRIOR = Gaussian(np.zeros(3), np.eye(3))


def old(path):
    return importlib.import_module(f"bayestreat.{path}")


def rng():
    return np.random.default_rng(0)


def test_a_path_that_never_existed_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        old("models.roy.joint.nothing")


def test_the_probits_sweep():
    gibbs, start = old("models.binary.gibbs"), probit.State(np.ones(3), np.ones(3))
    found = gibbs.sweep(rng(), start, gibbs.prepare(Posterior(PROBIT, W, D, PRIOR)))
    expected = probit.sweep(rng(), start, probit.Model(D, W, np.zeros(3), np.eye(3)))
    np.testing.assert_equal(found, expected)


def test_the_logits_sweep_and_evidence():
    walk, posterior = old("models.binary.random_walk"), Posterior(LOGIT, W, D, PRIOR)
    model, theta = walk.Model(posterior, 0.3 * np.eye(3), 0), np.zeros(3)
    state = walk.State(old("mcmc.metropolis").Walker(theta, posterior.at(theta)), 1.0, 0)
    draws = logit.sample(rng(), model, 50)
    np.testing.assert_equal(walk.sweep(rng(), state, model).walker.point, draws["theta"][0])
    chain = draws["theta"][None], draws["height"][None]
    found = walk.chib_jeliazkov(rng(), *chain, model.shape, posterior)
    assert found.value == pytest.approx(logit.log_evidence(rng(), draws, model))


def test_the_joint_sweep_with_and_without_the_restriction():
    selection, gibbs = read_selection("y ~ x", "d ~ x + z", PEOPLE), old("models.roy.joint.gibbs")
    posterior = old("models.roy.joint.model").JointPosterior(selection, Law(), RoyJointPrior())
    restriction = old("models.roy.restriction").Restriction(posterior.data)
    model, start = posterior.gibbs_model(restriction), posterior.gibbs_start(rng())
    outcomes = gibbs.sweep(model, rng(), start).outcomes
    np.testing.assert_allclose(outcomes @ model.data.w[:, 2], 0, atol=1e-9)
    free = gibbs.sweep(replace(model, restriction=None), rng(), start)
    np.testing.assert_equal(free, roy_joint.sweep(rng(), start, model))
    run = posterior.by_gibbs(check_settings("gibbs", 5, 0, 1, 1, False), restriction)
    assert posterior.by_name(run.parameters)["rho10"].shape == (5,)


def test_the_marginal_sweep():
    gibbs = old("models.roy.marginal.gibbs")
    data = old("models.roy.data").RoyData.by_arm(Y, D, X, W)
    rest = 15, np.zeros(7), np.eye(7), 2, np.ones(2), np.zeros(2), 1
    model = roy_marginal.Model(data.y, data.d, data.x, data.w, *rest)
    start = gibbs.State(*roy_marginal.start(rng(), model)[:6])
    found = gibbs.sweep(gibbs.Model(data, *rest), rng(), start)
    np.testing.assert_equal(found, roy_marginal.sweep(rng(), start, model))


def test_the_panels_sweep_takes_the_librarys_model():
    gibbs, (model, psi), b = old("models.panel.gibbs"), toy(rng()), np.ones((2, 6))
    found = gibbs.sweep(rng(), gibbs.State(psi, b), model, psi.zeta)
    expected = panel.sweep(rng(), panel.State(*psi, b), model.as_arrays(), psi.zeta)
    np.testing.assert_equal([*found.psi, found.b], [*expected])
    G = panel.draw_G(rng(), model.as_arrays(), b)
    np.testing.assert_equal(gibbs.draw_G(rng(), model=model, b=b), G)
