"""The two routes against each other, against the prior's own average, and against the truth."""

import math

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chi2

import bayestreat as bt
from bayestreat.mcmc.chains import Settings
from bayestreat.mcmc.evidence import log_mean
from bayestreat.models.panel import evidence, samplers
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import Parameters
from bayestreat.simulate import chib_jacobi
from tests.models.panel.examples import fit, toy
from tests.support.agreement import (
    LIMIT,
    assert_same_evidence,
    assert_same_posterior,
    mean_and_error,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("options", "draws"),
    [
        ({"random": "1", "accept": "misfit"}, 1500),  # the data have a random slope too
        ({"restricted": True, "nu": math.inf, "confounded": False}, 4000),
    ],
    ids=["unrestricted", "unconfounded"],
)
@pytest.mark.filterwarnings("ignore:Poor mixing")  # the standard errors allow for it
def test_the_routes_agree_on_the_posterior_and_the_evidence(options, draws):
    data = chib_jacobi(300, 1, rho0=[0.3, 0, -0.2, 0.1], rho1=0.15).sample(frac=0.9, random_state=1)
    default = fit(data, prior=bt.PanelPrior(rho_sd=2**0.5), **options)
    paper = fit(data, method="gibbs", draws=draws, burn=150, chains=2, **options)
    assert_same_posterior(default.draws, paper.draws)
    assert_same_evidence(default.log_evidence(), paper.log_evidence())
    assert paper.log_evidence().se < 0.3


def test_both_evidences_are_the_likelihood_averaged_over_the_prior():
    rng = np.random.default_rng(2)
    model, _ = toy(rng, n=10, restricted=True)
    exact = log_mean(Likelihood(model)(*Parameters(*model.prior.draw(rng, 40_000)).factored()))
    settings = Settings(draws=1000, burn=50, chains=2, seed=1)
    assert exact.se < 0.05
    assert_same_evidence(samplers.by_default_sampler(model, settings).evidence, exact)
    paper = evidence.gibbs_evidence(model, samplers.by_gibbs(model, settings), settings)
    assert_same_evidence(paper, exact)


def test_with_selection_on_the_intercept_the_posterior_is_the_prior_reweighted():
    rng = np.random.default_rng(2)
    model, _ = toy(rng, n=10, selects=True)
    draws = Parameters(*model.prior.draw(rng, 40_000))
    heights = Likelihood(model)(*draws.factored())
    run = samplers.by_default_sampler(model, Settings(draws=1000, burn=0, chains=4, seed=1))
    assert_same_evidence(run.evidence, log_mean(heights))
    weights = softmax(heights)
    for j, entry in np.ndindex(draws.zeta.shape[1:]):
        values = draws.zeta[:, j, entry]
        mean = weights @ values
        error = np.linalg.norm(weights * (values - mean))
        drawn, own_error = mean_and_error(run.psi.zeta[..., j, entry])
        assert abs(drawn - mean) < LIMIT * math.hypot(error, own_error)


def test_correlations_that_differ_by_period_and_state_are_recovered():
    rho = {0: [0.5, 0.2, 0.0, -0.3], 1: [-0.4, 0.1, 0.3, 0.4]}
    data = chib_jacobi(4000, 1, rho0=rho[0], rho1=rho[1])
    result = fit(data, prior=bt.PanelPrior(rho_sd=2**0.5))
    truth = [2, 3, 1.5, 3, 4, 2, -1, 0.6, 1, 1.5, *[1.5**0.5] * 8, *rho[0], *rho[1], 1.5, 1, 0]
    draws = np.array([values.ravel() for values in result.draws.values()])
    gap = draws.mean(axis=1) - truth
    assert gap @ np.linalg.solve(np.cov(draws), gap) < chi2.ppf(0.999, len(gap))
    assert result.summary().filter(like="rho", axis=0)["sd"].max() < 0.08
    gain, effects = data["y1"] - data["y0"], result.effects()
    for name, group in {
        "ATE": data,
        "ATT": data.query("d == 1"),
        "ATUT": data.query("d == 0"),
    }.items():
        actual = gain[group.index].groupby(group["t"]).agg(["mean", "sem"])
        error = np.hypot(effects.loc[name, "sd"], actual["sem"])
        assert ((effects.loc[name, "mean"] - actual["mean"]).abs() < LIMIT * error).all()


def test_the_default_call_mixes_where_a_random_effect_is_loosely_measured():
    prior = bt.PanelPrior(g_df=6, g_scale=3)
    for sample in (5, 11, 15):
        assert fit(chib_jacobi(500, sample), prior=prior).summary()["ess"].min() > 400
