"""The triangle of a few rows gives what all the rows do, however collinear the columns are."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayestreat.inputs.matrices import spans
from bayestreat.inputs.selection import read_choices


@settings(max_examples=40)
@given(st.integers(0, 999), st.floats(0, 5), st.sampled_from([30, 2049]), st.sampled_from("01"))
def test_the_root_and_the_residuals_are_those_of_one_decomposition(seed, digits, n, constant):
    rng = np.random.default_rng(seed)
    x, w, y = rng.uniform(1, 9, (3, n))
    data = pd.DataFrame({"d": np.arange(n) % 2, "x": x, "w": 1e6 * (x + w / 10**digits)})
    design = read_choices(f"d ~ {constant} + x + w", data).w
    q, r = np.linalg.qr(design.matrix)
    root = r * np.sign(np.diag(r))[:, None] / np.sqrt(n)
    sizes = np.abs(root).max(axis=0)
    assert design.root / sizes == pytest.approx(root / sizes, abs=1e-10)
    assert spans.residuals(y, design.matrix) == pytest.approx(y - q @ (q.T @ y), abs=1e-8)


@given(st.integers(0, 999), st.sampled_from([1e-6, 1, 1e9]), st.sampled_from([0, 2000]))
def test_what_a_span_holds_does_not_depend_on_units_or_origins(seed, unit, origin):
    a, b, c = np.random.default_rng(seed).normal(size=(3, 50))
    columns = np.column_stack([a - 2 * b, np.ones(50), c, c + a])
    others, columns = spans.centred(np.column_stack([a, b, a]), unit * (columns + origin))
    assert spans.outside(columns, others).tolist() == [False, False, True, True]
    assert spans.extending(columns, others).tolist() == [False, False, True, False]
