"""Selection on the random effects: its geometry, its effects, and who gets which model."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayestreat as bt
from bayestreat.inputs.panels import read_panel
from bayestreat.models.panel.selection import NormalPart, check_identified
from bayestreat.simulate import chib_jacobi
from tests.models.panel.examples import correlations, fit, toy
from tests.support.agreement import LIMIT

seeds = st.integers(0, 10**6).map(np.random.default_rng)


@given(seeds, st.integers(1, 3), st.booleans())
def test_selection_is_the_correlation_with_the_level(rng, effects, restricted):
    model, psi = toy(rng, periods=4, effects=effects, restricted=restricted, selects=True)
    found = correlations(model, psi)
    sigma = np.exp(model.prior.zeta.log_sigma(psi.zeta))
    kappa = found.kappa(np.linalg.cholesky(psi.G))
    for j, precision in enumerate(np.linalg.inv(psi.G)):
        given_slopes = precision[0] / precision[0, 0]  # weights on b that take out the slopes
        weights = sigma[j] ** -2 / (sigma[j] ** -2).sum()
        covariance = given_slopes @ kappa[j] + weights @ (found.rho[j] * sigma[j])
        variance = 1 / precision[0, 0] + weights**2 @ sigma[j] ** 2
        assert covariance / math.sqrt(variance) == pytest.approx(psi.zeta[j, -effects])
        assert found.rho[j] @ found.rho[j] + kappa[j] @ precision @ kappa[j] < 1


@given(seeds, st.integers(1, 3))
def test_the_model_does_not_depend_on_the_slopes_origins_or_the_root_of_g(rng, effects):
    model, psi = toy(rng, periods=4, effects=effects, selects=True)
    root = np.linalg.cholesky(psi.G)
    centring = np.eye(effects) + np.triu(rng.normal(size=(effects, effects)), 1)
    other = centring @ root @ np.linalg.qr(rng.normal(size=(effects, effects)))[0]
    before, after = (model.prior.zeta.correlations(psi.zeta, each) for each in (root, other))
    assert after.rho == pytest.approx(before.rho)
    assert after.kappa(other) == pytest.approx(before.kappa(root) @ centring.T)


@pytest.mark.parametrize("nu", [3.0, 10.0, math.inf])
def test_the_moments_of_the_normal_part_agree_with_each_other(nu):
    law = NormalPart(nu)
    density = stats.norm.pdf if math.isinf(nu) else stats.t(nu).pdf
    for index in (-2.0, 0.3, 1.5):
        total = integrate.quad(lambda v: law.mean_given(v) * density(v), -index, np.inf)[0]
        assert law.tail_moment(np.array(index)) == pytest.approx(total)


@pytest.mark.slow
def test_the_default_recovers_the_effect_where_the_papers_model_is_far_off():
    data = chib_jacobi(3000, 1, rho0=0, rho1=0, permanent=2)
    truth = (data["y1"] - data["y0"]).groupby(data["t"]).mean()

    def errors(result):
        ate = result.effects().loc["ATE"]
        return (ate["mean"] - truth).abs() / ate["sd"]

    default = fit(data, restricted=True)
    assert errors(default).max() < LIMIT
    assert "selection0" in repr(default)
    papers = bt.PanelPrior(rho_sd=2**0.5)
    with pytest.warns(bt.FitWarning, match="near their limit"):
        assert errors(fit(data, restricted=True, prior=papers, accept="misfit")).min() > LIMIT


@pytest.mark.slow
def test_the_default_recovers_selection_on_a_slope():
    rng = np.random.default_rng(1)
    z, v, intercept, slope = rng.standard_normal((4, 2000)).repeat(4, axis=1)
    v1, error = rng.standard_normal((2, 8000))
    slope = 0.7 * intercept + 0.7 * slope
    d = z + intercept + v > 0
    y = 2 * d + intercept + slope * (2 + v1) + error
    data = _long({"y": y, "d": d, "v1": 2 + v1, "z": z})
    result = bt.roy_panel(
        "y ~ v1", "d ~ z", data, unit="id", time="t", random="1 + v1", nu=math.inf, seed=1
    )
    effects = result.effects()
    assert ((effects["mean"] - 2).abs() < LIMIT * effects["sd"]).all()
    gamma = result.summary().loc["gamma1:v1"]
    assert abs(gamma["mean"] - 0.5) < LIMIT * gamma["sd"]


def _long(columns, periods=4):
    data = pd.DataFrame(columns)
    return data.assign(id=data.index // periods, t=data.index % periods)


def test_the_default_recovers_a_lasting_gain_that_people_act_on():
    rng = np.random.default_rng(1)
    z, v, intercept, gain = rng.standard_normal((4, 1500)).repeat(4, axis=1)
    gain = 1 + v + 0.5 * gain
    d = z + v > 0
    data = _long({"y": intercept + d * gain + rng.standard_normal(6000), "d": d, "z": z})
    result = bt.roy_panel("y ~ 1", "d ~ z", data, unit="id", time="t", nu=math.inf, seed=1)
    truth = {"ATE": gain.mean(), "ATT": gain[d].mean(), "ATUT": gain[~d].mean()}
    for name, value in truth.items():
        effect = result.effects().loc[name]
        assert ((effect["mean"] - value).abs() < LIMIT * effect["sd"]).all()
    variances = result.summary().loc[["var:Intercept", "var1:Intercept"]]
    assert ((variances["mean"] - [1, 2.25]).abs() < LIMIT * variances["sd"]).all()


def test_without_an_intercept_the_correlations_do_not_depend_on_the_covariates_units():
    rng = np.random.default_rng(1)
    z, v, slope = rng.standard_normal((3, 600)).repeat(4, axis=1)
    s = 2 + rng.standard_normal(2400)
    d = z + slope + 2 * v > 0
    data = _long({"y": d + slope * s + rng.standard_normal(2400), "d": d, "z": z})
    options = {"unit": "id", "time": "t", "random": "0 + s", "nu": math.inf, "seed": 1}
    first, second = (
        bt.roy_panel("y ~ s", "d ~ z", data.assign(s=units * s), **options).summary()
        for units in (1, 1000)
    )
    rows = ["gamma0:s", "gamma1:s", "rho0[0]", "rho1[3]"]
    assert second.loc[rows, "mean"].tolist() == pytest.approx(first.loc[rows, "mean"], abs=1e-3)
    errors = first.loc[rows, "mean"] - [5**-0.5, 5**-0.5, 0, 0]
    assert (errors.abs() < LIMIT * first.loc[rows, "sd"]).all()


@pytest.mark.parametrize(
    ("options", "independent"),
    [
        ({}, False),
        ({"prior": bt.PanelPrior(g_df=6, selection_sd=0.5)}, False),
        ({"prior": bt.PanelPrior(rho_sd=0.2)}, True),
        ({"confounded": False}, True),
        ({"random": "0 + v1"}, False),
        ({"random": "0"}, True),
        ({"method": "gibbs", "burn": 0}, True),
    ],
)
@pytest.mark.filterwarnings("ignore:Poor mixing")  # a few draws show which model was fitted
def test_the_effects_are_independent_only_on_request(options, independent):
    data = chib_jacobi(200, 1, rho0=0.1, rho1=0.1)
    result = fit(data, restricted=True, accept="misfit", draws=20, chains=2, **options)
    assert (result.prior.rho_sd is not None) is independent
    assert ("selection0" in result.draws) is not (independent or "random" in options)
    assert ("of the random effects in" in repr(result)) is (options == {"random": "0 + v1"})
    assert any(name.startswith("var1:") for name in result.draws) is not independent
    wide = result.prior.scaled(4).sample(1000, seed=1)
    assert list(wide) == list(result.draws)
    assert wide.notna().all(axis=None)


def test_a_subgroup_in_which_a_random_effect_is_absent_has_its_effects():
    result = fit(chib_jacobi(400, 1), random="0 + v2", restricted=True, accept="misfit")
    assert result.effects(by="v2").notna().all(axis=None)


@pytest.mark.parametrize("random", ["1 + v2", "0 + C(v2)"])
def test_random_effects_that_cannot_be_told_apart_are_refused(random):
    with pytest.raises(bt.InputError, match="cannot tell the random effects"):
        fit(chib_jacobi(200, 1), random=random)


@pytest.mark.parametrize("random", ["1 + coin", "0 + C(coin)", "1 + C(t > 2) + v1"])
def test_effects_of_groups_that_units_move_between_are_identified(random):
    data = chib_jacobi(200, 1).assign(coin=np.random.default_rng(1).integers(2, size=800))
    panel = read_panel("y ~ coin + v1 + C(t > 2)", "d ~ z", data, "id", "t", random)
    assert check_identified(panel) is None


def test_scaling_the_prior_narrows_the_selection():
    prior = fit(chib_jacobi(200, 1), restricted=True, accept="misfit").prior
    assert prior.scaled(0.01).sample(100, seed=1)["selection0"].abs().max() < 0.1
