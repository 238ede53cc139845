"""With the default priors, neither the rows' order nor the units change an answer."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.catalogue import MODELS, WITH_FORMULAS, WITH_OUTCOMES, fit, numbers, people

pytestmark = pytest.mark.slow
few = settings(max_examples=4)
factors = st.sampled_from([10_000, 1e-6, 2.54, 1e9])
shifts = st.sampled_from([5, -40, 2000])


@cache
def reference(model):
    return numbers(fit(model, people()))


def assert_unchanged(table, model):
    """Up to rounding, which the mode search magnifies: far less than Monte Carlo error."""
    expected = reference(model)
    sd = expected[:, [1]]
    np.testing.assert_allclose(table / sd, expected / sd, atol=1e-3)


@pytest.mark.parametrize("model", MODELS)
@few
@given(seed=st.integers(0, 2**32))
def test_row_order(model, seed):
    shuffled = people().sample(frac=1, random_state=np.random.default_rng(seed))
    assert_unchanged(numbers(fit(model, shuffled)), model)


@pytest.mark.parametrize("model", WITH_OUTCOMES)
@few
@given(factor=factors, shift=shifts)
def test_the_outcomes_units(model, factor, shift):
    frame = people()
    result = fit(model, frame.assign(y=factor * (frame["y"] + shift)))
    assert_unchanged(numbers(result) / factor, model)


@pytest.mark.parametrize("model", WITH_FORMULAS)
@few
@given(factor=factors, shift=shifts)
def test_a_covariates_units(model, factor, shift):
    frame = people()
    table = fit(model, frame.assign(x=factor * (frame["x"] + shift))).effects()
    per_unit = [factor if name == "x" else 1 for name in table.index]
    assert_unchanged(table.mul(per_unit, axis=0).to_numpy(), model)
