"""With a constant effect the LATE must be right wherever 2SLS is, whatever the probit misses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayestreat as bt
from bayestreat.textbook import mte
from tests.models.mte.examples import fit, people
from tests.support.agreement import LIMIT

INDICES = {
    "logarithm": lambda x, z: 0.5 * x + 0.6 * np.log(z),
    "heteroskedastic": lambda x, z: (0.5 * x + 0.8 * np.log(z)) / np.exp(0.7 * x),
    "jump": lambda x, z: 0.5 * x + 1.2 * (z > 1.5) - 0.4,
    "product": lambda x, z: 0.3 * x + np.minimum(z, 3) * (0.6 + 0.3 * np.tanh(x)) - 0.7,
}


def constant_effect(rng, index, x, z):
    """The effect is 1, and the outcome's error has correlation 0.8 with resistance."""
    v = rng.normal(size=len(x))
    d = v < index
    y = x + d + 0.8 * v + 0.6 * rng.normal(size=len(x))
    return pd.DataFrame({"y": y, "d": d, "x": x, "z": z})


def skewed(shape, seed=0, n=20_000):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    z = rng.lognormal(size=n)
    return constant_effect(rng, INDICES[shape](x, z), x, z)


def court(seed=0, judges=100, cases=50):
    rng = np.random.default_rng(seed)
    judge = np.arange(judges * cases) % judges
    x = rng.normal(size=len(judge))
    leniency = np.linspace(-0.6, 0.6, judges)
    return constant_effect(rng, 0.5 * x + leniency[judge], x, judge)


@settings(max_examples=8)
@given(shape=st.sampled_from(list(INDICES)), seed=st.integers(0, 999))
def test_a_misspecified_probit_leaves_a_constant_effect_right(shape, seed):
    table = fit(skewed(shape, seed), x="x").effects()
    assert ((table["mean"] - 1).abs() < LIMIT * table["sd"]).all()
    assert table.loc["LATE", "sd"] < 0.1


def test_the_propensity_score_follows_a_curve_that_the_formula_lacks():
    data = skewed("logarithm")
    result = fit(data, x="x")
    truth = special.ndtr(INDICES["logarithm"](data["x"], data["z"]))
    assert (result.propensity() - truth).abs().mean() < 0.015
    assert "a curve in z" in " ".join(result.notes)


def test_a_probit_that_is_right_gains_nothing():
    result = fit(people())
    assert result._study.model.w.shape[1] == 4
    assert "gains" not in " ".join(result.notes)


def test_a_saved_fit_keeps_its_added_columns(tmp_path):
    result = fit(skewed("heteroskedastic", n=4000), x="x")
    result.save(tmp_path / "fit.zip")
    loaded = bt.load_fit(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(loaded.late("z", 0.5, 2), result.late("z", 0.5, 2))


def test_with_many_judges_a_cases_own_treatment_does_not_move_its_score():
    data = court()
    flipped = data.assign(d=data["d"] ^ (data.index == 0))
    before, after = (fit(rows, x="x", z="C(z)").propensity() for rows in (data, flipped))
    moved = (after - before).abs()
    assert moved[0] < 0.1 * moved[data["z"] == 0].median()


@pytest.mark.slow
def test_many_judges_leave_the_late_unbiased_where_2sls_is_not():
    errors = []
    for seed in range(12):
        with_few_cases = bt.mte("y ~ x", "d ~ x + C(z)", court(seed, 50, 150))
        late = with_few_cases.effects().loc["LATE", "mean"]
        errors.append([late - 1, with_few_cases.classical().loc["2SLS", "estimate"] - late])
    errors = pd.DataFrame(errors, columns=["ours", "2SLS less ours"])
    z_scores = errors.mean() / errors.sem()
    assert abs(z_scores["ours"]) < LIMIT < -z_scores["2SLS less ours"]


def test_the_corrected_integrals_ignore_a_small_error_in_the_score():
    """Their mean over the treatment is off by the error's square, and the plain ones' by itself."""
    p = 0.3
    r = np.zeros(1)
    truth = mte.integrals(special.ndtri([p]), r)

    def bias(error):
        index = special.ndtri([p + error])
        return np.abs(mte.corrected_integrals(index, r, np.array([p]))[1] - truth).max()

    assert bias(1e-4) == pytest.approx(4 * bias(5e-5), rel=0.01)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 999),
    curve=st.sampled_from([np.square, np.exp, np.cos]),
    instrument=st.sampled_from([np.positive, np.sign, np.round]),
)
def test_a_curved_control_that_predicts_the_instrument_is_not_selection(seed, curve, instrument):
    rng = np.random.default_rng(seed)
    x, w, noise = rng.normal(size=(3, 20_000))
    z = instrument(0.7 * w + noise)
    data = constant_effect(rng, 0.5 * x + 0.5 * z, x, z).assign(w=w)
    table = fit(data.assign(y=data["y"] + 0.5 * curve(w)), x="x + w").effects()
    assert ((table["mean"] - 1).abs() < LIMIT * table["sd"]).all()


def test_the_report_names_a_control_that_gained_curves():
    data = people().assign(w=np.random.default_rng(1).normal(size=3000))
    assert "gains curves" not in " ".join(fit(data, x="x + female + w").notes)
    assert "gains curves in 'w'" in " ".join(fit(data.eval("y = y + w**2"), x="x + w").notes)
