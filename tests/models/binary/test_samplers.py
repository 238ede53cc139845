"""Each route to the probit and logit posteriors, against something independent."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayestreat as bt
from tests.support.agreement import (
    assert_moments,
    assert_same_evidence,
    assert_same_posterior,
)

MROZ = "inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
ROUTES = {
    "probit": (bt.probit, stats.norm),
    "probit, Gibbs": (partial(bt.probit, method="gibbs", draws=8000), stats.norm),
    "logit": (bt.logit, stats.logistic),
    "logit, tuned": (partial(bt.logit, method="random_walk", draws=4000), stats.logistic),
    "logit, fixed": (partial(bt.logit, method="random_walk", step=0.7, draws=8000), stats.logistic),
}


@pytest.mark.parametrize("route", ROUTES)
def test_against_quadrature_in_two_dimensions(route):
    model, law = ROUTES[route]
    vaso, prior = bt.load("vaso"), bt.NormalPrior(mean=[0.5, -1], sd=[3, 1.5])
    fit = model("constricted ~ volume", vaso, prior=prior, seed=1)
    a, b = np.meshgrid(np.linspace(-9, 5, 141), np.linspace(-3, 7, 101))
    index = (a[..., None] + b[..., None] * vaso["volume"].to_numpy()) * np.where(
        vaso["constricted"], 1, -1
    )
    log_joint = law.logcdf(index).sum(-1) + stats.norm.logpdf(a, 0.5, 3)
    log_joint += stats.norm.logpdf(b, -1, 1.5)
    weights = special.softmax(log_joint)
    for name, grid in {"Intercept": a, "volume": b}.items():
        mean = (weights * grid).sum()
        assert_moments(fit.draws[name], mean, np.sqrt((weights * (grid - mean) ** 2).sum()), name)
    assert_same_evidence(fit.log_evidence(), special.logsumexp(log_joint) + np.log(0.1 * 0.1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "draws"), [(bt.probit, "gibbs", 2000), (bt.logit, "random_walk", 15_000)]
)
def test_the_two_routes_agree_on_mroz(model, method, draws):
    mroz = bt.load("mroz")
    default, source = (
        model(MROZ, mroz, seed=1),
        model(MROZ, mroz, method=method, draws=draws, seed=2),
    )
    assert_same_posterior(default.draws, source.draws)
    assert_same_evidence(default.log_evidence(), source.log_evidence())


@pytest.mark.parametrize(
    ("model", "log_likelihood", "kids"),
    [(bt.probit, -401.302, -0.868), (bt.logit, -401.765, -1.443)],
)
def test_maximum_likelihood_matches_wooldridge(model, log_likelihood, kids):
    fit = model(MROZ, bt.load("mroz"), seed=1)
    assert round(fit.diagnostics["max_log_likelihood"], 3) == log_likelihood
    assert round(fit.classical().loc["kidslt6", "estimate"], 3) == kids


def test_maximum_likelihood_on_finneys_data():
    fit = bt.probit("constricted ~ volume + rate", bt.load("vaso"), seed=1)
    assert fit.classical()["estimate"].round(3).tolist() == [-5.195, 2.118, 1.476]


@pytest.mark.parametrize(("extra", "reference"), [("", -257.23), (" + age", -259.86)])
def test_pima_evidence(extra, reference):
    pima = bt.load("pima")
    standard = ((pima - pima.mean()) / pima.std()).assign(diabetes=pima["diabetes"])
    formula = "diabetes ~ npreg + glu + bmi + ped" + extra
    fit = bt.logit(formula, standard, prior=bt.NormalPrior(0, 10), seed=1)
    assert_same_evidence(fit.log_evidence(), reference, rounding=0.005)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_an_index_near_forty_keeps_its_side(method):
    x = np.linspace(-1, 1, 40)
    data = pd.DataFrame({"x": x, "d": x > 0})
    with pytest.warns(bt.FitWarning) as caught:
        fit = bt.probit("d ~ x", data, prior=bt.NormalPrior([0, 40], 1), method=method, seed=1)
    assert "Separation: 'x'" in str(caught[0].message)
    assert (np.abs(fit.draws["x"] - 40) < 6).all()
    assert fit.classical().isna().all(axis=None)
