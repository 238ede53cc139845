"""The fit as a user meets it."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import bayestreat as bt
from tests.models.gp.examples import OPPER, PAPER, counted, fit, oregon, people


@pytest.fixture(scope="module", params=[None, OPPER], ids=["default", "Opper"])
def result(request):
    return oregon(seed=1, prior=request.param)


@settings(max_examples=10)
@given(
    st.sampled_from([1e4, 1e-6, -3.0]),
    st.sampled_from([0, 5, -300]),
    st.sampled_from([{}, {"hyper": "empirical"}, {"kernel": "heckit"}, {"covariates": "x"}]),
)
def test_effects_follow_the_outcomes_units(factor, shift, options):
    data = people()
    before, after = fit(data, **options), fit(data.assign(y=factor * (data.y + shift)), **options)
    expected = before.effects() * [factor, abs(factor), factor, factor]
    if factor < 0:
        expected[["lower", "upper"]] = expected[["upper", "lower"]].to_numpy()
    assert np.allclose(after.effects(), expected, rtol=0, atol=1e-8 * abs(factor))
    jacobian = len(next(iter(before.observed.values()))) * np.log(abs(factor))
    assert after.log_evidence().value == pytest.approx(before.log_evidence().value - jacobian)


def test_the_report_says_what_a_newcomer_needs(result):
    text = " ".join(str(result).split())
    for phrase in ("medicaid on visit", "17,092 people", "NTATE", "OLS", "2SLS", "No warnings"):
        assert phrase in text


def test_summary_has_only_what_varies(result):
    assert list(result.summary().index) == ["scale", "length", "y0:mean", "y1:mean"]
    assert result.draws["scale"].shape == (4, 1000)
    assert list(oregon(kernel="linear").draws) == ["scale", "y0:mean", "y1:mean"]
    assert list(oregon(hyper=PAPER).draws) == ["y0:mean", "y1:mean"]


@pytest.mark.parametrize("prior", [None, OPPER])
def test_the_effects_and_the_curve_agree_with_each_other(prior):
    result = fit(people(), prior=prior)
    mean, (p0, p1) = result.effects()["mean"], result.cells()["propensity"].unique()
    groups = mean[["ATATE", "LATE", "NTATE"]] @ [p0, p1 - p0, 1 - p1]
    # Each effect is linear in the propensities' error on its own, which leaves a small gap.
    assert groups == pytest.approx(mean["ATE"], rel=1e-6 if prior else 1e-3)
    grid = (np.arange(500) + 0.5) / 500  # the midpoint rule is good to 1e-3 in the normal tails
    assert result.mte(grid)["mean"].mean() == pytest.approx(groups, abs=1e-3)
    assert np.allclose(result.policy(1).loc["PRTE"], result.effects().loc["ATUT"])
    assert np.allclose(result.policy(np.zeros_like).loc["PRTE"], result.effects().loc["ATT"])
    parts = result.uncertainty() ** 2
    assert np.allclose(parts.iloc[:, 1:4].sum(axis=1), result.effects()["sd"] ** 2)


def test_a_fit_survives_pickling(result):
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    pd.testing.assert_frame_equal(copy.sensitivity([2]), result.sensitivity([2]))


@pytest.mark.parametrize("hyper", ["full", "empirical", PAPER])
def test_a_wider_prior_widens_the_extrapolation(hyper):
    assert oregon(hyper=hyper).sensitivity([0.5, 2]).loc["NTATE", "sd"].is_monotonic_increasing


def test_kernels_can_be_compared_but_different_cells_cannot():
    fits = [oregon(prior=OPPER), oregon(prior=OPPER, kernel="linear")]
    assert bt.compare(fits)["probability"].between(0.1, 0.9).all()
    with pytest.raises(bt.InputError, match="different data"):
        bt.compare([fit(people()), fit(people(), covariates="x")])


def test_pointwise_log_likelihood_leaves_each_cell_out():
    result = oregon(hyper=PAPER)
    given, y = result._posterior.conditioned, result.cells()["mean"].to_numpy()
    kernel = given.process.covariance(given.observed, given.observed, given.lengths)[0]
    covariance = PAPER.scale**2 * kernel + given.noise
    others = multivariate_normal(cov=covariance[1:, 1:]).logpdf(y[1:])
    assert result._log_likelihood()[0, 0, 0] == pytest.approx(result.log_evidence().value - others)


@pytest.mark.slow
@pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing:FutureWarning")
def test_arviz_can_summarise_and_cross_validate(result):
    arviz = pytest.importorskip("arviz")
    exported = result.to_arviz(pointwise=True)
    assert {"scale", "ATE", "NTATE"} <= set(arviz.summary(exported).index)
    assert arviz.loo(exported, pointwise=True).pareto_k.max() < 0.7


@pytest.mark.slow
def test_plots_draw_the_fits_numbers_and_keep_names_plain():
    data = people().rename(columns={"y": "$y_1$"})
    result = bt.gp_mte("$y_1$", "d", "z", data, covariates="x", seed=1)
    assert np.allclose(result.plot_mte().lines[0].get_ydata(), result.mte()["mean"])
    ax = result.plot_outcomes()
    assert np.allclose(ax.lines[1].get_ydata(), result.outcomes().loc["y1", "mean"])
    assert ax.get_ylabel() == r"Mean \$y_1\$"
    assert len(result.plot_predictive(7).collections[0].get_offsets()) == 7 * 8
    assert result.plot_density("ATE").get_xlabel() == "ATE"


@pytest.mark.parametrize("error", [False, True])
@pytest.mark.parametrize("kernel", ["squared_exponential", "heckit"])
@pytest.mark.parametrize(
    ("p", "empty"), [((0, 0.6), ["ATATE"]), ((0.3, 1), ["NTATE"]), ((0, 1), ["ATATE", "NTATE"])]
)
def test_an_empty_group_is_undefined(p, empty, kernel, error):
    accept = "compliance" if p == (0, 1) else None
    result = fit(counted(p), counts="n", kernel=kernel, propensity_error=error, accept=accept)
    effects = result.effects()
    assert effects.loc[empty].isna().all(axis=None)
    assert np.isfinite(effects.drop(empty)).all(axis=None)
    assert np.isnan(result.effect_draws[empty[0]]).all()
    assert f"{empty[0]} is undefined" in str(result)
    assert [t.get_text() for t in result.plot_effects().get_yticklabels()] == [
        *effects.drop(empty).index
    ]


def test_without_always_takers_the_att_is_the_late_and_a_line_is_not_identified():
    result = bt.gp_mte("nettfa", "p401k", "e401k", bt.load("401k"))
    effects, linear = result.effects(), result.extrapolations().loc["linear", "estimate"]
    assert np.allclose(effects.loc["ATT"], effects.loc["LATE"])
    assert linear["LATE"] == pytest.approx(result.classical().loc["2SLS", "estimate"])
    assert np.isnan(linear["ATE"])


@pytest.mark.parametrize("error", [False, True])
@pytest.mark.parametrize("second", [0.304, 0.301])
def test_close_propensities_give_a_wide_answer_and_a_warning(second, error):
    with pytest.warns(bt.FitWarning, match="Weak instrument") as caught:
        result = fit(counted([0.301, second], 2000), counts="n", propensity_error=error)
    assert [str(w.message) for w in caught] == [str(w) for w in result.warnings]
    assert 0.1 < result.effects().loc["ATE", "sd"] < 10
    assert "2SLS" in str(result)


def test_a_prior_in_the_wrong_units_warns():
    data = people()
    with pytest.warns(bt.FitWarning) as caught:
        fit(data.assign(y=1e4 * data.y + 5e4), hyper=PAPER)
    assert "outcome's units" in str(caught[0].message)


def test_an_impossible_extrapolation_warns_under_oppers_model_and_cannot_arise_by_default():
    data = bt.load("oregon_portland").query("survey_sample == 0")
    call = partial(bt.gp_mte, "visit", "medicaid", "lottery", counts="n", covariates="household")
    with pytest.warns(bt.FitWarning, match="outside the observed range"):
        call(data, prior=OPPER)
    curves = call(data).outcomes([0.01, 0.5, 0.99])[["lower", "upper"]]
    assert ((curves >= 0) & (curves <= 1)).all(axis=None)


@pytest.mark.parametrize("seed", range(3))
def test_interacting_covariates_warn_under_oppers_model_and_are_fitted_by_default(seed):
    data = people(4000, seed).assign(w=np.arange(4000) % 2)
    fit(data.assign(y=data.y + data.x + data.w), covariates=["x", "w"], prior=OPPER)
    data["y"] += 2 * data.x * data.w
    with pytest.warns(bt.FitWarning) as caught:
        fit(data, covariates=["x", "w"], prior=OPPER)
    assert "covariates interact" in str(caught[0].message)
    combined = fit(data.assign(both=2 * data.x + data.w), covariates="both")
    assert combined.residuals().z.abs().max() < 4
    late = fit(data, covariates=["x", "w"]).effects().loc["LATE"]
    assert np.allclose(late, combined.effects().loc["LATE"], atol=0.05 * late["sd"])


def test_fitted_cell_means_lie_on_the_outcome_curves(result):
    cells, residuals = result.cells(), result.residuals()
    curves = result.outcomes(cells.propensity.unique())["mean"].to_numpy()
    assert np.allclose(residuals.fitted, curves[[0, 2, 1, 3]])
    assert np.allclose(residuals.fitted + residuals.z * cells.se, cells["mean"])


def test_prior_predictive_has_the_moments_of_the_prior():
    prior = bt.HyperPrior(scale=2, scale_spread=0.3, length=0.4, level=5, level_sd=0.5)
    small = fit(people(200), prior=prior)
    drawn, first = small.prior_predictive(40_000), small.cells().iloc[0]

    def variance(lower, upper):
        """Of a curve's average over an interval, by brute force over the lengths and resistance."""
        u = lower + (upper - lower) * (np.arange(200) + 0.5) / 200
        z, weights = np.polynomial.hermite_e.hermegauss(20)
        kernel = [np.exp(-((u[:, None] - u) ** 2) / 2 / x**2).mean() for x in 0.4 * np.exp(z / 2)]
        return 4 * np.exp(2 * 0.3**2) * np.average(kernel, weights=weights) + 0.5**2

    for values, mean, expected in [
        (drawn["ATE"], 0, variance(0, 1)),
        (drawn[first.name], 5, variance(first.propensity, 1) + first.se**2),
    ]:
        squares = (values - mean) ** 2
        assert values.mean() == pytest.approx(mean, abs=4 * values.sem())
        assert squares.mean() == pytest.approx(expected, abs=4 * squares.sem())


def test_priors_can_be_changed_and_simulated(result):
    draws = np.log(result.prior.replace(scale=2, length_spread=0.2).sample(4000, seed=1))
    spread = [result.prior.scale_spread, 0.2]
    errors = (draws.mean() - np.log([2, result.prior.length])) / spread
    assert errors.abs().max() < 4 / np.sqrt(4000)
    assert draws.std().tolist() == pytest.approx(spread, rel=4 / np.sqrt(8000))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.prior_predictive(0), "n must"),
        (lambda _: oregon(hyper="bayes"), "'full', 'empirical'"),
        (lambda _: oregon(hyper=bt.HyperPrior()), "goes in prior="),
        (lambda _: oregon(hyper=PAPER, prior=bt.HyperPrior()), "leave out"),
        (lambda _: oregon(prior=PAPER), "or a HyperPrior"),
        (lambda _: oregon(kernel="matern"), "kernel must be one of"),
        (lambda _: oregon(degree=2), "only with kernel='polynomial'"),
        (lambda _: oregon(draws=0), "draws"),
        (lambda _: oregon(propensity_error="no"), "True or False"),
        (lambda _: oregon(prior=bt.MTEPrior(), propensity_error=False), "Opper's model"),
        (lambda _: bt.Hyper(scale=-1.97), "not its log"),
        (lambda _: bt.Hyper(scale=np.nan), "finite number"),
        (lambda _: bt.HyperPrior(length_spread=-1), "cannot be negative"),
        (lambda _: bt.HyperPrior().sample(), "fit.prior"),
        (lambda result: result.mte([0.5, 1.5]), "between 0 and 1"),
        (lambda result: result.mte([]), "one or more"),
        (lambda result: result.effects(level=95), "between 0 and 1"),
        (lambda result: result.average(0.6, 0.2), "lower < upper"),
        (lambda result: result.policy(0), "unchanged"),
        (lambda result: result.policy(10), "between -1 and 1"),
    ],
)
def test_bad_arguments_are_refused(result, call, message):
    with pytest.raises(bt.InputError, match=message):
        call(result)


def test_the_default_fits_policies_take_the_instruments_own_values():
    result = oregon()
    late = result.effects().loc["LATE"]
    assert np.allclose(result.late(low=0, high=1).loc["LATE"], late)
    assert np.allclose(result.policy_effect(to=1).loc["PRTE"], late, atol=1e-4)
