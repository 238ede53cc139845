"""Opper's own algorithm in chapter 8's support code, against the textbook file and simulation."""

import numpy as np

import bayestreat as bt
from bayestreat.textbook import gp_mte
from bayestreat_book.gp_mte import reported, studies, variants
from bayestreat_book.gp_mte.paper import Algorithm

OREGON = bt.load("oregon")


def test_with_no_switch_on_it_is_the_textbook_posterior():
    stated = Algorithm(OREGON)
    cells, ends = stated.cells, stated.ends
    treated, propensity = np.repeat([0, 1], 2), np.tile(ends[1:3], 2)
    model = gp_mte.Model(cells["mean"].to_numpy(), np.diag(cells["variance"]), treated, propensity)
    wanted = ends[[0, 0, 1, 2]], ends[[3, 1, 2, 3]]
    mean, covariance = gp_mte.posterior(model, wanted, 0.3, 0.6)
    found = stated.effects(np.log(0.3), np.log(0.6))
    np.testing.assert_allclose(found.mean, mean, rtol=1e-7)
    np.testing.assert_allclose(found.variance, covariance.diagonal(), rtol=1e-7)


def test_the_library_gives_its_results_under_the_papers_prior_and_wider_ones_by_default():
    call = ("visit", "medicaid", "lottery", OREGON)
    default = bt.gp_mte(*call, counts="n")
    oppers = bt.gp_mte(*call, counts="n", prior=studies.opper_prior(default.cells()))
    found = oppers.effects().loc[studies.FOUR, ["mean", "sd"]]
    expected = reported.table1(Algorithm(OREGON))[["full mean", "full sd"]]
    np.testing.assert_allclose(found, expected, rtol=0, atol=5e-5)
    assert (default.effects().loc[studies.FOUR, "sd"] > found["sd"]).all()


def test_the_monte_carlo_errors_are_the_spread_of_repeated_runs():
    package, rng = variants.package(OREGON), np.random.default_rng(1)
    runs = [package.mixture(package.accept_reject(rng)) for _ in range(200)]
    claimed = reported.table1_error(package)[["full mean", "full sd"]]
    np.testing.assert_allclose(np.std(runs, axis=0), claimed, rtol=0.3)
