"""The two-step estimate against a generic method of moments, and against printed values."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayestreat as bt
from bayestreat.simulate import prototypical, sparse
from tests.models.roy.examples import FORMULAS, fit_despite

PEOPLE = prototypical(800, seed=1, binary_instrument=True)
Y, D = PEOPLE["y"].to_numpy(), PEOPLE["d"].to_numpy()
W = PEOPLE.assign(one=1.0)[["one", "x", "z"]].to_numpy()
X = W[:, :2]


def moments(psi):
    """Each row's estimating equations for (theta, beta0, beta1, omega0, omega1)."""
    index = W @ psi[:3]
    ratio = stats.norm.pdf(index) / (stats.norm.cdf(index) - 1 + D)
    residual = Y - np.where(D, X @ psi[5:7], X @ psi[3:5]) - psi[7 + D] * ratio
    r0, r1 = residual * (1 - D), residual * D
    return np.vstack([W.T * ratio, X.T * r0, X.T * r1, ratio * r0, ratio * r1])


def effects(psi):
    level, slope = X @ (psi[5:7] - psi[3:5]), psi[8] - psi[7]
    index, off = W @ psi[:3], X @ psi[:2]
    limits = [(-np.inf, np.inf), (-index, np.inf), (-np.inf, -index), (-off - psi[2], -off)]
    cdf, pdf = stats.norm.cdf, stats.norm.pdf
    return np.array(
        [
            np.mean(level * (cdf(b) - cdf(a)) + slope * (pdf(a) - pdf(b)))
            / np.mean(cdf(b) - cdf(a))
            for a, b in limits
        ]
    )


def jacobian(function, psi):
    steps = 1e-5 * np.eye(len(psi))
    return np.transpose([function(psi + step) - function(psi - step) for step in steps]) / 2e-5


def test_estimates_and_errors_are_those_of_the_stacked_moments():
    def totals(psi):
        return moments(psi).sum(axis=1)

    psi = optimize.root(totals, [-1, 1, 1, 1, 2, 2, 10, -0.7, 0.7], tol=1e-12).x
    influence = np.linalg.solve(jacobian(totals, psi), moments(psi))
    fit = bt.heckman(*FORMULAS, PEOPLE)
    for table, estimate, spread in [
        (fit.summary(), psi, influence),
        (fit.effects(), effects(psi), jacobian(effects, psi) @ influence),
    ]:
        np.testing.assert_allclose(table["mean"], estimate, rtol=1e-6)
        np.testing.assert_allclose(table["sd"], np.linalg.norm(spread, axis=1), rtol=1e-5)
        np.testing.assert_allclose(table["upper"] - table["mean"], 1.959964 * table["sd"], 1e-6)
    assert fit.mte([0.5]).iloc[0].tolist() == pytest.approx(fit.effects().loc["ATE"].tolist())


def test_the_sparse_example_gives_the_printed_coefficients():
    fit = fit_despite("Weak", bt.heckman, "y ~ 1", "d ~ 0 + z1 + z2 + z34", sparse(20))
    printed = [0.198, -0.297, 0, 11.890, 11.890, -2.700, 2.700]
    assert fit.summary()["mean"].tolist() == pytest.approx(printed, abs=5e-4)


def test_one_instrument_makes_the_second_step_singular():
    with pytest.raises(bt.InputError, match="singular among the untreated"):
        bt.heckman("y ~ 1", "d ~ 0 + z1234", sparse(20))


def test_separation_is_refused_by_name():
    with pytest.raises(bt.InputError, match=r"first step has no solution.*'z'.*rows\. Drop"):
        bt.heckman(*FORMULAS, PEOPLE.eval("d = d * z"))


def test_the_report_sets_ols_and_2sls_beside_the_effects():
    text = repr(bt.heckman(*FORMULAS, PEOPLE))
    assert all(word in text for word in ("800 rows", "ATUT", "OLS", "2SLS", "No warnings."))
