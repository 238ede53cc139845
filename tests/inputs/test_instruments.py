"""An instrument is what the treatment's design spans and the outcome's does not."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.inputs.selection import read_selection
from tests.support.catalogue import WITH_OUTCOMES, fit, numbers, people, quietly

TWO_EQUATIONS = ["heckman", "roy_joint", "roy_marginal", "roy_panel", "mte"]
every_model = pytest.mark.parametrize("model", TWO_EQUATIONS)


def towns(seed=0, n=1500):
    """The effect is 1. Being urban raises take-up and the outcome, and ``noise`` does neither."""
    rng = np.random.default_rng(seed)
    x, r, v = rng.normal(size=(3, n))
    noise, z, urban = rng.integers(2, size=(3, n))
    d = 1 * (-1.5 + 0.3 * x + 1.3 * urban + 0.8 * z + 1.2 * (r > 0) + v > 0)
    units = pd.DataFrame({"id": range(n), "x": x, "r": r, "z": z, "noise": noise, "d": d})
    units["g"] = np.where(urban, "urban", "rural")
    units["y"] = x + 0.5 * r + urban + d + 0.5 * v + 0.5 * rng.normal(size=n)
    return units.assign(above=1 * (r > 0), urban=urban, t=1)


def run(model, outcome, treatment, data=None, **options):
    data = towns() if data is None else data
    if model == "roy_panel":
        later = data.assign(t=2, y=data["y"] + np.random.default_rng(1).normal(size=len(data)))
        data = pd.concat([data, later], ignore_index=True)
        options |= {"unit": "id", "time": "t", "restricted": True}
    return quietly(model, outcome, treatment, data, **options)


def reported_f(result):
    report = " ".join(repr(result).split())
    return float(re.search(r"F = ([\d,]+\.\d)", report)[1].replace(",", ""))


def f_by_hand(d, controls, instruments):
    """The effective F, from orthonormal instruments."""
    controls = np.column_stack([np.ones(len(d)), *controls]).astype(float)
    both = np.column_stack([d, *instruments]).astype(float)
    left = both - controls @ np.linalg.lstsq(controls, both)[0]
    z = np.linalg.qr(left[:, 1:])[0]
    slopes = left[:, 0] @ z
    errors = left[:, 0] - z @ slopes
    return slopes @ slopes / (errors**2 @ z**2).sum()


@every_model
@pytest.mark.parametrize(
    "terms", ["g:noise", "C(g):C(noise)", "g*noise", "noise + I(noise*(g == 'urban'))"]
)
def test_a_controls_own_term_is_no_instrument_however_the_product_is_spelt(model, terms):
    data = towns()
    instruments = [data["noise"], data["noise"] * data["urban"]]
    expected = f_by_hand(data["d"], [data["x"], data["urban"]], instruments)
    assert expected < 10
    result = run(model, "y ~ x + g", f"d ~ x + {terms}")
    assert reported_f(result) == pytest.approx(expected, abs=0.051)
    assert "Weak instrument" in repr(result)


@pytest.mark.parametrize("model", ["heckman", "mte"])
def test_a_product_without_the_controls_own_term_gives_the_answer_with_it(model):
    short, full = (run(model, "y ~ x + g", f"d ~ x + {terms}") for terms in ("g:z", "g*z"))
    np.testing.assert_allclose(numbers(short), numbers(full), rtol=1e-5)
    pd.testing.assert_frame_equal(short.classical(), full.classical())


@every_model
def test_the_f_is_given_a_control_that_only_the_outcome_has(model):
    data = towns().assign(proxy=lambda rows: rows["urban"] + rows["noise"] / 4)
    expected = f_by_hand(data["d"], [data["urban"]], [data["proxy"]])
    result = run(model, "y ~ urban", "d ~ proxy", data)
    assert reported_f(result) == pytest.approx(expected, abs=0.051)
    assert result.diagnostics["first_stage_f"] == pytest.approx(expected)


DISCONTINUITIES = [
    ("r", "r + I(r > 0)", "r", "r + above"),
    ("r", "r + C(r >= 0)", "r", "r + above"),
    ("r", "r + sign(r)", "r", "r + above"),
    ("r", "r + ifelse(r > 0, 'over', 'below')", "r", "r + above"),
    ("r", "r * I(r > 0)", "r", "r * above"),
    ("r + r:above", "r * above", "r + kink", "r + kink + above"),
    ("r + r:I(r > 0)", "r * I(r > 0)", "r + kink", "r + kink + above"),
    ("r + pmax(r, 0)", "r + pmax(r, 0) + (r > 0)", "r + kink", "r + kink + above"),
]


@pytest.mark.parametrize("model", ["heckman", "mte"])
@pytest.mark.parametrize(("x", "w", "plain_x", "plain_w"), DISCONTINUITIES)
def test_a_jump_is_an_instrument_as_its_ready_made_column_is(model, x, w, plain_x, plain_w):
    data = towns().assign(kink=lambda rows: rows["r"] * rows["above"])
    written = run(model, f"y ~ {x}", f"d ~ {w}", data)
    plain = run(model, f"y ~ {plain_x}", f"d ~ {plain_w}", data)
    np.testing.assert_allclose(numbers(written), numbers(plain), rtol=1e-4)
    pd.testing.assert_frame_equal(written.classical(), plain.classical())
    assert reported_f(written) == reported_f(plain)


@every_model
def test_every_model_takes_a_discontinuity_and_keeps_it_when_stored(model, tmp_path):
    data = towns()
    result = run(model, "y ~ r", "d ~ r + I(r > 0)")
    expected = f_by_hand(data["d"], [data["r"]], [data["above"]])
    assert reported_f(result) == pytest.approx(expected, abs=0.051)
    assert "I(r > 0) moves from 0 to 1" in " ".join(repr(result).split())
    result.save(tmp_path / "fit.zip")
    for copy in (bt.load_fit(tmp_path / "fit.zip"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(copy.effects(), result.effects())
        if hasattr(result, "late"):
            pd.testing.assert_frame_equal(copy.late(), result.late("I(r > 0)", 0, 1))


def test_a_discontinuity_gives_the_true_effect_and_its_bounds():
    result = run("mte", "y ~ x + g + r + r:above", "d ~ x + g + r*above", towns(n=20_000))
    late = result.effects().loc["LATE"]
    assert abs(late["mean"] - 1) < 4 * late["sd"] < 0.8
    assert result.bounds().loc["ATE", "lower"] < 1 < result.bounds().loc["ATE", "upper"]


CURVES = ["I(x**2)", "bs(x, df=5)", "abs(x)", "x:r", "x:I(x > 0)", "square", "exponential", "twice"]


@pytest.mark.parametrize("curve", CURVES)
def test_a_curve_in_a_control_is_no_instrument(curve):
    data = towns().eval("square = x**2\nexponential = exp(x)\ntwice = 2 * x - r")
    terms = curve if curve.startswith(("bs", "twice")) else f"x + r + {curve}"
    assert read_selection("y ~ x + r", f"d ~ {terms}", data).instruments.names == ()
    assert read_selection("y ~ x + r", f"d ~ {terms} + z", data).instruments.names == ("z",)
    with pytest.raises(bt.InputError, match=r"needs an instrument.*follows from the controls"):
        bt.mte("y ~ x + r", f"d ~ {terms}", data)


@pytest.mark.parametrize("terms", ["urban:above", "C(pd.qcut(x, 4))", "I(x > 1)"])
def test_discrete_terms_in_the_controls_are_instruments_only_if_nothing_else_is(terms):
    controls = "x + urban + above"
    alone, beside = (
        read_selection(f"y ~ {controls}", f"d ~ {controls} + {terms}{more}", towns())
        for more in ("", " + z")
    )
    assert len(alone.instruments.names) == 1
    assert beside.instruments.names == ("z",)


def test_a_threshold_beside_an_instrument_may_move_the_outcome_too():
    data = towns(n=20_000).eval("y = y + 2 * above")
    result = run("mte", "y ~ x + g + r", "d ~ x + g + r + I(r > 0) + z", data)
    late = result.effects().loc["LATE"]
    assert abs(late["mean"] - 1) < 4 * late["sd"] < 0.8
    assert "I(r > 0) is taken as a control" in " ".join(result.notes)


@pytest.mark.parametrize("model", ["heckman", "mte"])
@pytest.mark.parametrize(("controls", "terms"), [("urban", "g:z"), ("g + g:x", "g:x + g:z")])
def test_a_control_is_known_by_its_span_in_a_product(model, controls, terms):
    short = run(model, f"y ~ x + {controls}", f"d ~ x + {terms}")
    full = run(model, f"y ~ x + {controls}", f"d ~ x + g + {terms}")
    np.testing.assert_allclose(numbers(short), numbers(full), rtol=1e-5)
    assert all("when z moves" in " ".join(result.notes) for result in (short, full))


def test_mte_adds_whatever_part_of_the_controls_the_treatment_formula_lacks(tmp_path):
    data = towns().assign(k=lambda rows: rows["id"] % 4)
    short = run("mte", "y ~ C(k) + poly(x, 2)", "d ~ k + x + z", data)
    full = run("mte", "y ~ C(k) + poly(x, 2)", "d ~ C(k) + poly(x, 2) + z", data)
    np.testing.assert_allclose(numbers(short), numbers(full), rtol=1e-5)
    short.save(tmp_path / "fit.zip")
    loaded = bt.load_fit(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(loaded.policy_effect(to=1), short.policy_effect(to=1))


TERMS = ["x", "r", "g", "x:g", "I(x**2)", "z", "z:g", "C(z):C(g)", "noise:x"]


@settings(max_examples=40)
@given(
    controls=st.lists(st.sampled_from(TERMS[:5]), min_size=1, unique=True),
    terms=st.lists(st.sampled_from(TERMS[:4] + TERMS[5:6] + TERMS[7:]), min_size=1, unique=True),
)
def test_the_instruments_and_the_controls_span_both_designs_and_do_not_overlap(controls, terms):
    if ("z" in terms and "C(z):C(g)" in terms) or {"g", "C(z):C(g)"} <= {*terms}:
        terms.remove("C(z):C(g)")  # formulaic takes z and C(z) for two things
    found = read_selection(f"y ~ {'+'.join(controls)}", f"d ~ {'+'.join(terms)}", towns(n=300))
    excluded = set(found.w.frame) - set(found.x.frame)
    assert set(found.instruments.names) == excluded or not excluded
    if found.instruments.names:
        z = found.first_stage().z
        rest = np.delete(found.w.matrix, found.instruments.columns, axis=1)
        given = np.hstack([found.x.matrix, rest])
        np.testing.assert_allclose(z.T @ given, 0, atol=1e-9)
        rank = np.linalg.matrix_rank
        assert z.shape[1] == rank(np.hstack([given, found.w.matrix])) - rank(given)


@every_model
@pytest.mark.parametrize(
    ("outcome", "treatment", "cause"),
    [
        ("log(wage) ~ x", "d ~ x + z + wage", "'wage' is modelled, through log"),
        ("log(wage) ~ x + sqrt(wage)", "d ~ x + z", "'wage' is modelled, through log"),
        ("y ~ x + hours", "I(hours > 0) ~ x + z", "'hours' is modelled, through"),
        ("I(y - r) ~ x", "d ~ x + z + r", "'r' is part of the outcome"),
        ("y ~ x", "d ~ x + z + wage", "'wage' puts the rows in just the order"),
        ("y ~ x + rounded", "d ~ x + rounded + z", "'rounded' puts the rows in just the order"),
        ("high ~ x", "d ~ x + z + wage", "'wage' puts the rows in just the order"),
    ],
)
def test_a_response_on_a_right_side_is_refused(model, outcome, treatment, cause):
    data = towns().eval("wage = exp(y / 3)\nhours = d * (id + 1)\nhigh = y > 1")
    data["rounded"] = data["wage"].round(1)
    with pytest.raises(bt.InputError, match=cause):
        run(model, outcome, treatment, data)


def test_a_probits_own_response_is_refused_and_a_change_score_keeps_its_baseline():
    with pytest.raises(bt.InputError, match="'wage' puts the rows"):
        bt.gp_mte("y", "d", "wage", towns().eval("wage = exp(y / 3)"), bins=4)
    with pytest.raises(bt.InputError, match="'y' is modelled"):
        bt.probit("I(y > 1) ~ x + y", towns())
    change, level = (run("heckman", f"{y} ~ r", "d ~ r + z") for y in ("I(y - r)", "y"))
    np.testing.assert_allclose(numbers(change), numbers(level))


COPIES = {
    "itself": lambda rows: rows["d"],
    "reversed": lambda rows: 1 - rows["d"],
    "words": lambda rows: np.where(rows["d"], "in", "out"),
    "a dose": lambda rows: rows["d"] * (1 + rows["id"] % 3),
}


@pytest.mark.parametrize("model", WITH_OUTCOMES)
@pytest.mark.parametrize("copy", COPIES)
def test_an_instrument_that_reproduces_the_treatment_is_refused(model, copy):
    terms = "enrolled" if model == "gp_mte" else "z + enrolled"
    with pytest.raises(bt.InputError, match=r"'enrolled' reproduces.*accept='compliance'"):
        fit(model, people().assign(enrolled=COPIES[copy]), z=terms)


@every_model
def test_so_are_a_sharp_discontinuity_and_two_instruments_that_add_up_to_it(model):
    data = towns().eval("rest = d - noise")
    with pytest.raises(bt.InputError, match=r"'I\(r > 0\)' reproduces"):
        run(model, "y ~ r", "above ~ r + I(r > 0)", data)
    with pytest.raises(bt.InputError, match="'noise', 'rest' reproduces"):
        run(model, "y ~ x", "d ~ x + noise + rest", data)


@pytest.mark.parametrize("model", ["mte", "roy_joint", "roy_marginal"])
def test_a_move_beyond_the_instruments_range_is_refused_unless_accepted(model):
    result = run(model, "y ~ x", "d ~ x + z + r", accept="misfit")
    beyond = [
        lambda fit, **accept: fit.late("z", 1, 2, **accept),
        lambda fit, **accept: fit.late("r", low=-9, **accept),
        lambda fit, **accept: fit.policy_effect("z", shift=1, **accept),
        lambda fit, **accept: fit.policy_effect("r", to=5, **accept),
        lambda fit, **accept: fit.policy_effect("r", to=np.r_[99, np.zeros(1499)], **accept),
        lambda fit, **accept: fit.policy_effect("r", to=towns()["r"] + 4, **accept),
    ]
    accepting = run(model, "y ~ x", "d ~ x + z + r", accept=["misfit", "extrapolation"])
    for ask in beyond:
        with pytest.raises(bt.InputError, match=r"runs from.*accept='extrapolation'"):
            ask(result)
        pd.testing.assert_frame_equal(ask(result, accept="extrapolation"), ask(accepting))
    assert result.policy_effect("r", shift=0.5).loc["take-up", "mean"] > 0
