"""Targets with a tail that neither the mode search nor the pilot's probes would find."""

import math

import numpy as np
import pytest
from scipy import stats

from bayestreat.mcmc import engine, tails
from bayestreat.mcmc.chains import Settings
from tests.support.agreement import assert_mean, assert_same_evidence


def cross(k, share, width):
    """Two thin normals along the diagonals of the first two axes; the second has ``share``."""

    def target(x):
        one, other = (x[:, 0] + x[:, 1]) / math.sqrt(2), (x[:, 0] - x[:, 1]) / math.sqrt(2)
        first = stats.norm.logpdf(one, 0, 2) + stats.norm.logpdf(other, 0, width)
        second = stats.norm.logpdf(other, 0, 2) + stats.norm.logpdf(one - 1, 0, width)
        rest = stats.norm.logpdf(x[:, 2:]).sum(axis=1)
        return np.logaddexp(first + math.log(1 - share), second + math.log(share)) + rest

    return target, np.r_[-1.0, -1, np.zeros(k - 2)][None]


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("k", "share", "width"), [(2, 0.2, 0.02), (2, 0.05, 0.1), (6, 0.3, 0.03)])
def test_both_bars_of_a_cross_have_their_mass(k, share, width, seed):
    run = engine.sample(*cross(k, share, width), Settings(burn=50, seed=seed))
    squares = (run.points[..., 0] - run.points[..., 1]) ** 2 / 2
    assert_mean(squares, (1 - share) * width**2 + share * 4)
    assert_same_evidence(run.evidence, 0)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_search_that_finds_nothing_changes_no_draw_and_costs_little(seed, monkeypatch):
    evaluations = []

    def skewed(x):
        evaluations.append(len(x))
        return (30 * x - np.exp(x)).sum(axis=1)

    arguments = skewed, np.full((1, 8), 3.0), Settings(burn=50, seed=seed)
    searched, cost = engine.sample(*arguments), sum(evaluations)
    monkeypatch.setattr(tails, "widen", lambda *_: None)
    np.testing.assert_array_equal(engine.sample(*arguments).points, searched.points)
    assert cost < 1.05 * (sum(evaluations) - cost)
