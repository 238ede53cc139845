"""What a Roy fit reports, in the data's units, against the truth and against itself."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayestreat as bt
from bayestreat.simulate import prototypical, sample_effects
from tests.models.roy.examples import FORMULAS
from tests.support.agreement import LIMIT, assert_mean

# Gains that vary little with x, so that some people lose and the bounds are wide.
PEOPLE = prototypical(1000, seed=1, strength=3).eval("y1 = y1 - 6.5 * x - 1")
PEOPLE["y"] = PEOPLE["y1"].where(PEOPLE["d"] == 1, PEOPLE["y0"])


@pytest.fixture(scope="module")
def joint():
    return bt.roy_joint(*FORMULAS, PEOPLE, seed=1)


@pytest.fixture(scope="module")
def marginal():
    return bt.roy_marginal(*FORMULAS, PEOPLE, seed=1)


@pytest.fixture(params=["joint", "marginal"])
def fit(request):
    return request.getfixturevalue(request.param)


def assert_covers(table, truth):
    assert ((table["mean"] - truth).abs() < LIMIT * table["sd"]).all()


def test_the_posterior_covers_the_truth(joint):
    truth = {"treatment:Intercept": -2, "treatment:x": 1, "treatment:z": 3, "y0:Intercept": 1}
    truth |= {"y0:x": 2, "y1:Intercept": 1, "y1:x": 3.5, "sigma0": 1, "sigma1": 1}
    truth |= {"rho0": -0.7, "rho1": 0.7, "rho10": -0.1}
    assert list(joint.draws) == list(truth)
    assert_covers(joint.summary(), pd.Series(truth))
    assert_covers(joint.effects()[:3], sample_effects(PEOPLE)[:3])
    assert_covers(joint.imputed_effects(), sample_effects(PEOPLE)[:3])
    assert_covers(joint.rho10_bounds().iloc[::2], [-1, 0.02])
    assert list(joint.classical().index) == ["OLS", "2SLS"]


def test_new_people_have_the_reported_effects(fit):
    new, effects = fit.predictive(100_000), fit.effects()["mean"]
    groups = {"ATE": new["u"] >= 0, "ATT": new["treated"], "ATUT": ~new["treated"]}
    for name, rows in (groups | {"LATE": new["complier"]}).items():
        assert_mean(new["gain"][rows], effects[name], name)
    assert_mean(new["complier"], fit.late().loc["compliers", "mean"])
    assert_mean(new["treated"], fit.propensity().mean())
    assert_mean(new["gain"][(new["u"] - 0.2).abs() < 0.01], fit.mte([0.2])["mean"].item())
    assert fit.late().loc["LATE", "mean"] == pytest.approx(effects["LATE"])


def test_a_seed_fixes_the_new_people(joint):
    assert joint.predictive(5, seed=3).equals(joint.predictive(5, seed=3))
    assert not joint.predictive(5, seed=3).equals(joint.predictive(5, seed=4))


def test_the_weights_turn_the_curve_into_each_effect(fit):
    u = (np.arange(250) + 0.5) / 250
    for name, weights in fit.mte_weights(u).items():
        assert weights.mean() == pytest.approx(1, abs=0.002)
        average = (weights * fit.mte(u, among=name)["mean"]).mean()
        assert average == pytest.approx(fit.effects().loc[name, "mean"], abs=0.01)


def test_policies_at_their_limits_are_other_effects(fit):
    effects = fit.effects()["mean"]
    everybody = fit.policy_effect(to=1000, accept="extrapolation")["mean"]
    nobody = fit.policy_effect("z", shift=-1000, accept="extrapolation")["mean"]
    assert everybody["PRTE"] == pytest.approx(effects["ATUT"])
    assert everybody["take-up"] == pytest.approx(1 - fit.propensity().mean(), abs=0.005)
    assert nobody["PRTE"] == pytest.approx(effects["ATT"])
    low, high = (fit.policy_effect(to=value)["mean"] for value in (0.1, 0.6))
    late = fit.late("z", 0.1, 0.6)["mean"]
    assert late["compliers"] == pytest.approx(high["take-up"] - low["take-up"])


def test_quantile_effects_cover_the_truth(joint):
    levels = [0.1, 0.5]
    x = np.random.default_rng(2).choice(PEOPLE["x"], 200_000)
    error = np.random.default_rng(3).standard_normal(len(x))
    truth = np.quantile(1 + 3.5 * x + error, levels) - np.quantile(1 + 2 * x + error, levels)
    assert_covers(joint.quantile_effects(levels), truth)


def test_the_bounds_hold_what_the_prior_gives(joint):
    lower, _, upper = (joint._psi.rho10(r) for r in (-1, 0, 1))
    rho0, rho1, rho10 = (joint.draws[name].ravel() for name in ("rho0", "rho1", "rho10"))
    assert ((lower < rho10) & (rho10 < upper)).all()
    for bound in (lower, upper):  # where the determinant of the correlations is zero
        np.testing.assert_allclose(rho0**2 + rho1**2 + bound**2 - 2 * rho0 * rho1 * bound, 1)
    share, cdf = joint.share_who_benefit()["mean"], joint.gain_distribution([-1, 0, 2])
    assert share["lower bound"] < share["under the prior"] < share["upper bound"]
    assert (cdf.diff(axis=0)[1:] > 0).all(axis=None)
    assert (cdf.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    assert_mean(joint.predictive(20_000)["gain"] > 0, share["under the prior"])


def test_the_bounds_on_the_share_who_benefit_cover_the_true_bounds(fit):
    scales = np.sqrt(2 - 2 * np.array([[-1], [0.02]]))
    truth = stats.norm.cdf(1.5 * PEOPLE["x"].to_numpy() / scales).mean(axis=1)
    table = fit.share_who_benefit()
    assert_covers(table.loc[["lower bound", "upper bound"]], truth)
    assert ("under the prior" in table.index) == ("rho10" in fit.draws)


def test_the_plots_show_the_tables(joint):
    ax = joint.plot_mte()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), joint.mte()["mean"])
    span, p = ax.patches[0], joint.propensity()
    assert (span.get_x(), span.get_width()) == pytest.approx((p.min(), p.max() - p.min()))
    curves = [line.get_ydata() for line in joint.plot_weights().lines]
    np.testing.assert_allclose(np.transpose(curves), joint.mte_weights())
    counts = [patch.get_data().values.sum() for patch in joint.plot_overlap().patches[::2]]
    assert counts == np.bincount(PEOPLE["d"]).tolist()
    ax = joint.plot_rho10()
    bounds = joint.rho10_bounds()["mean"].iloc[::2].tolist()
    assert [line.get_xdata()[0] for line in ax.lines] == bounds
    posterior, prior = (patch.get_data().values for patch in ax.patches[::2])
    assert posterior[-10:].sum() < 0.05 * prior[-10:].sum()  # the data rule out rho10 > 0.5


@pytest.mark.slow
def test_the_plot_of_gains_spans_their_distribution(marginal):
    lower, upper = (line.get_ydata() for line in marginal.plot_gains().lines)
    assert (lower <= upper).all()
    assert upper[0] < 0.02
    assert lower[-1] > 0.98


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.mte([0, 0.5]), "strictly between 0 and 1"),
        (lambda fit: fit.mte(among="all"), "among must be one of"),
        (lambda fit: fit.quantile_effects("median"), "quantiles must be"),
        (lambda fit: fit.gain_distribution([math.nan]), "finite numbers"),
        (lambda fit: fit.late("x"), "'x' is not an instrument"),
        (lambda fit: fit.late(low=1, high=1), "Nobody's choice changes"),
        (lambda fit: fit.policy_effect(), "exactly one of"),
        (lambda fit: fit.policy_effect(shift=0), "changes nobody's choice"),
        (lambda fit: fit.policy_effect(shift="a"), "shift must be a finite number"),
        (lambda fit: fit.predictive(10**10), "the limit is"),
        (lambda fit: fit.imputed_effects(), "imputes no counterfactuals"),
        (lambda fit: fit.plot_rho10(), "has no rho10"),
    ],
)
def test_a_question_without_an_answer_is_refused(marginal, ask, message):
    with pytest.raises(bt.InputError, match=message):
        ask(marginal)
