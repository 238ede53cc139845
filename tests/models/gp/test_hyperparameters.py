"""Quadrature, the mode, the mixture's intervals and the propensities' error."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import kstest, norm

import bayestreat as bt
from bayestreat.models.gp.effects import averages
from bayestreat.models.gp.posterior import Mixture
from bayestreat.simulate.gp import draw_curves
from tests.models.gp.examples import OPPER, counted, fit, oregon, people
from tests.support.agreement import LIMIT, assert_mean, assert_moments

# Equation (20), where 0.401 is the root mean of the four cells' variances.
PRINTED = bt.HyperPrior(scale=0.401**0.5, scale_spread=1.5, level=0, level_sd=0)


def at_each(model, scales, lengths):
    """The log likelihood, and the effects' means and variances, at each pair of values."""
    results = []
    for block in np.array_split(np.arange(len(scales)), len(scales) // 20):
        p = model.cells.propensity[None]
        given, own = model.condition(lengths[block], p), np.diag_indices(len(block))
        moments = given.moments(averages(model.cells, p)[1], scales[block])
        results.append([part[own] for part in (given.log_likelihood(scales[block]), *moments)])
    return map(np.concatenate, zip(*results, strict=True))


def assert_matches_accept_reject(result, rng, n=20_000):
    proposed = result.prior.sample(n, rng).to_numpy().T
    log_likelihood, mean, variance = at_each(result._model, *proposed)
    ratio = np.exp(log_likelihood - log_likelihood.max())
    kept = rng.random(n) < ratio
    draws = rng.normal(mean[kept], np.sqrt(variance[kept]))
    for column, (name, row) in zip(draws.T, result.effects().iterrows(), strict=True):
        assert_moments(column, row["mean"], row["sd"], name)
        assert_mean(column < row["lower"], 0.025)
        assert_mean(column > row["upper"], 0.025)
    evidence = result.log_evidence()
    error = np.hypot(ratio.std() / ratio.mean() / np.sqrt(n), evidence.se)
    assert abs(logsumexp(log_likelihood) - np.log(n) - evidence.value) < LIMIT * error


@pytest.mark.slow
@pytest.mark.parametrize("prior", [PRINTED, OPPER])
def test_quadrature_matches_the_papers_accept_reject(prior):
    assert_matches_accept_reject(oregon(prior=prior), np.random.default_rng(1))


def test_propensity_error_gives_the_late_the_standard_error_of_2sls():
    data = counted([0.3, 0.6], people=100_000)
    data["y"] = 0.1 * data.y + data.d * (1 - 0.2 * data.z) + 0.05 * data.z * (1 - data.d)
    known, uncertain = (fit(data, counts="n", propensity_error=error) for error in (False, True))
    se = known.classical().loc["2SLS", "se"]
    assert uncertain.effects().loc["LATE", "sd"] == pytest.approx(se, rel=0.02)
    assert known.effects().loc["LATE", "sd"] < 0.8 * se


def test_oregon_full_bayes_matches_a_separate_implementation():
    effects = oregon(prior=PRINTED).effects().loc[["ATE", "ATATE", "LATE", "NTATE"]]
    assert effects["mean"].tolist() == pytest.approx([0.0616, 0.0977, 0.0823, 0.0452], abs=1e-4)
    assert effects["sd"].tolist() == pytest.approx([0.0422, 0.0294, 0.0234, 0.0637], abs=1e-4)


@pytest.mark.parametrize(
    "prior",
    [PRINTED, PRINTED.replace(scale=1e-6, scale_spread=1), PRINTED.replace(length_spread=3)],
)
def test_the_grid_finds_the_posterior_wherever_the_hyperprior_puts_it(prior):
    result = oregon(prior=prior)
    z_length, z_scale = np.arange(-8, 8, 0.02), np.arange(-8, 20, 0.05)
    dense = logsumexp(result._model.log_posterior(z_length, z_scale)) + np.log(0.001 / 2 / np.pi)
    assert result.log_evidence().value == pytest.approx(dense, abs=1e-5)


def test_a_hyperprior_too_wide_to_integrate_is_refused():
    with pytest.raises(bt.InputError, match="too wide"):
        oregon(prior=bt.HyperPrior(scale_spread=100))


@pytest.mark.parametrize("kernel", ["squared_exponential", "linear"])
def test_empirical_bayes_is_the_fixed_fit_at_the_mode(kernel):
    result = oregon(hyper="empirical", prior=PRINTED, kernel=kernel)
    z = np.log([result.hyper.length, result.hyper.scale / PRINTED.scale]) / [0.5, 1.5]
    around = result._model.log_posterior(*(z[:, None] + [-1e-4, 0, 1e-4]))
    assert around.argmax() == 4
    assert np.allclose(oregon(hyper=result.hyper, kernel=kernel).effects(), result.effects())
    assert result.log_evidence() == oregon(prior=PRINTED, kernel=kernel).log_evidence()


@pytest.mark.parametrize("probability", [1e-6, 0.025, 0.3, 0.5, 0.975])
def test_mixture_quantiles_with_separate_modes(probability):
    weights, means, sds = (
        np.array([0.3, 0.699, 0.001]),
        np.array([-40, 2, 0]),
        np.array([1, 1e-3, 50]),
    )
    x = Mixture(weights, means[:, None], sds[:, None] ** 2).quantile(probability)
    assert weights @ norm.cdf(x, means, sds) == pytest.approx(probability, abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"covariates": "x"}, {"propensity_error": True}])
def test_draws_follow_the_exact_mixture_jointly(options):
    result = fit(people(), draws=5000, **options)
    for name, row in result.effects().iterrows():
        assert_moments(result.effect_draws[name], row["mean"], row["sd"], name)
    gap = result.draws["y1:mean"] - result.draws["y0:mean"] - result.effect_draws["ATE"]
    assert np.abs(gap).max() < 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("propensities", [(0.2, 0.6), (0, 0.3, 0.7)])
def test_intervals_are_calibrated_for_curves_drawn_from_the_prior(propensities):
    prior, ranks = bt.HyperPrior(0.3, 0.5, level=1, level_sd=0.5), []
    for rng in np.random.default_rng(3).spawn(120):
        curves = draw_curves(prior, rng)
        data = curves.experiment(propensities, 1500, 2.0, rng)
        result = fit(data, prior=prior, draws=250, seed=rng)
        truth = {**curves.effects(propensities).dropna(), "scale": curves.scale}
        draws = result.draws | result.effect_draws
        ranks.append([np.mean(draws[name] < value) for name, value in truth.items()])
    assert kstest(ranks, "uniform").pvalue.min() > 1e-3
