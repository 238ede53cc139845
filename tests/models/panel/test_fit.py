"""What a user of `roy_panel` sees."""

import math

import numpy as np
import pandas as pd
import pytest

import bayestreat as bt
from bayestreat.simulate import chib_jacobi
from tests.models.panel.examples import fit

DATA = chib_jacobi(300, 1, rho0=0.2, rho1=0.1).sample(frac=0.9, random_state=1).eval("y = y / 8")


@pytest.fixture(scope="module")
def student():
    return fit(DATA, restricted=True)


def test_the_report_says_who_was_fitted(student):
    report = " ".join(repr(student).split())
    assert f"on {len(DATA):,} rows" in report
    for phrase in ("Restricted panel", "miss some periods", "enter late", "2SLS", "selection1"):
        assert phrase in report


def test_the_tables_are_indexed_by_effect_and_period(student):
    assert student.effects().index.tolist() == [
        (name, t) for name in ("ATE", "ATT", "ATUT", "LATE") for t in (1, 2, 3, 4)
    ]
    assert student.summary().index[-16:].tolist() == [
        "sigma0", "sigma1", "rho0", "rho1",
        "gamma0:Intercept", "gamma0:v1", "gamma1:Intercept", "gamma1:v1",
        "selection0", "selection1",
        "var:Intercept", "var:v1", "cov:Intercept,v1",
        "var1:Intercept", "var1:v1", "cov1:Intercept,v1",
    ]  # fmt: skip
    assert student.prior.sample(5, seed=1).columns.tolist() == list(student.draws)


def test_the_ate_is_the_gap_between_the_predictive_means(student):
    new = student.predictive(5000).eval("gap = y1 - y0").groupby("period")["gap"]
    assert ((new.mean() - student.effects().loc["ATE", "mean"]).abs() < 4 * new.sem()).all()
    middle = student.mte([0.5])["mean"].to_numpy()
    assert middle == pytest.approx(student.effects().loc["ATE", "mean"])


def test_student_t_errors_give_quantiles_but_no_mean_on_the_original_scale(student):
    with pytest.warns(bt.FitWarning, match="infinite"):
        table = student.original_scale_effects([0.5])
    assert table.index.unique("effect").tolist() == ["Q0.5"]
    medians = np.exp(student.predictive().groupby("period").median())
    gap = table.loc["Q0.5", "mean"] - (medians["y1"] - medians["y0"])
    assert (gap.abs() < table.loc["Q0.5", "sd"]).all()


def test_normal_errors_give_averages_on_the_original_scale():
    normal = fit(DATA, restricted=True, nu=math.inf)
    assert normal.original_scale_effects([0.5]).index.unique("effect").tolist() == [
        "ATE", "ATT", "ATUT", "Q0.5",
    ]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("nu", [0.7, 1])
def test_errors_with_no_mean_leave_only_the_ate(nu):
    with pytest.warns(bt.FitWarning, match="no mean"):
        result = fit(chib_jacobi(300, 1), random="1", restricted=True, nu=nu, accept="misfit")
    means = result.effects()["mean"]
    assert means["ATE"].notna().all()
    assert means.drop("ATE").isna().all()


@pytest.mark.slow
def test_units_change_nothing_but_units(student):
    moved = DATA.eval("y = 10000 * y + 50000").eval("v1 = v1 / 100 + 3").eval("z = 7 * z")
    other = fit(moved, restricted=True)
    pd.testing.assert_frame_equal(other.effects(), 10_000 * student.effects(), rtol=1e-4)
    shift = other.log_evidence().value - student.log_evidence().value
    assert shift == pytest.approx(-len(DATA) * math.log(10_000), abs=1e-3)
    with pytest.raises(bt.InputError, match="not a natural logarithm"):
        other.original_scale_effects()


def test_the_plots_draw_the_tables(student):
    dots = student.plot_periods("ATT").lines[1].get_ydata()
    assert dots == pytest.approx(student.effects().loc["ATT", "mean"])
    for line in student.plot_outcomes(2).lines:
        assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=0.02)
    with pytest.raises(bt.InputError, match="no period 9"):
        student.plot_outcomes(9)


@pytest.mark.slow
def test_a_panel_without_confounding_needs_no_instrument_nor_random_effects():
    options = {"unit": "id", "time": "t", "random": "0", "restricted": True, "seed": 1}
    options |= {"accept": "misfit"}  # the data do have random effects
    result = bt.roy_panel("y ~ v1 + v2", "d ~ v2", DATA, confounded=False, **options)
    assert "LATE" not in result.effects().index
    assert list(result.draws)[-2:] == ["sigma0", "sigma1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nu": 0}, "nu must be"),
        ({"draws": 0}, "draws must be"),
        ({"restricted": "yes"}, "restricted"),
        ({"prior": 3}, "PanelPrior"),
        ({"prior": bt.PanelPrior(g_scale=np.eye(3))}, "2 by 2"),
        ({"prior": bt.PanelPrior(g_df=0.5)}, "g_df must exceed 1"),
    ],
)
def test_bad_options_are_refused_before_sampling(options, message):
    with pytest.raises(bt.InputError, match=message):
        fit(DATA, **options)


def test_an_outcome_computed_from_the_covariates_is_refused():
    with pytest.raises(bt.InputError, match="exactly"):
        fit(DATA.eval("y = 2 * v1 + v2"))
