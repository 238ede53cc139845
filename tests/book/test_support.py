"""The chapters' shared support code."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from bayestreat import FitWarning
from bayestreat_book.fingerprint import fingerprint
from bayestreat_book.session import expect_warning
from bayestreat_book.text import MINUS, num, table


@given(st.floats(-1e6, 1e6), st.integers(0, 5))
def test_a_formatted_number_is_near_its_value_and_never_minus_zero(value, digits):
    read_back = float(num(value, digits).replace(MINUS, "-").replace(",", ""))
    assert abs(read_back - value) <= 0.5 * 10**-digits + 1e-11 * abs(value)
    assert read_back != 0 or math.copysign(1, read_back) == 1


def test_a_tie_rounds_one_way_whatever_its_last_bit():
    assert num(np.nextafter(0.125, 0), 2) == num(np.nextafter(0.125, 1), 2)


def test_a_table_with_two_index_levels():
    index = pd.MultiIndex.from_product([["ATE"], [1989, 1990]], names=["effect", "year"])
    columns = {"mean": [-1e-9, np.nan], "ess": [1234.5, 9.9], "note": ["a|b", "$|x|$"]}
    assert table(pd.DataFrame(columns, index), {"mean": 2}, labels={"ess": "ESS"}).split("\n") == [
        "| effect | year | mean | ESS | note |",
        "| :--- | ---: | ---: | ---: | :--- |",
        r"| ATE | 1989 | 0.00 | 1,234 | a\|b |",
        "|  | 1990 | – | 10 | $|x|$ |",
    ]


DRAWINGS = {
    "line": lambda ax, y: ax.plot(y),
    "band": lambda ax, y: ax.fill_between(range(4), y, 5),
    "scatter": lambda ax, y: ax.scatter(range(4), y),
    "bars": lambda ax, y: ax.bar(range(4), y),
    "steps": lambda ax, y: ax.stairs(y),
    "errors": lambda ax, y: ax.errorbar(range(4), np.zeros(4), y),
    "image": lambda ax, y: ax.imshow(y.reshape(2, 2)),
    "mesh": lambda ax, y: ax.pcolormesh(y.reshape(2, 2)),
    "contour": lambda ax, y: ax.contour(y.reshape(2, 2), levels=[1.5]),
}


@pytest.mark.parametrize("kind", DRAWINGS)
def test_a_fingerprint_ignores_rounding_error_but_not_a_change(kind):
    def drawn(*y):
        figure = Figure()
        DRAWINGS[kind](figure.subplots(), np.array(y))
        return fingerprint(figure)

    assert drawn(1, 2, 3, 4) == drawn(1 + 1e-13, 2, 3 - 1e-13, 4)
    assert drawn(1, 2, 3, 4) != drawn(1, 2.1, 3, 4)
    assert drawn(1, 2, 3, 4) != drawn(4, 3, 2, 1)


def test_an_expected_warning_must_come_and_must_match():
    with pytest.raises(AssertionError, match="Expected a FitWarning"), expect_warning():
        pass
    with pytest.raises(AssertionError, match="two modes"), expect_warning("two modes"):
        warnings.warn("A weak instrument", FitWarning, stacklevel=1)


def test_an_expected_warning_does_not_excuse_another_kind():
    with pytest.raises(RuntimeWarning), expect_warning():
        warnings.warn("A weak instrument", FitWarning, stacklevel=1)
        np.log(np.zeros(1))
