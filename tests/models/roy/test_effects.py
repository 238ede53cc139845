"""Every closed form against a brute-force simulation of potential outcomes."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bayestreat.models.law import Law
from bayestreat.models.population import Population
from bayestreat.models.roy import effects
from bayestreat.models.roy.model import Parameters

PSI = Parameters.from_rows(
    np.array([[1, 2, 1.3, 3, -0.3, 0.8, 0.6, -0.5, -0.9, 0.6, 0.7, 1.2, 0.4]]), k=2
)
SIGMA = np.array([[1.3, -0.204, -0.9], [-0.204, 1.8, 0.6], [-0.9, 0.6, 1]])


@pytest.fixture(scope="module", params=[math.inf, 5])
def world(request):
    """Copies of 2,500 people. The instrument draws some into treatment and drives others out."""
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(2500), rng.exponential(size=2500) - 1])
    z = rng.normal(size=2500)
    w, low, high = (np.column_stack([x, v, v * x[:, 1]]) for v in (z, 0 * z - 1, 0 * z + 1))
    rows = np.tile(np.arange(2500), 120)
    errors = stats.multivariate_t(shape=SIGMA, df=request.param).rvs(len(rows), rng)
    y = x[rows] @ PSI.beta[0].T + errors[:, :2]
    x_design, w_design = SimpleNamespace(basis=x), SimpleNamespace(basis=w)
    selection = SimpleNamespace(y=z, x=x_design, w=w_design)
    return SimpleNamespace(
        law=Law(request.param),
        population=Population(selection, Law(request.param), PSI.theta),
        **dict(x=x, w=w, low=low, high=high, rows=rows, y=y, v=errors[:, 2]),
        gain=y[:, 1] - y[:, 0],
        takes=lambda design: design[rows] @ PSI.theta[0] + errors[:, 2] > 0,
    )


def assert_mean(values, expected):
    assert abs(values.mean() - np.ravel(expected)[0]) < 4 * stats.sem(values)


def test_the_parameters_describe_the_simulated_covariance():
    assert PSI.sigma[0] ** 2 == pytest.approx(np.diag(SIGMA)[:2])
    assert PSI.rho10(PSI.partial) * PSI.sigma.prod() == pytest.approx(SIGMA[0, 1])
    assert PSI.gain_scale(PSI.partial) ** 2 == pytest.approx([-1, 1, 0] @ SIGMA @ [-1, 1, 0])


def test_average_effects(world):
    everybody = world.population.group("ATE")
    treated = world.population.group("ATT")
    d = world.takes(world.w)
    assert_mean(d, treated.share)
    assert_mean(world.gain, everybody.effect(PSI))
    assert_mean(world.gain[d], treated.effect(PSI))
    assert_mean(world.gain[~d], (everybody - treated).effect(PSI))


def test_the_local_effect_counts_movers_in_both_directions(world):
    change = world.takes(world.high).astype(int) - world.takes(world.low)
    assert {-1, 1} <= set(change)
    movers = world.population.takers(world.low, world.high)
    assert_mean(change != 0, movers.share)
    assert_mean(world.gain[change != 0], movers.effect(PSI))


def test_repeated_rows_and_draws_count_as_often_as_they_occur(world):
    rng = np.random.default_rng(1)
    rows = rng.integers(40, size=2500)
    low, high, theta = world.low[rows], world.high[rows], rng.normal(size=(3, 4))[[2, 0, 0, 1, 2]]
    movers = Population(world.population.selection, world.law, theta).takers(low, high)
    chance, moment = (
        f(theta @ high.T) - f(theta @ low.T) for f in (world.law.cdf, world.law.tail_moment)
    )
    assert movers.share == pytest.approx(abs(chance).mean(axis=1), abs=1e-12)
    assert movers.x == pytest.approx(abs(chance) @ world.x / 2500, abs=1e-12)
    assert movers.v == pytest.approx((np.sign(chance) * moment).mean(axis=1), abs=1e-12)


def test_a_policy_changes_the_mean_outcome_by_the_net_gain(world):
    after, before = (world.population.takers(w) for w in (world.high, world.w))
    change = world.takes(world.high).astype(int) - world.takes(world.w)
    assert_mean(change * world.gain, (after - before).total_gain(PSI))


@pytest.mark.parametrize("u", [0.1, 0.5, 0.8])
def test_the_marginal_effect_is_the_gain_at_that_resistance(world, u):
    near = np.abs(stats.t(world.law.nu).sf(world.v) - u) < 0.01
    v = world.law.quantile(np.array([1 - u]))
    assert_mean(world.gain[near], world.population.group("ATE").mte(PSI, v))


def test_quantiles_of_the_potential_outcomes(world):
    levels = np.array([0.05, 0.5, 0.9])
    quantiles = effects.outcome_quantiles(PSI, world.x, world.law, levels)[:, 0]
    for j in (0, 1):
        for level, quantile in zip(levels, quantiles[j], strict=True):
            assert_mean(world.y[:, j] < quantile, level)


def test_the_distribution_of_gains_and_its_bounds(world):
    values = np.array([-2.0, 0.0, 3.0])
    lowest, drawn, highest = effects.gain_cdf(PSI, world.x, world.law, values)[:, 0]
    for value, probability in zip(values, drawn, strict=True):
        assert_mean(world.gain <= value, probability)
    scales = np.concatenate([PSI.gain_scale(r) for r in np.linspace(-1, 1, 101)])
    standard = (values[:, None, None] - world.x @ PSI.beta_gap[0]) / scales[:, None]
    exact = world.law.cdf(standard).mean(2)
    np.testing.assert_allclose([lowest, highest], [exact.min(1), exact.max(1)], atol=2e-4)


def test_new_people_come_from_the_same_population(world):
    rows = world.rows[:50_000]
    y, v = effects.new_people(np.random.default_rng(5), PSI[0 * rows], world.x[rows], world.law)
    ours, theirs = np.column_stack([y, v]), np.column_stack([world.y, world.v])
    for direction in ([1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [1, 0, 1], [0, 1, -1]):
        assert stats.ks_2samp(ours @ direction, theirs[-50_000:] @ direction).pvalue > 1e-4
