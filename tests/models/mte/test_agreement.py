"""`mte` against other estimators, on real data and where the truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayestreat as bt
from bayestreat.inputs.selection import read_selection
from bayestreat.models.classical import binary_ml, logit_slopes
from bayestreat.textbook import mte
from tests.models.mte.examples import fit, people, with_warnings

REAL = {
    "401k": ("nettfa", "p401k", "e401k", "inc + I(inc**2) + age + I(age**2) + marr + fsize"),
    "card": ("lwage", "I(educ > 12)", "nearc4", "age + black + smsa + south + smsa66 + south66"),
}


def doubly_robust(y, d, z, x, data):
    """The ratio of two augmented inverse-probability estimates (Tan 2006), and its error."""
    s = read_selection(f"{y} ~ {x}", f"{d} ~ {x} + {z}", data)
    on, X, both = s.w.frame[z].to_numpy() == 1, s.x.matrix, np.column_stack([s.y, s.d])
    chance = special.expit(X @ binary_ml(s.x, on, logit_slopes).coefficients)
    scores = 0
    for sign, rows, p in ((1, on, chance), (-1, ~on, 1 - chance)):
        fitted = X @ np.linalg.lstsq(X[rows], both[rows])[0]
        scores += sign * (fitted + (rows / p)[:, None] * (both - fitted))
    top, bottom = scores.mean(axis=0)
    return top / bottom, (scores @ [1, -top / bottom]).std() / abs(bottom) / np.sqrt(len(X))


@pytest.mark.parametrize("name", REAL)
def test_the_late_is_near_2sls_and_a_doubly_robust_estimate(name):
    y, d, z, x = REAL[name]
    result = with_warnings(bt.load(name), x, z, y, d)[0]
    late = result.effects().loc["LATE", "mean"]
    for estimate, se in (result.classical().loc["2SLS"], doubly_robust(*REAL[name], bt.load(name))):
        assert abs(late - estimate) < 1.5 * se


@pytest.mark.parametrize("options", [{}, {"kernel": "heckit"}, {"prior": bt.MTEPrior(tails=0)}])
def test_counts_rows_and_cells_give_one_answer_on_oregon(options):
    counts = bt.load("oregon")
    rows = counts.loc[counts.index.repeat(counts["n"])]
    names = {"x": "1", "z": "lottery", "y": "visit", "d": "medicaid"}
    expected = fit(rows, **names, **options)
    counted = fit(counts, counts="n", **names, **options)
    cells = bt.gp_mte("visit", "medicaid", "lottery", counts, counts="n", **options)
    for ask in (lambda f: f.effects().iloc[:4], lambda f: f.mte(), lambda f: f.policy(0.1)):
        # A policy's slope is a difference over 1e-4, which magnifies the probit's rounding.
        np.testing.assert_allclose(ask(counted), ask(expected), atol=1e-5)
        np.testing.assert_allclose(ask(cells), ask(expected), atol=1e-5)
    pd.testing.assert_frame_equal(counted.classical(), expected.classical())


def test_gp_mte_with_covariates_is_mte_with_their_indicators():
    data = people().assign(offer=lambda f: f["z"] > 0, band=lambda f: np.digitize(f["x"], [-1, 1]))
    cells = bt.gp_mte("y", "d", "offer", data, covariates="band").effects().iloc[:4]
    np.testing.assert_allclose(cells, fit(data, x="C(band)", z="offer").effects(), atol=1e-6)


def test_fifteen_groups_leave_the_401k_late_at_the_wald_estimate():
    data = bt.load("401k")
    data["quintile"] = pd.qcut(data["inc"], 5, labels=False)
    data["band"] = pd.cut(data["age"], [24, 34, 44, 64], labels=False)
    result = bt.gp_mte("nettfa", "p401k", "e401k", data, covariates=["quintile", "band"])
    wald, se = result.classical().loc["LATE, Wald"]
    assert abs(result.effects().loc["LATE", "mean"] - wald) < 0.5 * se


def test_with_oppers_prior_it_is_close_to_his_model_on_oregon():
    """The curves are nearly flat there, so the propensities' error matters little."""
    counts = bt.load("oregon").eval("visit = visit + 0.5 * medicaid")
    prior = bt.HyperPrior()
    ours = fit(counts, x="1", z="lottery", y="visit", d="medicaid", counts="n", prior=prior)
    his = bt.gp_mte("visit", "medicaid", "lottery", counts, counts="n", prior=prior)
    expected = his.effects().iloc[:4]
    assert (ours.effects() - expected).div(expected["sd"], axis=0).abs().max(axis=None) < 0.1


def test_the_heckit_kernel_under_a_flat_prior_is_heckmans_two_step():
    data = people(20_000).assign(y=lambda f: f["y"] - f["x"] * (1 + f["d"] / 2))
    ours = fit(data, x="1", kernel="heckit", prior=bt.Hyper(scale=100)).effects()
    theirs = bt.heckman("y ~ 1", "d ~ z", data).effects()
    # The spare moments make ours a little more efficient, so the two differ by sampling error.
    assert ((ours["mean"] - theirs["mean"]).abs() < 0.5 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)


def test_perfect_compliance_gives_the_difference_in_means():
    data = people().assign(z=lambda f: f["d"])
    table, groups = fit(data, x="1", accept="compliance").effects(), data.groupby("d")["y"]
    se = np.hypot(*groups.sem())
    np.testing.assert_allclose(table["mean"], groups.mean().diff()[1], atol=0.01 * se)
    np.testing.assert_allclose(table["sd"], se, rtol=0.01)


@pytest.mark.slow
def test_every_kind_of_effect_is_near_the_mean_gain_of_its_own_people():
    data = people(100_000)
    result, gain = fit(data), 1 + data["x"] / 2 + data["female"] - data["v"]

    def takes(z):
        return data["v"] < 0.4 * data["x"] + 0.8 * z

    def check(row, truth):
        assert abs(row["mean"] - truth) < 4 * row["sd"] < 0.6

    treated, moved = data["d"] == 1, takes(1) & ~takes(-1)
    check(result.effects().loc["ATT"], gain[treated].mean())
    check(result.late("z", -1, 1).loc["LATE"], gain[moved].mean())
    check(result.late("z", 1, -1).loc["compliers"], moved.mean())
    check(
        result.policy_effect(shift=0.5).loc["PRTE"], gain[takes(data["z"] + 0.5) & ~treated].mean()
    )
    p = special.ndtr(0.4 * data["x"] + 0.8 * data["z"])
    check(
        result.policy(-0.1).loc["PRTE"], gain[treated & (special.ndtr(data["v"]) > p - 0.1)].mean()
    )
    check(result.mte([0.3]).iloc[0], 1.5 - special.ndtri(0.3))
    check(result.average(0.2, 0.8), 1.5)
    check(result.effects(by="female").loc[("1 - 0", "ATE")], 1)


def test_copies_of_a_row_in_one_cluster_are_a_weight():
    data = people().assign(w=np.arange(3000) % 3 + 1, id=range(3000))
    copied = data.loc[data.index.repeat(data["w"])]
    options = {"x": "1", "z": "I(z > 0)", "cluster": "id"}
    weighted, repeated = fit(data, weights="w", **options), fit(copied, **options)
    assert "Weighted by w. Errors clustered by id." in weighted.method
    pd.testing.assert_frame_equal(weighted.classical(), repeated.classical(), rtol=2e-3)
    assert weighted.diagnostics == pytest.approx(repeated.diagnostics, rel=1e-3)
    pd.testing.assert_frame_equal(weighted.effects(), repeated.effects(), rtol=2e-3)


def test_the_first_stage_f_is_the_square_of_the_robust_t():
    data = people()
    X, d = np.column_stack([np.ones(3000), data[["x", "female", "z"]]]), data["d"].to_numpy()
    solver = np.linalg.pinv(X)
    t = solver[-1] @ d / np.linalg.norm(solver[-1] * (d - X @ solver @ d))
    assert fit(data).diagnostics["first_stage_f"] == pytest.approx(t**2)


def test_the_call_is_the_textbooks_conditioning_of_its_moments():
    shape = {"tails": 0.5, "drift": 0.25, "square": 1}
    fixed = {"scale_spread": 0, "length_spread": 0, "level": 0, "level_sd": 0, "selection_sd": 0}
    result = fit(people(), prior=bt.MTEPrior(scale=2, length=0.5, **shape, **fixed))
    model = result._study.model
    found = result._study.moments
    K = 2**2 * mte.prior(lambda u, v: np.exp(-2 * (u - v) ** 2), **shape)
    treated = mte.takers(model, found, model.weight, model.index, model.w)
    offset, loadings, noise = mte.linear(found, mte.effect(found, treated))
    cross = found.A @ K @ loadings
    gain = np.linalg.solve(found.A @ K @ found.A.T + found.Sigma, cross)
    variance = loadings @ K @ loadings - gain @ cross + noise @ noise
    expected = [offset + gain @ found.m, np.sqrt(variance)]
    np.testing.assert_allclose(result.effects().loc["ATT", ["mean", "sd"]], expected, rtol=1e-6)
