"""Importance resampling is judged by its weights, and Markov chains by ESS and R-hat."""

import numpy as np
import pytest

import bayestreat as bt
from bayestreat.results import convergence, tables

FORMULA = "diabetes ~ glu + bmi"


def test_a_resampled_fit_reports_its_weights_and_no_r_hat():
    fit = bt.logit(FORMULA, bt.load("pima"), seed=1)
    figures = fit.diagnostics
    assert f"Pareto k {figures['pareto_k']:z.2f}" in repr(fit)
    assert f"{figures['weights_ess']:,.0f}" in repr(fit)
    assert "R-hat" not in repr(fit)
    assert fit.summary()["r_hat"].isna().all()
    assert fit.summary()[["mcse", "ess"]].notna().all(axis=None)
    assert figures["distinct_share"] == len(np.unique(fit.draws["glu"])) / 4000
    assert figures["weights_ess"] <= 4000 * figures["proposals_per_draw"]


def test_its_ess_is_computed_only_when_asked_for(monkeypatch):
    asked = []
    mixing = tables.mixing
    monkeypatch.setattr(tables, "mixing", lambda draws: asked.append(draws) or mixing(draws))
    fit = bt.logit(FORMULA, bt.load("pima"), seed=1)
    repr(fit)
    assert not asked
    fit.summary()
    assert len(asked) == 1


def test_too_few_resampled_draws_get_a_warning():
    with pytest.warns(bt.FitWarning, match="worth at most 200 independent"):
        bt.logit(FORMULA, bt.load("pima"), draws=50, seed=1)


def test_uneven_weights_get_a_warning_however_many_the_draws():
    (warning,) = convergence.resampling_warnings({"weights_ess": 600}, draws=1000, burn=1000)
    assert "at most 300" in warning


def test_a_large_k_that_passed_is_explained():
    assert "harmless" in convergence.resampling_figures({"pareto_k": 0.9, "weights_ess": 3000})
    assert "harmless" not in convergence.resampling_figures({"pareto_k": 0.6, "weights_ess": 3000})


def test_a_markov_chain_is_still_judged_by_r_hat():
    fit = bt.probit(FORMULA, bt.load("pima"), method="gibbs", seed=1)
    assert f"Largest R-hat {fit.summary()['r_hat'].max():.2f}" in repr(fit)
