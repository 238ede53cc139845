"""Each quick route gives what the general one does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayestreat.inputs.selection import read_choices
from bayestreat.models.classical import residuals

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
PLAIN = ["x", "w", "Intercept", "`a b`", "`class`", "é", "flag", "same"]


def frame(seed=0, n=60):
    rng = np.random.default_rng(seed)
    names = ["x", "w", "Intercept", "a b", "class", "é", "other"]
    data = pd.DataFrame(rng.uniform(1, 9, (n, len(names))), columns=names)
    flag, d, k = rng.integers(2, size=(3, n))
    return data.assign(flag=flag > 0, d=d, k=np.array(["p", "q"])[k], same=3)


@quick
@given(st.lists(st.sampled_from([*PLAIN, "k", "C(flag):w", "log(x)", "I(w^2)"]), min_size=1))
def test_a_sum_is_read_as_the_parser_reads_it(terms):
    text = " + ".join(terms)
    summed, parsed = (read_choices(f, frame()).w for f in (f"d ~ {text}", f"d ~ ({text})"))
    assert list(summed.equation.terms) == list(parsed.equation.terms)
    assert summed.names == parsed.names
    np.testing.assert_array_equal(summed.matrix, parsed.matrix)


@quick
@given(st.lists(st.sampled_from(PLAIN[:-1]), min_size=1), st.sampled_from(["0", "1"]))
def test_plain_columns_are_copied_as_formulaic_codes_them(terms, constant):
    formula = f"d ~ {constant} + {' + '.join(terms)}"
    copied, coded = (read_choices(formula + more, frame()).w for more in ("", " + I(other)"))
    assert copied.coding.spec is None and coded.coding.spec is not None
    assert copied.names == coded.names[:-1]
    assert copied.coding.positions == coded.coding.positions[:-1]
    np.testing.assert_array_equal(copied.matrix, coded.matrix[:, :-1])
    np.testing.assert_array_equal(copied.on(frame(1)), coded.on(frame(1))[:, :-1])
    moved = frame().assign(**(change := {terms[0].strip("`"): 1}))
    np.testing.assert_array_equal(copied.with_values(change), coded.on(moved)[:, :-1])
    np.testing.assert_array_equal(coded.with_values(change), coded.on(moved))


@quick
@given(st.integers(0, 999), st.floats(0, 5), st.sampled_from([30, 2049]), st.sampled_from("01"))
def test_cross_products_agree_with_qr_however_collinear(seed, digits, n, constant):
    data = frame(seed, n)
    data["w"] = 1e6 * (data["x"] + data["w"] / 10**digits)
    design = read_choices(f"d ~ {constant} + x + w + flag", data).w
    q, r = np.linalg.qr(design.matrix)
    root, sizes = r * np.sign(np.diag(r))[:, None] / np.sqrt(n), np.abs(design.root).max(axis=0)
    assert design.root / sizes == pytest.approx(root / sizes, abs=1e-10)
    y = data["other"].to_numpy()
    assert residuals(y, design.matrix) == pytest.approx(y - q @ (q.T @ y), abs=1e-8)
