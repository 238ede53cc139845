"""Every model refuses the same bad input, naming the column, the cause and the remedy."""

import numpy as np
import pandas as pd
import pytest

import bayestreat as bt
from tests.support.catalogue import (
    BAYESIAN,
    MODELS,
    SAMPLERS,
    WITH_FORMULAS,
    WITH_OUTCOMES,
    fit,
    people,
)

ROY = ["roy_joint", "roy_marginal", "roy_panel", "heckman"]


def refused(model, data, *words, **options):
    before = data.copy()
    with pytest.raises(bt.InputError) as caught:
        fit(model, data, **options)
    for word in words:
        assert word in str(caught.value)
    pd.testing.assert_frame_equal(data, before)


def with_cell(name, value):
    frame = people().astype({name: object})
    frame.loc[4, name] = value
    return frame


@pytest.mark.parametrize("model", MODELS)
class TestEveryModel:
    @pytest.mark.parametrize(("no", "yes"), [(1, 2), ("untreated", "treated")])
    def test_labels_are_never_guessed(self, model, no, yes):
        frame = people()
        refused(model, frame.assign(d=np.where(frame["d"], yes, no)), "'d'", str(no), "treated=")

    def test_a_treated_label_that_is_absent(self, model):
        refused(model, people(), "'yep'", "0, 1", treated="yep")

    def test_a_treatment_with_one_value(self, model):
        refused(model, people().assign(d=1), "'d'", "takes 1: 1")

    def test_a_treatment_with_three_values(self, model):
        frame = people()
        refused(model, frame.assign(d=frame["id"] % 3), "'d'", "0, 1, 2")

    def test_a_file_read_with_the_wrong_separator(self, model):
        refused(model, pd.DataFrame({"id;t;y;d;x;z": ["1;1;2;0;3;1"]}), "sep=';'")

    @pytest.mark.parametrize("spelling", ["'lottery'", "lotery"])
    def test_a_name_that_is_nearly_right(self, model, spelling):
        refused(model, people().rename(columns={"z": spelling}), repr(spelling), z="lottery")

    def test_a_name_used_twice(self, model):
        frame = people()
        refused(model, pd.concat([frame, frame["z"]], axis=1), "2 columns are named 'z'")

    def test_an_infinity(self, model):
        refused(model, with_cell("z", np.inf).infer_objects(), "'z'", "infinite in row 5")

    def test_a_mark_for_missing_in_the_instrument(self, model):
        refused(model, with_cell("z", "."), "'z'", "na_values=['.']")

    def test_no_rows(self, model):
        refused(model, people().head(0), "nothing to fit")

    def test_a_file_name_in_place_of_data(self, model):
        with pytest.raises(bt.InputError, match=r"pandas\.read_csv"):
            fit(model, "people.csv")


@pytest.mark.parametrize(
    ("model", "name"), [*((m, "x") for m in WITH_FORMULAS), *((m, "y") for m in WITH_OUTCOMES)]
)
@pytest.mark.parametrize(
    ("cell", "option"),
    [("1,5", "decimal="), ("$1,200", "converters="), (".", "na_values="), ("n/a", "na_values=")],
)
def test_numbers_that_arrived_as_text(model, name, cell, option):
    frame = with_cell(name, cell).astype({name: str})
    refused(model, frame, repr(name), f"row 5 holds {cell!r}", option)


@pytest.mark.parametrize("model", WITH_FORMULAS)
class TestFormulas:
    def test_collinear_columns(self, model):
        frame = people()
        refused(model, frame.assign(z2=2 * frame["z"]), "'z', 'z2'", "equation", z="z + z2")

    def test_an_identifier_as_a_factor(self, model):
        refused(model, people(3000), "2,999", "the limit is 300", x="C(id)")

    def test_a_power_that_would_be_dropped(self, model):
        refused(model, people(), "I(x**2)", x="x + x**2")

    def test_a_term_that_is_undefined(self, model):
        refused(model, people(), "log(x)", "undefined", x="log(x)")

    def test_a_formula_that_cannot_be_read(self, model):
        refused(model, people(), "Cannot read", x="(x")


@pytest.mark.parametrize("model", ROY)
class TestOutcomeEquations:
    def test_a_dummy_constant_within_an_arm(self, model):
        frame = people()
        frame["rare"] = (frame["id"] % 2) * frame["d"]
        refused(model, frame, "'rare'", "outcome equation among the untreated", x="x + rare")

    def test_an_outcome_constant_within_an_arm(self, model):
        frame = people()
        refused(model, frame.assign(y=frame["y"] * frame["d"]), "'y'", "among the untreated")

    def test_the_treatment_among_the_covariates(self, model):
        refused(model, people(), "'d' is modelled", x="x + d")


@pytest.mark.parametrize("model", BAYESIAN)
@pytest.mark.parametrize(
    ("name", "value"), [("draws", 0), ("draws", 2.5), ("chains", -1), ("seed", "a"), ("prior", 3)]
)
def test_settings(model, name, value):
    refused(model, people(), name, **{name: value})


@pytest.mark.parametrize("model", SAMPLERS)
@pytest.mark.parametrize(("name", "value"), [("burn", -1), ("method", "nuts"), ("progress", "no")])
def test_a_samplers_settings(model, name, value):
    refused(model, people(), name, **{name: value})


@pytest.mark.parametrize("model", ["roy_marginal", "roy_panel"])
@pytest.mark.parametrize("nu", [0, -3, np.nan, "5"])
def test_degrees_of_freedom(model, nu):
    refused(model, people(), "nu must be a positive number", nu=nu)


@pytest.mark.parametrize("model", BAYESIAN)
def test_a_request_too_large_for_memory(model):
    refused(model, people(), "the limit is 2 GB", draws=10**10)
