"""What every model's fit offers."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import bayestreat as bt
from tests.support.catalogue import BAYESIAN, MODELS, SAMPLERS, fit, people

bayesian = pytest.mark.parametrize("model", BAYESIAN)
every_model = pytest.mark.parametrize("model", MODELS)


@cache
def fitted(model):
    return fit(model, people())


def plot_methods(result):
    names = [name for name in dir(result) if name.startswith("plot_")]
    return [getattr(result, n) for n in names if n != "plot_rho10" or "rho10" in result.draws]


@every_model
def test_the_report_says_what_a_newcomer_needs(model):
    result = fitted(model)
    text = repr(result)
    assert "600 rows" in " ".join(text.split())
    assert "95%" in text
    assert "No warnings" in text
    assert ("maximum likelihood" if model in ("probit", "logit") else "2SLS") in text
    assert len(text.splitlines()) < 45
    assert max(map(len, text.splitlines())) <= 80


@bayesian
def test_tables_have_the_common_columns(model):
    result = fitted(model)
    summary, effects = result.summary(), result.effects()
    assert list(summary) == ["mean", "sd", "lower", "upper", "mcse", "ess", "r_hat"]
    assert list(effects) == ["mean", "sd", "lower", "upper"]
    assert list(summary.index) == list(result.draws)
    assert {draws.shape for draws in result.draws.values()} == {(4, 1000)}
    narrow = result.effects(level=0.5)
    assert (effects["lower"] < narrow["lower"]).all()
    assert (narrow["upper"] < effects["upper"]).all()
    with pytest.raises(bt.InputError, match="level"):
        result.effects(level=95)


@every_model
def test_tables_go_to_markdown_and_latex(model):
    effects = fitted(model).effects()
    assert len(effects.to_markdown().splitlines()) == len(effects) + 2
    assert r"\begin{tabular}" in effects.to_latex()


@every_model
def test_a_fit_survives_pickling(model):
    result = fit(model, people())
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    pd.testing.assert_frame_equal(copy.summary(), result.summary())


@pytest.mark.parametrize("model", SAMPLERS)
def test_a_warning_stays_on_the_fit_and_in_its_report(model):
    with pytest.warns(bt.FitWarning, match="Poor mixing") as raised:
        result = fit(model, people(), draws=20)
    copy = pickle.loads(pickle.dumps(result))
    assert [str(w) for w in copy.warnings] == [str(w.message) for w in raised]
    assert raised[0].filename.endswith("catalogue.py")
    assert "Warning: Poor mixing" in repr(copy)


@pytest.mark.slow
@bayesian
def test_every_plot_draws_on_the_axes_given_and_labels_them(model):
    for plot in plot_methods(fitted(model)):
        ax = plt.subplots()[1]
        assert plot(ax=ax) is ax
        assert ax.has_data()
        assert ax.get_xlabel(), plot.__name__
        plt.close(ax.figure)


@pytest.mark.slow
@bayesian
def test_markup_in_names_stays_plain_text(model):
    names = {"y": "$y_{$", "d": "<b>a|b", "x": "$x_1$", "z": r"$\z$"}
    quoted = {role: f"`{name}`" for role, name in names.items()}
    result = fit(model, people().rename(columns=names), **quoted)
    assert "<b>a|b" in repr(result)
    assert "<b>" not in result.summary()._repr_html_()
    for plot in plot_methods(result):
        figure = plot().figure
        figure.draw_without_rendering()  # would fail on a name taken for mathematics
        for text in figure.findobj(Text):
            assert "$x_1$" not in text.get_text() or not text.get_parse_math()
        plt.close(figure)


@bayesian
def test_a_prior_prints_simulates_and_can_be_passed_back(model):
    result = fitted(model)
    assert len(repr(result.prior).splitlines()) < 30
    simulated = result.prior.sample(50, seed=1)
    assert len(simulated) == 50
    assert np.isfinite(simulated.to_numpy()).all()
    pd.testing.assert_frame_equal(simulated, result.prior.sample(50, seed=1))
    again = fit(model, people(), prior=result.prior)
    pd.testing.assert_frame_equal(again.effects(), result.effects(), atol=1e-5)
    with pytest.raises(bt.InputError, match="has no 'width'"):
        result.prior.replace(width=2)


@pytest.mark.slow
@bayesian
def test_sensitivity_is_a_refit_under_a_scaled_prior(model):
    result = fitted(model)
    table = result.sensitivity([0.25])
    tight = fit(model, people(), prior=result.prior.scaled(0.25)).effects()
    np.testing.assert_allclose(table.xs(0.25, level="prior")["mean"], tight["mean"], atol=1e-5)
    assert (table.xs(1.0, level="prior")["shift"] == 0).all()
    assert (table.xs(0.25, level="prior")["shift"] != 0).all()


@bayesian
def test_an_unknown_name_lists_the_known_ones(model):
    with pytest.raises(bt.InputError, match="There is no parameter or effect 'beta'"):
        fitted(model).plot_trace("beta")
