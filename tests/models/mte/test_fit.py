"""What `mte` takes, reports, warns of and refuses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from tests.models.mte.examples import fit, people, with_warnings
from tests.support.agreement import assert_moments
from tests.support.answers import fit_warnings

OUTCOMES = {
    "continuous": lambda y: y,
    "binary": lambda y: y > 2,
    "skewed": lambda y: np.exp(y / 2),
    "mostly zero": lambda y: (y - 3).clip(lower=0),
}
INSTRUMENTS = ["z", "I(z > 0)", "arm", "z + noise", "z + z:x", "bs(z, df=4)", "offer"]
CONTROLS = ["1", "x", "x + region", "x * female + I(x**2)"]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    outcome=st.sampled_from(list(OUTCOMES)),
    z=st.sampled_from(INSTRUMENTS),
    x=st.sampled_from(CONTROLS),
    options=st.sampled_from([{}, {"weights": "w"}, {"cluster": "school", "weights": "w"}]),
)
def test_any_design_gives_effects_that_add_up(seed, outcome, z, x, options):
    data, rng = people(800, seed), np.random.default_rng([seed, 1])
    data = data.assign(
        y=OUTCOMES[outcome](data["y"] + 2 * rng.normal(size=800)),
        arm=pd.cut(data["z"], [-9, -0.5, 0.5, 9], labels=["c", "a", "b"]).astype(str),
        noise=rng.normal(size=800),
        offer=(data["z"] > -0.5) | (data["d"] == 1),
        region=rng.choice(list("nsew"), 800),
        school=rng.integers(80, size=800),
        w=rng.uniform(0.2, 3, 800),
    )
    # Where x is no control, z:x is an invalid instrument.
    result = with_warnings(data, x, z, draws=10, accept="misfit", **options)[0]
    table, parts = result.effects(), result.uncertainty()
    assert np.isfinite(table).all(axis=None)
    with fit_warnings():
        free, falling = result.bounds(), result.bounds(monotone="decreasing")
    assert np.isfinite(free).all(axis=None) and list(falling.index) == list(free.index)
    np.testing.assert_allclose(parts["total"], table["sd"], rtol=1e-6)
    np.testing.assert_allclose((parts.iloc[:, 1:4] ** 2).sum(axis=1), table["sd"] ** 2, rtol=1e-6)
    np.testing.assert_allclose(result.late().loc["LATE"], table.loc["LATE"], rtol=1e-6, atol=1e-9)
    if outcome == "binary":  # limits apply group by group, so they need not add up exactly
        assert table.abs().max(axis=None) <= 1
        return
    everybody, nobody = (result.policy(shift).loc["per head", "mean"] for shift in (1, -1))
    assert everybody - nobody == pytest.approx(table.loc["ATE", "mean"], rel=1e-5)
    np.testing.assert_allclose(result.average(0, 1), table.loc["ATE"], rtol=1e-6, atol=1e-9)


def test_the_report_says_which_late_it_means():
    data = people().assign(arm=lambda f: pd.cut(f["z"], [-9, -0.5, 0.5, 9], labels=list("cab")))
    data["arm"] = data["arm"].astype(str)
    assert "switch when arm moves from 'c' to 'b'" in " ".join(repr(fit(data, z="arm")).split())
    low, high = data["z"].quantile(0.25, "lower"), data["z"].quantile(0.75, "higher")
    assert f"z moves from {low:.4g} to {high:.4g}" in fit(data).notes[0]


def test_draws_follow_the_exact_posterior():
    result = fit(people())
    for name, (mean, sd, *_) in result.effects().iterrows():
        assert_moments(result.effect_draws[name], mean, sd, name)


def test_treating_everybody_is_the_atut_and_nobody_the_att():
    result = fit(people())
    for shift, name in ((1, "ATUT"), (-1, "ATT"), (np.zeros_like, "ATT")):
        np.testing.assert_allclose(result.policy(shift).iloc[0], result.effects().loc[name], 1e-4)
    with pytest.raises(bt.InputError, match="unchanged"):
        result.policy(0)


def test_the_scale_of_weights_and_rows_of_weight_zero_change_nothing():
    data = people().assign(w=np.arange(3000) % 4)
    first, second = (
        fit(data, weights="w"),
        fit(data.query("w > 0").eval("w = 1e6 * w"), weights="w"),
    )
    pd.testing.assert_frame_equal(first.effects(), second.effects())
    assert first.rows.used == 2250
    assert "750 rows of weight zero" in repr(first)


def test_a_control_may_also_be_the_cluster_or_the_weight():
    data = people().assign(site=np.arange(3000) % 40, w=np.arange(3000) % 7 + 1)
    data, x = data.assign(g=data["site"], copy=data["w"]), "x + female + w + C(site)"
    same, apart = (
        fit(data, x=x, weights="w", cluster="site"),
        fit(data, x=x, weights="copy", cluster="g"),
    )
    pd.testing.assert_frame_equal(same.effects(), apart.effects())
    # Each site's own constant absorbs its residuals, which must not make the levels look exact.
    assert same.summary().loc["y0:mean", "sd"] > data["y"].sem() / 2


def test_a_row_without_its_weight_or_cluster_is_dropped_and_counted():
    data = people().assign(w=[np.nan] + [1] * 2999, g=[*map(str, range(2999)), None])
    assert (
        str(fit(data, weights="w", cluster="g").rows) == "2,998 rows (2 dropped for missing values)"
    )


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (people(), {}, set()),
        (people(strength=0.02), {}, {"Weak instrument"}),
        (people(40_000, strength=0.12), {"z": "I(z > 0)"}, set()),
        (people().eval("d = d * (z > 0)"), {"z": "I(z > 0)"}, set()),
        (people().assign(g=np.arange(3000) % 12), {"cluster": "g"}, {"Few clusters"}),
        (people().assign(g=np.arange(3000).clip(max=200)), {"cluster": "g"}, {"Few clusters"}),
        (people(), {"prior": bt.Hyper(scale=0.001)}, {"The moments"}),
    ],
)
def test_warnings(data, options, expected):
    assert with_warnings(data, **options)[1] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z": "x"}, "needs an instrument"),
        ({"weights": "x"}, "cannot be negative"),
        ({"weights": "zero"}, "zero in every"),
        ({"weights": "text"}, "not numeric"),
        ({"weights": np.ones(3000)}, "by its name"),
        ({"cluster": "schol"}, "no column 'schol'"),
        ({"cluster": "blank"}, "'blank' has no values"),
        ({"cluster": "female"}, "2 clusters"),
        ({"prior": bt.NormalPrior()}, "must be a MTEPrior"),
        ({"counts": "x"}, "whole number|negative"),
        ({"limits": (0, 1)}, "limits"),
        ({"limits": (3, -3)}, "limits"),
        ({"limits": 1}, "limits"),
        ({"kernel": "matern"}, "kernel must be one of"),
        ({"kernel": "polynomial", "degree": 20}, "at most 13"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bt.InputError, match=message):
        fit(people().assign(zero=0, text="a", blank=None), **options)


def test_the_other_models_point_here():
    data = people()
    with pytest.raises(bt.InputError, match=r"bt\.mte"):
        bt.gp_mte("y", "d", "female", data, covariates="x")
    for y in ("I(y > 2)", "np.maximum(y, 0)"):
        with pytest.warns(bt.FitWarning, match=r"bt\.mte"):
            bt.heckman(f"{y} ~ x", "d ~ x + z", data)
    with pytest.raises(bt.InputError, match=r"bt\.mte"):
        bt.roy_joint("y ~ x + female", "d ~ x + z", data, seed=1)


def test_clustering_on_a_useless_instrument_does_not_make_it_strong():
    data = people(strength=0).assign(judge=np.arange(3000) % 100)
    plain, warned = with_warnings(data, z="C(judge)")
    clustered, warned_too = with_warnings(data, z="C(judge)", cluster="judge")
    assert "Weak instrument" in warned & warned_too
    shares = [f.late().loc["compliers", "sd"] for f in (plain, clustered)]
    assert shares[1] == pytest.approx(shares[0], rel=0.3)


def test_an_instrument_given_to_three_clusters_of_many_warns():
    data = people().assign(g=lambda f: f["z"].rank().astype(int) // 60)
    assert "Few clusters" in with_warnings(data, z="I(g > 46)", cluster="g")[1]


@pytest.mark.parametrize(
    "formulas",
    [
        ("y ~ x * female", "d ~ x + arm"),
        ("y ~ x * female", "d ~ arm"),
        ("y ~ 0 + x * female", "d ~ 0 + arm + x * female"),
    ],
)
def test_the_probit_has_every_control_and_both_equations_a_constant(formulas):
    data = people().assign(
        arm=lambda f: np.digitize(f["z"], [-1, 1]).astype(str).astype(object) + "a"
    )
    expected = fit(data, x="x * female", z="arm")
    found = bt.mte(*formulas, data)
    pd.testing.assert_frame_equal(found.effects(), expected.effects())
    pd.testing.assert_frame_equal(found.classical(), expected.classical())
    assert found.diagnostics == pytest.approx(expected.diagnostics)
    assert ("The probit also has" in repr(found)) == ("female" not in formulas[1])


@pytest.mark.parametrize("term", ["z > 1", "z < -1"])
def test_a_threshold_in_the_formula_is_the_same_as_one_in_the_data(term):
    data = people().eval(f"offer = {term}").eval("d = d * offer")
    written, stored = (with_warnings(data, z=z)[0].effects() for z in (f"I({term})", "offer"))
    pd.testing.assert_frame_equal(written, stored, rtol=1e-4)


def test_a_policys_values_go_by_position():
    data = people().sort_values("x")
    result, new = fit(data), data["z"] + (data["x"] > 0)
    pd.testing.assert_frame_equal(result.policy_effect(to=new), result.policy_effect(to=new.array))
    with pytest.raises(bt.InputError, match="each of the 3,000 rows"):
        result.policy_effect(to=[1, 2])
    with pytest.raises(bt.InputError, match="a number for each propensity"):
        result.policy(lambda p: p[:3])


def test_a_move_that_shifts_nobody_has_no_late():
    found = fit(people()).late(low=50, high=60, accept="extrapolation")
    assert found.loc["LATE"].isna().all()
    np.testing.assert_allclose(found.loc["compliers"], 0, atol=1e-12)


def test_an_outcome_without_noise_gives_its_effect():
    late = fit(people().eval("y = x + d")).effects().loc["LATE"]
    assert abs(late["mean"] - 1) < 4 * late["sd"] < 0.1


def test_only_fits_of_the_same_moments_can_be_compared():
    data = people().assign(g=np.arange(3000) // 2)
    assert bt.compare([fit(data), fit(data, kernel="heckit")])[
        "probability"
    ].sum() == pytest.approx(1)
    with pytest.raises(bt.InputError, match="different data"):
        bt.compare([fit(data), fit(data, cluster="g")])
