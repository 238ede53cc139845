import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayestreat as bt


@pytest.fixture(scope="module")
def mroz():
    data = bt.load("mroz")
    stage = pd.cut(data["age"], [0, 40, 50, 99], labels=["young", "middle", "old"])
    return data.assign(baby=data["kidslt6"] > 0, stage=stage)


@pytest.fixture(scope="module")
def fit(mroz):
    return bt.probit("inlf ~ exper + I(exper**2) + baby + stage + I(educ > 12)", mroz, seed=1)


def first(draws):
    return {name: chains[0, 0] for name, chains in draws.items()}


def test_effects_follow_each_variable_through_all_its_terms(fit, mroz):
    b = first(fit.draws)

    def index(**changes):
        x = mroz.assign(**changes)
        curve = b["Intercept"] + b["exper"] * x.exper + b["I(exper ** 2)"] * x.exper**2
        stage = sum(b[f"stage[T.{s}]"] * (x.stage == s) for s in ("middle", "old"))
        return curve + b["baby"] * x.baby + stage + b["I(educ > 12)"] * (x.educ > 12)

    def share(**changes):
        return stats.norm.cdf(index(**changes)).mean()

    slope = b["exper"] + 2 * b["I(exper ** 2)"] * mroz.exper
    expected = {
        "exper": (stats.norm.pdf(index()) * slope).mean(),
        "baby": share(baby=1) - share(baby=0),
        "stage[middle]": share(stage="middle") - share(stage="young"),
        "stage[old]": share(stage="old") - share(stage="young"),
        "educ + 1": share(educ=mroz.educ + 1) - share(),
    }
    assert first(fit.effect_draws) == pytest.approx(expected, rel=1e-6)


def test_logit_effects_and_predictions(mroz):
    fit = bt.logit("inlf ~ educ", mroz, seed=1)
    a, b = (fit.draws[name].ravel() for name in ("Intercept", "educ"))
    p = special.expit(a[:, None] + b[:, None] * mroz["educ"].to_numpy())
    assert fit.effect_draws["educ"].ravel() == pytest.approx(b * (p * (1 - p)).mean(axis=1))
    assert fit.predict()["mean"].to_numpy() == pytest.approx(p.mean(axis=0))
    assert fit.predict(level=0.5)["upper"].to_numpy() == pytest.approx(np.quantile(p, 0.75, 0))


def test_new_rows_are_coded_as_the_fitted_ones(fit, mroz):
    rows = mroz.iloc[[700, 3]].astype({"stage": str}).drop(columns="inlf")
    pd.testing.assert_frame_equal(fit.predict(rows), fit.predict().loc[[700, 3]])


def test_a_new_level_is_refused(fit, mroz):
    with pytest.raises(bt.InputError, match="no level 'ancient' of 'stage'"):
        fit.predict(mroz.head(2).assign(stage="ancient"))


def test_a_constant_alone_has_no_effects(mroz):
    fit = bt.probit("inlf ~ 1", mroz, seed=1)
    assert fit.effects().empty
    assert "Intercept" in repr(fit)


def test_a_step_needs_the_random_walk(mroz):
    with pytest.raises(bt.InputError, match="method='random_walk'"):
        bt.logit("inlf ~ educ", mroz, step=0.5)
