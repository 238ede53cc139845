"""The default route against the Gibbs samplers, and its evidence against the definition."""

import math

import numpy as np
import pytest

import bayestreat as bt
from bayestreat.mcmc.evidence import log_mean
from bayestreat.simulate import prototypical
from tests.models.roy.examples import FORMULAS, fit_despite, log_likelihood
from tests.support.agreement import assert_same_evidence, assert_same_posterior

NORMALS = {
    "treatment": bt.NormalPrior([-1, 1, 1], 0.5),
    "outcome": bt.NormalPrior([1.5, 6], [1, 4]),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bt.roy_joint, {}),
        (bt.roy_joint, {"prior": bt.RoyJointPrior(**NORMALS, df=12, treatment_scale=4)}),
        (bt.roy_marginal, {"nu": 5}),
    ],
    ids=["joint", "joint with a firm prior", "marginal"],
)
def test_both_routes_sample_one_posterior(model, options):
    people = prototypical(60, seed=1, binary_instrument=True, strength=2, rho0=-0.3, rho1=0.6)
    default = model(*FORMULAS, people, draws=3000, seed=1, **options)
    options = {"method": "gibbs", "chains": 2, "draws": 7000, "burn": 300, **options}
    gibbs = fit_despite("Poor mixing", model, *FORMULAS, people, seed=2, **options)
    assert gibbs.summary()["ess"].min() > 100  # so that the comparison has power
    assert ("rho10" in gibbs.draws) == (model is bt.roy_joint)
    assert_same_posterior(default.draws, gibbs.draws)
    assert_same_posterior(default.effect_draws, gibbs.effect_draws)
    assert_same_evidence(default.log_evidence(), gibbs.log_evidence())
    if model is bt.roy_joint:
        assert_same_posterior(default.imputed_draws, gibbs.imputed_draws)


@pytest.mark.parametrize("confounded", [True, False])
@pytest.mark.parametrize(
    ("model", "prior", "nu"),
    [
        (bt.roy_joint, bt.RoyJointPrior(df=7, outcome_scale=(5, 8), treatment_scale=2), math.inf),
        (bt.roy_marginal, bt.RoyMarginalPrior(df=6, outcome_scale=5, omega_mean=(-0.3, 0.5)), 6),
    ],
    ids=["joint", "marginal"],
)
def test_the_evidence_is_the_mean_likelihood_under_the_prior(model, prior, nu, confounded):
    people = prototypical(10, seed=2).eval("y = y - d - 8 * d * x")
    prior = prior.replace(
        treatment=bt.NormalPrior([-1, 1, 1], 0.4), outcome=bt.NormalPrior([1, 2], [0.6, 0.8])
    )
    options = {"prior": prior, "confounded": confounded} | ({} if nu == math.inf else {"nu": nu})
    # Ten rows under a firm prior draw every warning about the design.
    fit = fit_despite("Weak|Separation|The instrument", model, *FORMULAS, people, seed=1, **options)
    psi = fit.prior.sample(50_000, seed=2)
    assert list(psi) == list(fit.draws)
    w = people.assign(one=1)[["one", "x", "z"]].to_numpy()
    *betas, theta = (psi.filter(like=name).to_numpy() for name in ("y0:", "y1:", "treatment:"))
    sigmas = psi[["sigma0", "sigma1"]].to_numpy().T
    rhos = psi[["rho0", "rho1"]].to_numpy().T if confounded else 0 * sigmas
    y, d = people["y"].to_numpy(), people["d"].to_numpy()
    direct = log_mean(log_likelihood(y, d, w[:, :2], w, betas, theta, sigmas, rhos, nu))
    assert direct.se < 0.03
    assert_same_evidence(fit.log_evidence(), direct)


@pytest.mark.parametrize(("rho", "favoured"), [(0.0, False), (0.7, True)])
def test_the_bayes_factor_tells_whether_there_is_confounding(rho, favoured):
    people = prototypical(1500, seed=3, rho0=-rho, rho1=rho, strength=3)
    with_it, without = (
        bt.roy_joint(*FORMULAS, people, confounded=flag, seed=1) for flag in (True, False)
    )
    assert ((with_it.log_evidence() - without.log_evidence()).value > 0) == favoured
    assert "rho0" not in without.draws
    assert np.ptp(without.mte()["mean"]) == 0
