"""Chapter 8's file on plain arrays, against curves on a grid and against the library."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayestreat as bt
from bayestreat.models.gp import averages
from bayestreat.textbook import gp_mte
from tests.support.agreement import assert_moments

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(30)


def random_model(rng):
    """Two values of the instrument, and correlated sampling errors."""
    p, root = np.repeat(np.sort(rng.uniform(0.05, 0.95, 2)), 2), rng.normal(0, 0.1, (4, 8))
    return gp_mte.Model(rng.normal(0, 0.5, 4), root @ root.T, np.array([0, 1, 0, 1]), p)


def by_quadrature(model, wanted, scale, length):
    """The joint prior covariance of the cell means and of δ, from each curve at Gauss nodes."""
    cells = zip(model.propensity, model.treated, strict=True)
    pieces = [(0, p, 1, 1) if treated else (p, 1, 1, 0) for p, treated in cells]
    lower, upper, mu, tau = np.array(pieces + [(*ab, 0, 1) for ab in np.transpose(wanted)]).T
    u = (lower[:, None] + (upper - lower)[:, None] * (NODES + 1) / 2).ravel()
    kernel = scale**2 * np.exp(-((u[:, None] - u) ** 2) / (2 * length**2))
    rows = [np.kron(np.diag(curve), WEIGHTS / 2) for curve in (mu, tau)]
    return sum(row @ kernel @ row.T for row in rows)


@given(generators, st.floats(0.1, 3), st.floats(0.1, 30))
def test_the_posterior_is_the_conditional_normal(rng, scale, length):
    model, (a, b) = random_model(rng), np.sort(rng.random(2))
    wanted = np.array([0, a, b]), np.array([1, b, b])  # the last is a point
    joint = by_quadrature(model, wanted, scale, length)
    gain = np.linalg.solve(joint[:4, :4] + model.Sigma, joint[:4, 4:]).T
    mean, covariance = gp_mte.posterior(model, wanted, scale, length)
    assert mean == pytest.approx(gain @ model.y, abs=1e-7)
    assert covariance == pytest.approx(joint[4:, 4:] - gain @ joint[:4, 4:], abs=1e-7)


widths = st.sampled_from([0, 1e-9, 9e-6, 1.1e-5, 1e-3, 0.05, 0.5])


@given(st.floats(0, 0.5), widths, st.floats(0, 0.5), widths, st.floats(0.05, 30))
def test_the_kernels_average_is_the_librarys(a, first_width, c, second_width, length):
    first, second = np.array([[[a], [a + first_width]], [[c], [c + second_width]]])
    expected = averages.kappa(first, second, length)
    # Four corners, each of size at most 1 and with rounding error, over the product of the widths.
    lost = 4 * np.finfo(float).eps / max(first_width * second_width, gp_mte.POINT**2)
    both_are_intervals = min(first_width, second_width) >= gp_mte.POINT
    tolerance = 1e-8 + (lost if both_are_intervals else 0)
    assert gp_mte.kappa(first, second, length) == pytest.approx(expected, abs=tolerance)


def test_the_grid_weights_are_prior_times_likelihood():
    model = random_model(np.random.default_rng(0))
    priors = gp_mte.LogNormal(0.5, 1.0), gp_mte.LogNormal(1.0, 0.3)
    scales, lengths, weights = gp_mte.full_bayes(model, *priors)
    logs = []
    for scale, length in [(s, ell) for s in scales[20:41:5] for ell in lengths[::15]]:
        K = by_quadrature(model, ([], []), scale, length)
        prior = stats.norm.logpdf(np.log([scale / 0.5, length]), 0, [1.0, 0.3]).sum()
        logs.append(prior + stats.multivariate_normal.logpdf(model.y, cov=K + model.Sigma))
    some = weights[20:41:5, ::15].ravel()
    assert weights.sum() == pytest.approx(1)
    assert some / some.sum() == pytest.approx(special.softmax(logs), rel=1e-6)


def test_fixed_hyperparameters_give_normal_draws_even_of_a_whole_curve():
    model, u = random_model(np.random.default_rng(0)), np.linspace(0, 1, 50)
    fixed = gp_mte.LogNormal(0.5, 0), gp_mte.LogNormal(2.0, 0)
    draws = gp_mte.sample(np.random.default_rng(0), model, (u, u), *fixed, 4000)
    mean, covariance = gp_mte.posterior(model, (u, u), 0.5, 2.0)
    assert (draws["scale"] == 0.5).all() and (draws["length"] == 2).all()
    for k in (0, 25, 49):
        assert_moments(draws["effects"][:, k], mean[k], np.sqrt(covariance[k, k]))


def test_full_bayes_draws_match_the_library_on_oregon():
    prior = bt.HyperPrior(
        scale=0.6, scale_spread=1.5, length=1, length_spread=0.5, level=0, level_sd=0
    )
    data = bt.load("oregon")
    fit = bt.gp_mte("visit", "medicaid", "lottery", data, counts="n", prior=prior, seed=0)
    y, se, p = fit.cells()[["mean", "se", "propensity"]].to_numpy().T
    model = gp_mte.Model(y, np.diag(se**2), np.array([0, 1, 0, 1]), p)
    wanted = np.array([0, 0, p[0], p[2]]), np.array([1, p[0], p[2], 1])
    priors = gp_mte.LogNormal(0.6, 1.5), gp_mte.LogNormal(1, 0.5)
    draws = gp_mte.sample(np.random.default_rng(0), model, wanted, *priors, 20_000)["effects"]
    for name, drawn in zip(["ATE", "ATATE", "LATE", "NTATE"], draws.T, strict=True):
        assert_moments(drawn, *fit.effects().loc[name, ["mean", "sd"]], name)


def test_a_linear_kernel_extends_the_lines_through_exact_means():
    def linear(first, second, length):
        return 1 + sum(first) / 2 * sum(second) / 2

    model = replace(random_model(np.random.default_rng(0)), Sigma=1e-10 * np.eye(4), kernel=linear)
    p, y = model.propensity[::2], model.y.reshape(2, 2)
    untreated, treated = (np.poly1d(np.polyfit(p, y[:, j], 1)) for j in (0, 1))
    mean, _ = gp_mte.posterior(model, (np.zeros(1), np.ones(1)), 1.0, 1.0)
    assert mean[0] == pytest.approx(treated(1) - untreated(0), rel=1e-4)
