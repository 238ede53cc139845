"""The panel prior's densities, draws and refusals."""

import numpy as np
import pytest
from scipy import stats

import bayestreat as bt
from bayestreat.models.panel.model import InverseWishart, ZetaPrior
from bayestreat.textbook.draws import inverse_wishart
from tests.support.agreement import assert_mean

SCALE = np.array([[2.0, 0.6], [0.6, 1.0]])


def test_the_inverse_wishart_has_scipys_density_and_the_right_means():
    law, rng = InverseWishart(9.0, SCALE), np.random.default_rng(0)
    draws = np.array([inverse_wishart(rng, 9.0, SCALE) for _ in range(3000)])
    expected = stats.invwishart(9, SCALE).logpdf(draws[0])
    assert law.log_density(np.linalg.cholesky(draws[0])) == pytest.approx(expected)
    for a, b in [(0, 0), (0, 1), (1, 1)]:
        assert_mean(draws[:, a, b], SCALE[a, b] / 6)
        assert_mean(np.linalg.inv(draws)[:, a, b], 9 * np.linalg.inv(SCALE)[a, b])


@pytest.mark.parametrize("restricted", [False, True])
def test_the_truncation_constant_is_the_share_that_the_paper_counts(restricted):
    prior, rng = ZetaPrior(4, restricted, 0.0, 1.0, 0.6), np.random.default_rng(0)
    untruncated = rng.normal(prior.mean, prior.sd, (20_000, len(prior.mean)))
    inside = ((untruncated @ prior.tie[:, 4:]) ** 2).sum(axis=1) < 1
    assert_mean(inside, prior.balls[0].mass)
    assert_mean(prior.draw(rng, (5000,))[:, -1] ** 2, untruncated[inside, -1] ** 2)
    assert np.array_equal(np.isfinite(prior.log_density(untruncated)), inside)


@pytest.mark.parametrize(
    "setting",
    [
        {"coefficients": 3},
        {"log_sigma_mean": np.nan},
        {"log_sigma_sd": 0},
        {"rho_sd": -1},
        {"selection_sd": 0},
        {"partial_sd": -1},
        {"g_df": 0},
        {"g_scale": [[1, 2], [2, 1]]},
        {"g_scale": "wide"},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(bt.InputError, match=next(iter(setting))):
        bt.PanelPrior(**setting)


def test_a_prior_that_has_met_no_data_cannot_be_sampled():
    assert "default" in repr(bt.PanelPrior())
    with pytest.raises(bt.InputError, match=r"fit\.prior"):
        bt.PanelPrior().sample()
