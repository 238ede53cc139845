"""The bounds against closed forms and a linear programme, and their limits against the truth."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import ndtr

import bayestreat as bt
from bayestreat.inputs.moves import contrast
from bayestreat.inputs.surveys import read_survey
from bayestreat.models.mte.bounds import bounds
from tests.models.mte.examples import fit, people, with_warnings
from tests.support.agreement import LIMIT

ESTIMATES = ["least", "greatest"]
seeds = st.integers(0, 999)


def experiment(seed, values=2, slope=-0.5, n=6000):
    rng = np.random.default_rng(seed)
    z, u = rng.integers(values, size=n), rng.random(n)
    d = u < np.linspace(0.25, 0.7, values)[z]
    y = rng.random(n) < 0.35 + d * (0.15 + slope * (u - 0.5))
    return pd.DataFrame({"y": y * 1.0, "d": d * 1, "z": z, "w": rng.uniform(0.5, 2, n)})


def unfitted(data, z="z", weights=None, cluster=None, **options):
    """All that the bounds need of a study with no controls, without the cost of a fit."""
    survey = read_survey("y ~ 1", f"d ~ {z}", data, None, weights, cluster, **options)
    rows = len(survey.count)
    model = SimpleNamespace(x=np.empty((rows, 0)), r=np.zeros(rows))
    return SimpleNamespace(survey=survey, model=model, move=contrast(survey.selection))


def holds(table, effect, truth):
    return table.loc[effect, "lower"] <= truth <= table.loc[effect, "upper"]


def manski(data, low, high):
    """The tightest over the instrument's values of each mean's worst-case bounds."""

    def mean(values):
        return (values * data["w"]).groupby(data["z"]).sum() / data.groupby("z")["w"].sum()

    y0, y1 = (
        np.array([(seen + low * unseen).max(), (seen + high * unseen).min()])
        for seen, unseen in (
            (mean(data["y"] * (data["d"] == j)), mean(data["d"] != j)) for j in (0, 1)
        )
    )
    y, p = np.average(data[["y", "d"]], axis=0, weights=data["w"])
    return [y1 - y0[::-1], (y - y0[::-1]) / p, (y1 - y) / (1 - p)]


@settings(max_examples=10)
@given(seed=seeds, values=st.integers(2, 3), low=st.floats(-3, 0), high=st.floats(1, 9))
def test_the_bounds_are_manskis(seed, values, low, high):
    data = experiment(seed, values)
    found = fit(data, x="1", z="C(z)", weights="w").bounds(low, high)
    np.testing.assert_allclose(found[ESTIMATES].iloc[:3], manski(data, low, high), atol=1e-9)


def test_the_vitamin_a_counts_give_balke_and_pearls_bounds():
    cells = [(0, 0, 0, 74), (0, 0, 1, 11514), (1, 0, 0, 34), (1, 0, 1, 2385)]
    cells += [(1, 1, 0, 12), (1, 1, 1, 9663)]
    data = pd.DataFrame(cells, columns=["z", "d", "y", "n"])
    found = bounds(unfitted(data, counts="n"), None, None, None)
    assert list(found) == ["lower", "upper", *ESTIMATES]
    assert found.loc["ATE", ESTIMATES].round(4).tolist() == [-0.1946, 0.0054]


@pytest.mark.parametrize("monotone", [None, "decreasing"])
@settings(max_examples=5)
@given(seed=seeds, values=st.integers(2, 4))
def test_counts_give_what_their_rows_do(monotone, seed, values):
    data = experiment(seed, values).drop(columns="w").astype({"z": "category"})
    cells = data.value_counts().rename("n").reset_index()
    by_rows = bounds(unfitted(data, "C(z)"), None, None, monotone)
    by_counts = bounds(unfitted(cells, "C(z)", counts="n"), None, None, monotone)
    pd.testing.assert_frame_equal(by_rows, by_counts, rtol=1e-8)


@pytest.mark.parametrize(
    "monotone",
    [
        {"mte": "decreasing"},
        {"mte": "increasing"},
        {"y0": "increasing"},
        {"y1": "decreasing"},
        {"y0": "increasing", "y1": "decreasing", "mte": "decreasing"},
    ],
)
def test_monotone_bounds_solve_the_linear_programme(monotone):
    """The unknowns are the means of Y_0, then of Y_1, for always-takers, compliers and the rest."""
    rng = np.random.default_rng(0)
    z, u = rng.integers(2, size=20_000), rng.random(20_000)
    d = u < 0.25 + 0.45 * z
    y = rng.random(20_000) < np.where(d, 0.8 - 0.4 * u, 0.2 + 0.4 * u)
    widths = np.diff([0, d[z == 0].mean(), d[z == 1].mean(), 1])
    taken = np.tri(2, 3)
    seen = np.vstack([np.kron([1, 0], widths * (1 - taken)), np.kron([0, 1], widths * taken)])
    totals = [(y & (d == arm))[z == value].mean() for arm in (0, 1) for value in (0, 1)]
    curves = {"y0": [1, 0], "y1": [0, 1], "mte": [-1, 1]}
    signs = {"increasing": -1, "decreasing": 1}
    steps = np.diff(np.eye(3), axis=0)
    rules = np.vstack([signs[way] * np.kron(curves[c], steps) for c, way in monotone.items()])
    ate = np.kron([-1, 1], widths)
    expected = [
        sign * linprog(sign * ate, rules, np.zeros(len(rules)), seen, totals, (0, 1)).fun
        for sign in (1, -1)
    ]
    found = bounds(unfitted({"y": y * 1, "d": d * 1, "z": z}), None, None, monotone)
    np.testing.assert_allclose(found.loc["ATE", ESTIMATES], expected, atol=1e-7)


def test_the_late_is_walds_and_its_limits_are_near_those_of_two_stage_least_squares():
    data = experiment(0)
    means = data.groupby("z").mean()
    rise = means["d"].diff()[1]
    wald = means["y"].diff()[1] / rise
    error = np.sqrt(((data["y"] - wald * data["d"]).groupby(data["z"]).sem() ** 2).sum()) / rise
    late = fit(data, x="1").bounds().loc["LATE"]
    np.testing.assert_allclose(late[ESTIMATES], wald)
    assert late["upper"] - late["lower"] == pytest.approx(2 * 1.96 * error, rel=0.01)


def test_one_sided_noncompliance_fixes_the_att():
    data = experiment(0).assign(d=lambda f: f["d"] * f["z"])
    expected = (data["y"].mean() - data.query("z == 0")["y"].mean()) / data["d"].mean()
    np.testing.assert_allclose(fit(data, x="1").bounds().loc["ATT", ESTIMATES], expected)


@pytest.mark.parametrize("monotone", [None, "decreasing"])
def test_slack_limits_leave_identified_effects_alone(monotone):
    controls = "inc + I(inc**2) + age + marr + fsize"
    result = with_warnings(bt.load("401k"), controls, "e401k", "nettfa", "p401k")[0]
    usual = result.bounds(monotone=monotone).loc[["ATT", "LATE"]]
    assert (usual["least"] == usual["greatest"]).all()
    for limit in (1.5e6, 1e9):
        found = result.bounds(-limit, limit, monotone=monotone)
        pd.testing.assert_frame_equal(found.loc[["ATT", "LATE"]], usual, rtol=1e-9)


@settings(max_examples=15)
@given(
    seed=seeds,
    n=st.sampled_from([150, 1500]),
    strength=st.sampled_from([0.0, 0.8]),
    z=st.sampled_from(["z", "offer", "C(judge)"]),
    monotone=st.sampled_from([None, "decreasing"]),
    options=st.sampled_from([{}, {"weights": "w", "cluster": "school"}]),
)
def test_the_columns_are_in_order_and_possible(seed, n, strength, z, monotone, options):
    data = people(n, seed, strength).assign(
        offer=lambda f: f["z"] > 0,
        judge=lambda f: pd.qcut(f["z"], 11 if n > 150 else 3, labels=False),
        school=np.arange(n) % 30,
        w=1 + np.arange(n) % 7,
    )
    study = with_warnings(data, z=z, draws=10, **options)[0]._study
    found = bounds(study, None, None, monotone)
    in_order = found[["lower", "least", "greatest", "upper"]].to_numpy()
    assert (np.diff(in_order) >= 0).all()
    assert np.abs(in_order).max() <= np.ptp(data["y"])
    wider = bounds(study, None, None, monotone, level=0.99)
    assert (wider["lower"] <= found["lower"]).all() and (wider["upper"] >= found["upper"]).all()


@pytest.mark.parametrize(
    ("values", "rise", "options"),
    [(2, 0.4, {"weights": "w"}), (2, 0.4, {"cluster": "school"}), (6, 0, {}), (40, 0, {})],
)
def test_the_limits_hold_a_truth_that_is_on_the_bound(values, rise, options):
    """Always-takers have Y_0 = 1 and never-takers Y_1 = 0. Any other outcome is a fair coin."""
    samples, level, n = 80, 0.9, 800
    rng = np.random.default_rng(0)
    low, high = (1 - rise) / 2, (1 + rise) / 2
    truth = high / 2 - low - (1 - low) / 2
    school = np.arange(n) % 40
    held = 0
    for _ in range(samples):
        z, u, coin = rng.integers(values, size=n), rng.random(n), rng.integers(2, size=n)
        if "cluster" in options:
            z, coin = school % 2, coin[school]
        data = {"y": coin, "d": u < np.where(z, high, low), "z": z, "school": school}
        study = unfitted(data | {"w": rng.lognormal(0, 0.7, n)}, "C(z)", **options)
        held += holds(bounds(study, None, None, None, level), "ATE", truth)
    miss = (1 - level) / 2  # only the lower limit can miss
    assert 1 - held / samples < miss + LIMIT * math.sqrt(miss * (1 - miss) / samples)


def test_judges_who_are_alike_do_not_narrow_the_bounds():
    """Ranked on their own cases, these judges would leave a width of about a half."""
    data = experiment(0).assign(z=np.arange(6000) % 250)
    ate = bounds(unfitted(data, "C(z)"), None, None, None).loc["ATE"]
    error = math.sqrt(2 * 0.25 / 750)  # of the difference in take-up between two of eight bins
    assert ate["greatest"] - ate["least"] > 1 - LIMIT * error


def test_a_null_instrument_leaves_the_late_anywhere():
    data = pd.DataFrame({"y": np.arange(800) % 3, "d": np.arange(800) // 2 % 2, "z": [0, 1] * 400})
    late = bounds(unfitted(data), None, None, None).loc["LATE"]
    assert late[["lower", "upper"]].tolist() == [-2, 2]


def test_a_judge_who_sat_only_early_is_not_extrapolated():
    rng = np.random.default_rng(0)
    t, u = rng.random((2, 20_000))
    judge = np.where(t < 0.3, rng.integers(3, size=20_000), rng.integers(2, size=20_000))
    d = u < np.array([0.3, 0.45, 0.9])[judge]
    gain = np.where(t < 0.3, 0.9, 0.0)
    data = {"y": (rng.random(20_000) < 0.05 + d * gain) * 1, "d": d, "t": t, "judge": judge}
    found = with_warnings(data, x="t", z="C(judge)", accept="misfit")[0].bounds()
    assert "LATE" not in found.index
    assert holds(found, "ATE", 0.27)
    assert found.loc["ATE", "greatest"] - found.loc["ATE", "least"] > 0.7


def test_a_direction_that_the_data_contradict_warns_and_is_not_assumed():
    result = fit(experiment(0, slope=-1), x="1")
    with pytest.warns(bt.FitWarning, match="contradict monotone=.*'y1' is increasing"):
        found = result.bounds(monotone={"y1": "increasing"})
    pd.testing.assert_frame_equal(found, result.bounds())


def test_an_instrument_that_the_data_contradict_is_refused_unless_accepted():
    data = experiment(0).assign(y=lambda f: f["y"].where(f["z"] == 0, 1 - f["d"]))
    with pytest.raises(bt.InputError, match=r"contradict the instruments.*0 to 1.*accept='misfit'"):
        bounds(unfitted(data), None, None, None)
    with pytest.warns(bt.FitWarning, match="contradict the instruments[^=]*$"):
        bounds(unfitted(data, accept="misfit"), None, None, None)


def test_a_continuous_instrument_is_binned_and_the_bounds_hold_the_truth():
    data = people(20_000)
    y0 = data["x"] + 0.3 * data["v"] > 0
    y1 = data["x"] - data["v"] > -0.7
    found = fit(data.assign(y=np.where(data["d"], y1, y0))).bounds()
    assert list(found.index) == ["ATE", "ATT", "ATUT"]
    least, greatest = found.loc["ATE", ESTIMATES]
    assert least < y1.mean() - y0.mean() < greatest < least + 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"upper": 0.5}, "must enclose 'y', which runs from 0 to 1; not upper=0.5. "),
        ({"lower": -np.inf}, "finite"),
        ({"monotone": True}, "monotone must be"),
        ({"monotone": "up"}, "'increasing', 'decreasing'"),
        ({"monotone": {"tau": "increasing"}}, "'y0', 'y1', 'mte'"),
        ({"level": 95}, "level"),
    ],
)
def test_refusals(options, message):
    arguments = {"lower": None, "upper": None, "monotone": None} | options
    with pytest.raises(bt.InputError, match=message):
        bounds(unfitted(experiment(0)), **arguments)


@pytest.mark.parametrize("discrete", [True, False])
def test_monotone_means_given_the_controls(discrete):
    """Every MTE falls, but x raises take-up and cuts gains, so always-takers gain least."""
    rng = np.random.default_rng(0)
    (x, u), z = rng.random((2, 100_000)), rng.integers(2, size=100_000)
    x = x.round() if discrete else x
    d, gain = u < ndtr(2 * x + 0.8 * z - 1.4), 2.2 - 2 * x - 0.8 * u
    data = {"y": 0.2 * rng.normal(size=100_000) + d * gain, "d": d, "x": x, "z": z}
    result = fit(data, x="x")
    found = result.bounds(monotone="decreasing")
    for name, truth in {"ATE": gain.mean(), "ATT": gain[d].mean(), "ATUT": gain[~d].mean()}.items():
        assert found.loc[name, "least"] < truth < found.loc[name, "greatest"]
    assert found.loc["ATUT", "upper"] < result.bounds().loc["ATUT", "greatest"]
