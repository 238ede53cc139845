"""The compiled likelihoods against the paper's formulas, written with dense matrices."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import Parameters
from bayestreat.models.panel.posterior import Posterior
from bayestreat.textbook import panel
from tests.models.panel.examples import correlations, one_unit, prior_draw, roots, toy
from tests.support.agreement import assert_gradient

QUADRATURE = 3e-4  # the rule is built for 2e-4 of aliasing, and leaves out a little in each tail
seeds = st.integers(0, 10**6).map(np.random.default_rng)
laws = st.sampled_from([2.5, 10.0, math.inf])


def given_lambda(model, psi, i, lam):
    """The log of equation (2.16), at a vector of scales, with b's covariance with V_D added."""
    e, r, index, omega = one_unit(model, psi, i)
    own = omega / lam[:, None, None]
    j = int(model.units.d[i])
    G = model.prior.zeta.by_state(psi.G)[j]
    covariance, across = own[:, :-1, :-1] + r @ G @ r.T, own[:, :-1, -1]
    kappa = correlations(model, psi).kappa(roots(model, psi))[j]
    across = across + r @ kappa / np.sqrt(lam)[:, None]
    precision = np.linalg.inv(covariance)
    pull = (precision @ across[..., None])[..., 0]
    z = (index + pull @ e) / np.sqrt(1 / lam - (pull * across).sum(1))
    density = -(np.linalg.slogdet(2 * np.pi * covariance)[1] + precision @ e @ e) / 2
    return density + special.log_ndtr(z if model.units.d[i] else -z)


def on_a_fine_grid(model, psi, i, lowest=-22, nodes=500):
    if math.isinf(model.nu):
        return given_lambda(model, psi, i, np.ones(1))[0]
    logs, step = np.linspace(lowest, 5, nodes, retstep=True)
    prior = stats.gamma.logpdf(np.exp(logs), model.nu / 2, scale=2 / model.nu) + logs
    return special.logsumexp(given_lambda(model, psi, i, np.exp(logs)) + prior) + math.log(step)


def given_b(model, psi, i, b):
    """The log of equation (2.13), at each row of b."""
    e, r, index, omega = one_unit(model, psi, i)
    e, variance, across = e - b @ r.T, np.diag(omega)[:-1], omega[-1, :-1]
    df = model.nu + len(variance)
    h2 = 1.0 if math.isinf(model.nu) else (model.nu + (e**2 / variance).sum(1)) / df
    z = (index + e @ (across / variance)) / np.sqrt(h2 * (1 - across @ (across / variance)))
    density = stats.multivariate_t.logpdf(e, shape=np.diag(variance), df=model.nu)
    return density + stats.t.logcdf(z if model.units.d[i] else -z, df)


def by_unit(model, psi):
    return Likelihood(model).by_unit(*psi.at(None).factored())[0]


@given(seeds, laws, st.integers(0, 4), st.booleans(), st.booleans())
def test_the_likelihood_matches_a_fine_grid_over_the_scale(rng, nu, effects, restricted, selects):
    model, psi = toy(rng, 4, 5, effects, nu, restricted, selects=selects)
    exact = [on_a_fine_grid(model, psi, i) for i in range(4)]
    assert by_unit(model, psi) == pytest.approx(
        exact, abs=1e-6 if math.isinf(model.nu) else QUADRATURE
    )


def test_the_likelihood_matches_the_other_order_of_integration():
    model, psi = toy(np.random.default_rng(0), n=8)
    nodes, step = np.linspace(-7, 7, 141, retstep=True)
    white = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    weights = stats.norm.logpdf(white).sum(1) + 2 * math.log(step)
    b = white @ np.linalg.cholesky(psi.G).T
    exact = [special.logsumexp(given_b(model, psi, i, b) + weights) for i in range(8)]
    assert by_unit(model, psi) == pytest.approx(exact, abs=QUADRATURE)


@pytest.mark.parametrize("nu", [3.0, 30.0, math.inf])
def test_an_outlier_keeps_its_exact_likelihood(nu):
    model, psi = toy(np.random.default_rng(1), nu=nu, effects=1)
    model = replace(model, units=replace(model.units, y=100 * model.units.y))
    exact = [on_a_fine_grid(model, psi, i) for i in range(6)]
    assert by_unit(model, psi) == pytest.approx(exact, abs=QUADRATURE)


def test_the_nodes_end_when_vast_random_effects_make_every_term_tiny():
    """Once they swamp the errors, the likelihood falls in proportion to their spread."""
    model, psi = toy(np.random.default_rng(1), periods=12)
    wide, wider = (by_unit(model, psi._replace(G=size * psi.G)) for size in (1e10, 1e16))
    assert wide - wider == pytest.approx(np.full(6, math.log(1e6)), abs=QUADRATURE)


@pytest.mark.parametrize("nu", [0.7, 2.5, 10.0, 1e4, math.inf])
@pytest.mark.parametrize("stretch", [1, 300])
def test_without_random_effects_the_closed_form_matches_the_grid(nu, stretch):
    model, psi = toy(np.random.default_rng(2), n=12, effects=0, nu=nu)
    model = replace(model, units=replace(model.units, y=stretch * model.units.y))
    exact = [on_a_fine_grid(model, psi, i, lowest=-50, nodes=12_000) for i in range(12)]
    underflows = nu == 1e4 and stretch > 1  # and the cdf's leading term is within 1 / z^2
    assert by_unit(model, psi) == pytest.approx(exact, abs=7e-4 if underflows else 1e-6)


@pytest.mark.parametrize("effects", [0, 1, 2])
def test_a_units_term_does_not_depend_on_its_block_or_batch(effects):
    rng = np.random.default_rng(3)
    model, _ = toy(rng, n=1500, effects=effects)
    values = Parameters(*model.prior.draw(rng, 60))
    table = Likelihood(model).by_unit(*values.factored())
    assert Likelihood(model)(*values.factored()) == pytest.approx(table.sum(axis=1))
    for g, i in zip(range(60), rng.permutation(1500), strict=False):
        alone = replace(model, units=model.units[np.array([i])])
        assert by_unit(alone, values.at(g)) == pytest.approx(table[g, i], abs=1e-10)


def conditional(model, psi, b, j):
    arrays = model.as_arrays()
    return panel.ZetaConditional(arrays, j, *panel.residuals(arrays, psi.coefficients, b))


@settings(max_examples=15)
@given(seeds, laws, st.booleans())
def test_the_conditional_of_zeta_is_the_prior_times_equation_2_13(rng, nu, restricted):
    model, psi = toy(rng, nu=nu, restricted=restricted)
    other, b = psi._replace(zeta=prior_draw(rng, model).zeta), rng.standard_normal((2, 6))
    gaps = [
        sum(conditional(model, psi, b, j).log_density(at.zeta[j]) for j in (0, 1))
        - sum(given_b(model, at, i, b.T[[i]]).item() for i in range(6))
        - model.prior.zeta.log_density(at.zeta).sum()
        for at in (psi, other)
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


@given(seeds, laws, st.booleans(), st.sampled_from([0.0, 0.2]), st.sampled_from([1, 25]))
def test_its_derivatives_match_differences(rng, nu, restricted, rho_sd, stretch):
    model, psi = toy(rng, n=12, nu=nu, restricted=restricted, rho_sd=rho_sd)
    target = conditional(model, psi, rng.standard_normal((2, 12)), 1)
    target.index, zeta = stretch * target.index, psi.zeta[1]
    here = target.expansion(zeta)
    assert here.log_density == target.log_density(zeta)
    for k, step in enumerate(1e-4 * np.eye(len(zeta))):
        up, down = target.expansion(zeta + step), target.expansion(zeta - step)
        slope = (up.log_density - down.log_density) / 2e-4
        assert slope == pytest.approx(here.gradient[k], rel=1e-4, abs=1e-3)
        fall = (down.gradient - up.gradient) / 2e-4
        assert fall == pytest.approx(here.curvature[k], rel=1e-2, abs=0.05)


@given(seeds, st.integers(0, 3), st.sampled_from([5, 130]))
def test_the_coefficients_conditional_is_generalised_least_squares(rng, effects, n):
    model, psi = toy(rng, n=n, periods=4, effects=effects)
    latent, lam = rng.standard_normal(n), rng.gamma(3, size=n)
    arrays = model.as_arrays()
    scaled = panel.standardise(arrays, model.units.y, latent, psi.zeta)
    regression = panel.whiten(arrays, scaled, latent, lam, psi.G)
    gram = np.zeros((4, 4))
    for i in range(n):
        _, r, _, omega = one_unit(model, psi, i)
        covariance = omega / lam[i]
        covariance[:-1, :-1] += r @ psi.G @ r.T
        rows = np.column_stack([arrays.design[i], np.append(arrays.y[i], latent[i])])
        rows = rows[np.append(arrays.seen[i] > 0, True)]
        gram += rows.T @ np.linalg.solve(covariance, rows)
    precision, shift = panel.coefficients_conditional(arrays, regression)
    from_data = np.column_stack(
        [precision - arrays.B0_inverse, shift - arrays.B0_inverse @ arrays.b0]
    )
    assert from_data == pytest.approx(gram[:-1], rel=1e-8, abs=1e-8)


@given(seeds, st.integers(0, 2), st.booleans(), st.booleans())
def test_the_unconstrained_scale_inverts_and_carries_its_jacobian(
    rng, effects, restricted, selects
):
    model, psi = toy(rng, effects=effects, restricted=restricted, rho_sd=0.3, selects=selects)
    posterior, lower = Posterior(model), np.tril_indices(effects)

    def flat(points):
        coefficients, zeta, G = posterior.parameters(points)
        parts = coefficients, zeta, G[..., *lower]
        return np.hstack([part.reshape(len(points), -1) for part in parts])

    point = posterior.points(psi.at(None))
    expected = np.concatenate([*psi[:2], psi.G[..., *lower]], axis=None)
    assert flat(point)[0] == pytest.approx(expected)
    steps = 1e-6 * np.eye(point.size)
    log_jacobian = np.linalg.slogdet((flat(point + steps) - flat(point - steps)) / 2e-6)[1]
    height = by_unit(model, psi).sum() + model.prior.log_density(*psi.at(None).factored())
    assert posterior(point) == pytest.approx(height + log_jacobian, abs=1e-5)


confounding = st.sampled_from(["none", "errors", "effects too"])


@settings(max_examples=35)
@given(seeds, laws, st.integers(0, 3), st.sampled_from([4, 12]), st.booleans(), confounding)
def test_the_chain_rules_gradient_matches_differences(
    rng, nu, effects, periods, restricted, through
):
    rho_sd = 0 if through == "none" else 0.2
    selects = through == "effects too"
    model, psi = toy(rng, 40, periods, effects, nu, restricted, rho_sd, selects)
    posterior = Posterior(model)
    point = posterior.points(psi.at(None))
    points = point + 0.02 * rng.normal(size=(2, point.size))
    assert_gradient(posterior, posterior.gradient, points, 1e-4)
