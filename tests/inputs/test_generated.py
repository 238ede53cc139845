"""Generated formulas and frames give a fit or an InputError, whatever their order and units."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.inputs.matrices.spans import residuals
from bayestreat.inputs.selection import read_selection
from bayestreat.models.panel.effects import Effects
from bayestreat.models.panel.posterior import Posterior
from tests.support.catalogue import MODELS, WITH_FORMULAS, fit, heard, people

SOUND = ["x", "w", "g", "C(k)", "factor(k)", "I(x^2)", "log(w)", "f", "poly(w, 2)", "(x > 0)"]
ODD = [
    *("i.k", "c.x", ".", "0", "1", "2", "d", "y", "z", "nope", "`a b`", "'g'", "log(x)", "sqrt(g)"),
    *("C(w)", "I(g + 1)", "I(x[1])", "offset(w)", "x.mean()", "np.ones(3)", "bs(f, df=9)", "{x}"),
    *("I(k %in% c(1, 2))", "C(g, levels=3)", "Q(x)", "lag(x)", "poly(f, 3)", "I(None)", "k.cat"),
]
COLUMNS = {
    "x": lambda data: data["x"],
    "g": lambda data: data["g"] == "q",
    "factor(k)": lambda data: np.column_stack([data["k"] == 1, data["k"] == 2]),
    "I(x^2)": lambda data: data["x"] ** 2,
    "log(w)": lambda data: np.log(data["w"]),
    "poly(w, 2)": lambda data: np.column_stack([data["w"], data["w"] ** 2]),
    "(x > 0)": lambda data: data["x"] > 0,
    "x:w": lambda data: data["x"] * data["w"],
    "pmax(x, w, 3)": lambda data: data[["x", "w"]].max(axis="columns").clip(lower=3),
    "I(!f)": lambda data: ~data["f"],
}
SIGNS = [" + ", " + ", " + ", "*", ":", " - ", "/", "^", "#", " | ", " ", ", ", " ~ ", " %in% "]


def joined(parts, signs):
    pair = lambda inner: st.tuples(inner, st.sampled_from(signs), inner).map("".join)  # noqa: E731
    grow = lambda inner: pair(inner) | pair(inner).map("({})".format)  # noqa: E731
    return st.recursive(st.sampled_from(parts), grow, max_leaves=4)


any_terms = joined(SOUND * 2 + ODD, SIGNS)


def frame(seed=0):
    data = people(200, seed)
    rng = np.random.default_rng(seed)
    k, w = rng.integers(3, size=200)[data["id"]], rng.uniform(1, 9, 200)[data["id"]]
    return data.assign(k=k, g=np.array(["p", "q"])[data["id"] % 2], w=w, f=data["id"] % 3 == 0)


DAMAGE = {
    "blank": lambda v: v.where(v.index % 7 > 0),
    "empty": lambda v: v.where(v.index < 0),
    "constant": lambda v: v.iloc[0],
    "text": lambda v: v.astype(str),
    "category": lambda v: v.astype("category"),
    "mixed": lambda v: v.astype(object).where(v.index != 3, "n/a"),
    "dates among numbers": lambda v: v.astype(object).where(v.index != 3, pd.Timestamp(2020, 1, 1)),
    "code": lambda v: v.astype(object).where(v.index > 3, 999999).infer_objects(),
    "huge": lambda v: v.index * 1e200,
    "tiny": lambda v: v.index * 1e-200,
    "dates": lambda v: pd.to_datetime(v.index % 5, unit="D"),
    "durations": lambda v: pd.to_timedelta(v.index % 5, unit="D"),
    "intervals": lambda v: pd.cut(v.index, 3),
    "lists": lambda v: [[cell] for cell in v],
    "bytes": lambda v: [str(cell).encode() for cell in v],
    "complex": lambda v: v.index * 1j,
    "arrow": lambda v: v.convert_dtypes(dtype_backend="pyarrow").where(v.index != 5),
    "sparse": lambda v: pd.arrays.SparseArray(v.to_numpy()),
}
damages = st.dictionaries(
    st.sampled_from([*"ydxzgkw", "id", "t"]), st.sampled_from([*DAMAGE]), max_size=2
)


def fits_or_refuses(model, data, **options):
    before = data.copy()
    try:
        result, _ = heard(model, data, **options)
        assert "rows" in repr(result)
        assert np.isfinite(result.summary()["mean"]).all()
    except bt.InputError as error:
        assert "X_" not in str(error)  # no stand-in is shown
    pd.testing.assert_frame_equal(data, before)


@settings(max_examples=300)
@given(any_terms | st.text("xwkgCI()[]{}`'\"+-*:^~.,#|%$!=<\\ 012\n", max_size=10), st.booleans())
def test_any_formula_is_read_or_refused(terms, left):
    try:
        found = read_selection(f"{terms} ~ x" if left else f"y ~ {terms}", "d ~ x + z", frame())
        assert np.isfinite(found.x.matrix).all() and np.isfinite(found.y).all()
    except bt.InputError as error:
        assert "X_" not in str(error)


@settings(max_examples=60)
@given(st.lists(st.sampled_from([*COLUMNS]), min_size=1, max_size=4, unique=True), st.booleans())
def test_a_sound_formula_is_never_refused_and_has_its_columns(terms, in_outcome):
    data = frame()
    right = " + ".join(terms)
    if in_outcome:
        design = read_selection(f"y ~ {right}", "d ~ z", data).x
    else:
        design = read_selection("y ~ 1", f"d ~ {right}", data).w
    expected = np.column_stack([np.ones(400), *(COLUMNS[term](data) for term in terms)])
    assert design.matrix.shape == expected.shape
    np.testing.assert_allclose(residuals(expected.astype(float), design.matrix), 0, atol=1e-8)


def crash(*arguments):
    return 1 / 0


def crash_with_a_value_error(*arguments):
    return int("a bug of ours")


@pytest.mark.parametrize("bug", [crash, crash_with_a_value_error])
@pytest.mark.parametrize(
    "place",
    [
        "terms.names.hide",
        "terms.spellings.python",
        "terms.formulas._response",
        "terms.scope._callers_names",
        "terms.algebra._check_product",
        "rows.evaluation._operand",
        "matrices.coding._for_formulaic",
    ],
)
def test_both_properties_fail_with_a_crash_planted_in_the_parser(place, bug, monkeypatch):
    monkeypatch.setattr(f"bayestreat.inputs.{place}", bug)
    for check, arguments in (
        (test_any_formula_is_read_or_refused, ("x:log(w)", False)),
        (test_a_sound_formula_is_never_refused_and_has_its_columns, (["x:w", "log(w)"], True)),
    ):
        with pytest.raises((ZeroDivisionError, ValueError)) as caught:
            check.hypothesis.inner_test(*arguments)
        assert not isinstance(caught.value, bt.InputError)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=40)
@given(
    terms=joined(SOUND, SIGNS[:5]) | any_terms,
    damage=damages,
    rows=st.sampled_from([400, 400, 30, 3]),
)
def test_any_frame_is_fitted_or_refused(model, terms, damage, rows):
    data = frame().head(rows)
    data = data.assign(**{name: DAMAGE[kind](data[name]) for name, kind in damage.items()})
    options = {"covariates": ["g", "k"][: len(terms) % 3]} if model == "gp_mte" else {"x": terms}
    fits_or_refuses(model, data, **options)


def whole_fit(model, data, terms):
    """A whole run, since a short chain's draws depend on the order of the rows."""
    options = {"covariates": "g"} if model == "gp_mte" else {"x": " + ".join(terms)}
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always", bt.FitWarning)
        return fit(model, data, **options)


def shuffled_and_rescaled(data, factors, seed):
    rng = np.random.default_rng(seed)
    other = data.assign(**{name: data[name] * factor for name, factor in factors.items()})
    return other.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)


rewritings = given(
    terms=st.lists(st.sampled_from([*SOUND, "x:g"]), min_size=1, max_size=3, unique=True),
    seed=st.integers(0, 2**32),
    units=st.lists(st.sampled_from([1e-4, 2.54, 1e6]), min_size=3, max_size=3),
)


@pytest.mark.slow
@settings(max_examples=4)
@rewritings
def test_order_and_units_never_change_a_panels_posterior(terms, seed, units):
    """Its proposal adapts for long enough to magnify rounding, so we compare at the same draws."""
    factors = dict(zip("yxw", units, strict=True))
    data = frame(seed)
    first = whole_fit("roy_panel", data, terms)
    second = whole_fit("roy_panel", shuffled_and_rescaled(data, factors, seed), terms)
    psi = first._run.pooled
    before, after = (Posterior(each._problem.model) for each in (first, second))
    points = before.points(psi)
    np.testing.assert_allclose(after(points), before(points), atol=1e-6, rtol=0)
    found = Effects(second._problem, psi).averages()
    for name, expected in first._effects.averages().items():
        assert found[name] / factors["y"] == pytest.approx(expected, abs=1e-6 * expected.std())


@pytest.mark.slow
@pytest.mark.parametrize("model", [model for model in MODELS if model != "roy_panel"])
@settings(max_examples=4)
@rewritings
def test_order_and_units_never_change_the_effects(model, terms, seed, units):
    data = frame(seed)
    try:
        expected = whole_fit(model, data, terms).effects()
    except bt.InputError:
        assume(model not in WITH_FORMULAS)
        raise
    factors = dict(zip("yxw", units, strict=True))
    found = whole_fit(model, shuffled_and_rescaled(data, factors, seed), terms).effects()
    if model in ("probit", "logit"):  # per unit of each variable; a step of one is not comparable
        kept = [name for name in found.index if not name.endswith("+ 1")]
        found, expected = (
            found.mul([factors.get(n, 1) for n in found.index], axis=0).loc[kept],
            expected.loc[kept],
        )
    else:
        found = found / factors["y"]
    np.testing.assert_allclose(
        *(t.div(expected["sd"], axis=0) for t in (found, expected)), atol=0.01
    )
