import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from bayestreat.mcmc.climbing import climb
from bayestreat.mcmc.target import Target


def never(point, log_density):
    return False


@Target
def valley(x):
    return -optimize.rosen(x.T)


@given(st.integers(0, 1000))
def test_every_climber_follows_a_curved_ridge_to_its_top(seed):
    starts = np.random.default_rng(seed).uniform(-2, 2, (3, 2))
    for point, _, _ in climb(valley, starts, 0.1 * np.eye(2), never):
        np.testing.assert_allclose(point, 1, atol=0.02)


@given(st.integers(0, 1000))
def test_company_does_not_change_a_climb(seed):
    starts = np.random.default_rng(seed).uniform(-2, 2, (3, 2))
    together = climb(valley, starts, np.eye(2), lambda point, log_density: log_density > -0.5)
    (alone,) = climb(valley, starts[1:2], np.eye(2), lambda point, log_density: log_density > -0.5)
    np.testing.assert_allclose(together[1][0], alone[0], atol=1e-6)


def test_a_climber_stops_on_the_nearer_mode_although_a_higher_one_lies_ahead():
    @Target
    def peaks(x):
        return np.logaddexp(-((x[:, 0] - 2) ** 2) / 2, 10 - (x[:, 0] - 12) ** 2 / 2)

    ((point, _, _),) = climb(peaks, np.array([[-1.0]]), np.eye(1), never)
    assert abs(point[0] - 2) < 0.01


def test_a_climber_stays_inside_the_support():
    @Target
    def slope(x):
        return np.where(x[:, 0] < 1, x[:, 0], -np.inf)

    ((point, _, _),) = climb(slope, np.zeros((1, 1)), np.eye(1), never)
    assert 0.99 < point[0] < 1
