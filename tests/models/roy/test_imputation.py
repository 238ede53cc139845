"""The default route's imputed effects, against the textbook's steps for one person at a time."""

import numpy as np
import pytest
from scipy import special

from bayestreat.inputs.selection import read_selection
from bayestreat.models.law import Law
from bayestreat.models.roy import RoyJointPrior
from bayestreat.models.roy.imputation import _truncated_sums
from bayestreat.models.roy.model import Parameters
from bayestreat.models.roy.posterior import JointPosterior
from bayestreat.simulate import prototypical
from bayestreat.textbook import roy_joint
from bayestreat.textbook.draws import run
from tests.support.agreement import assert_same_posterior


@pytest.mark.parametrize("partial", [-0.8, 0.6])
def test_the_arms_totals_are_distributed_as_those_of_a_completed_sample(partial):
    selection = read_selection("y ~ x", "d ~ x + z", prototypical(25, seed=1))
    posterior, rng = JointPosterior(selection, Law(), RoyJointPrior()), np.random.default_rng(1)
    row = [2, 0.5, 7, 3, -0.2, 0.3, 0.9, -0.9, 0.6, 0.7, 1.2, partial]
    psi, model = Parameters.from_rows(np.tile(row, (8000, 1)), k=2), posterior.gibbs_model()
    start = roy_joint.start(rng, model)._replace(b=psi.coefficients[0], Sigma=psi.covariance[0])
    means, P = model.means(start.b), np.linalg.inv(start.Sigma)

    def complete(rng, state, model):
        outcomes = roy_joint.impute(rng, state, model)
        latent = roy_joint.draw_latent_utility(rng, model, outcomes, means, P)
        return state._replace(outcomes=outcomes, latent=latent)

    slow = run(rng, complete, start, model, roy_joint.record, 8000, 100)["imputed"]
    assert_same_posterior(dict(enumerate(posterior.impute(rng, psi).T)), dict(enumerate(slow.T)))


def test_the_tables_give_scipys_truncated_normals_in_both_tails():
    a = np.append(np.linspace(-60, 60, 24_001), [-1e4, -1e8, 1e8])
    log_p = special.log_ndtr(a) - np.random.default_rng(1).standard_exponential(len(a))
    found = _truncated_sums(np.random.default_rng(1), a[:, None], np.ones((1, 1)))
    np.testing.assert_allclose(found, -special.ndtri_exp(log_p), rtol=1e-11, atol=1e-11)
