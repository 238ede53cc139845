"""The same data, dressed differently, gives the same numbers in every model."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.support.catalogue import MODELS, WITH_FORMULAS, brief, numbers, people

every_model = pytest.mark.parametrize("model", MODELS)

CODINGS = {
    "bool": lambda s: s == 1,
    "float": lambda s: s * 1.0,
    "nullable": lambda s: s.astype("Int64"),
    "nullable bool": lambda s: s.astype("boolean"),
    "category": lambda s: pd.Categorical(s, [1, 0, 7]),
    "yes and no": lambda s: np.where(s, *np.array([["Yes ", "no"], ["YES", " No"]])[s.index % 2].T),
    "true and false": lambda s: np.where(s, " TRUE", "false"),
}

CONTAINERS = {
    "repeated index": lambda f: f.set_axis(np.arange(len(f)) % 3),
    "shuffled index": lambda f: f.set_axis(np.random.default_rng(0).permutation(len(f))),
    "columns in the index": lambda f: f.set_index(["id", "t"]),
    "polars": lambda f: pl.DataFrame(f.to_dict("list")),
    "dict": lambda f: {name: values.to_numpy() for name, values in f.items()},
    "float32": lambda f: f.astype("float32"),
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "unused text": lambda f: f.assign(remark="n/a", blank=np.nan),
}


@cache
def clean(model):
    return numbers(brief(model, people()))


@every_model
@pytest.mark.parametrize("coding", CODINGS)
def test_codings_of_treatment_and_instrument(model, coding):
    frame = people()
    frame = frame.assign(d=CODINGS[coding](frame["d"]), z=CODINGS[coding](frame["z"]))
    before = frame.copy()
    np.testing.assert_array_equal(numbers(brief(model, frame)), clean(model))
    pd.testing.assert_frame_equal(frame, before)


@every_model
@pytest.mark.parametrize("container", CONTAINERS)
def test_containers(model, container):
    result = brief(model, CONTAINERS[container](people()))
    np.testing.assert_array_equal(numbers(result), clean(model))


@every_model
@pytest.mark.parametrize(("no", "yes"), [(2, 1), (1, 2), ("untreated", "treated"), (1, 0)])
def test_a_stated_label(model, no, yes):
    frame = people()
    result = brief(model, frame.assign(d=np.where(frame["d"], yes, no)), treated=yes)
    np.testing.assert_array_equal(numbers(result), clean(model))


@every_model
def test_names_with_spaces_and_accents(model):
    names = {"y": "salaire net", "d": "traité", "x": "âge (ans)", "z": "tiré au sort"}
    quoted = {role: f"`{name}`" for role, name in names.items()}
    result = brief(model, people().rename(columns=names), **quoted)
    np.testing.assert_array_equal(numbers(result), clean(model))


@pytest.mark.parametrize("model", WITH_FORMULAS)
def test_a_small_integer_is_squared_without_overflow(model):
    wide, narrow = (brief(model, people().astype({"x": t}), x="x + I(x**2)") for t in ("f8", "i1"))
    np.testing.assert_array_equal(numbers(narrow), numbers(wide))


@pytest.mark.parametrize("model", WITH_FORMULAS)
def test_an_unused_category_is_ignored(model):
    frame = people()
    side = np.where(frame["x"] > 0, "right", "left")
    plain = brief(model, frame.assign(x=side))
    spare = brief(model, frame.assign(x=pd.Categorical(side, ["abroad", "left", "right"])))
    np.testing.assert_array_equal(numbers(spare), numbers(plain))


@every_model
def test_incomplete_rows_are_dropped_jointly_and_counted(model):
    frame = people()
    extra = frame.head(4).assign(id=[900, 900, 901, 901]).astype(float)
    extra.loc[[0, 1], "z"] = np.nan
    extra.loc[[2, 3], "d" if model in ("probit", "logit") else "y"] = np.nan
    padded = pd.concat([extra, frame, extra.head(1) * np.nan])
    result = brief(model, padded)
    np.testing.assert_array_equal(numbers(result), clean(model))
    assert "5 dropped for missing values" in " ".join(repr(result).split())
