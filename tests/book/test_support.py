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
from chapters.support import ledger, records
from chapters.support.appendices import findings, reference
from chapters.support.fingerprint import fingerprint
from chapters.support.session import expect_warning
from chapters.support.text import MINUS, num, table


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


@pytest.fixture
def source(monkeypatch):
    folder = records.ROOT / "tests" / "tools" / "sample" / "data" / "published"
    monkeypatch.setattr(ledger, "PUBLISHED", folder)
    monkeypatch.setattr(records, "current", records.Record("01-sample"))


@pytest.mark.parametrize(
    ("half", "tolerance", "agrees"),
    [
        (0.505, 0, True),
        (0.506, 0, False),
        (0.514, 0.01, True),
        (0.516, 0.01, False),
        (0.516, {"half": 0.02, "quarter": 0}, True),
        (np.nan, 1, False),
    ],
)
def test_agreement_follows_from_the_numbers(source, half, tolerance, agrees):
    ours = {"half": half, "quarter": 0.3}
    entry = ledger.reproduce("slides", "Table 1", ours, tolerance=tolerance, basis="a test")
    assert entry.agrees == agrees
    assert ("**" in entry.table()) == (not agrees and not np.isnan(half))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ledger.reproduce("slides", "Table 1", {"half": 0.5}), "printed row 'quarter'"),
        (lambda: ledger.reproduce("slides", "Table 2", 0.2, tolerance=1), "basis"),
        (lambda: ledger.reproduce("slides", "Table 2", 0.2, tolerance=np.inf), "finite"),
        (lambda: ledger.reproduce("slides", "Figure 1", 0.2), "each value"),
        (lambda: ledger.described("slides", "Table 2", {"Near": True}), "has printed values"),
        (lambda: ledger.described("slides", "Figure 1", {}), "at least one statement"),
        (lambda: ledger.described("slides", "Figure 1", {"Rises": "yes"}), "True or False"),
        (lambda: ledger.described("slides", "Figure 9", {"Rises": True}), "inventory"),
        (lambda: ledger.erratum("slides", "", "", evidence="", confirmed=False), "not confirm"),
        (lambda: findings.assess([]), "Table 1 needs either an entry"),
    ],
)
def test_the_ledger_refuses_a_claim_without_evidence(source, call, message):
    with pytest.raises((ValueError, KeyError, AssertionError), match=message):
        call()


def test_one_false_statement_makes_a_figure_differ(source):
    assert not ledger.described("slides", "Figure 1", {"A": True, "B": False}).agrees


def test_a_docstring_becomes_markdown():
    docstring = """Costs $5 when ``x_i`` > 0.

    Parameters
    ----------
    a, b
        Two
        lines.

    Examples
    --------
    >>> 1 + 1
    2
    """
    assert reference.markdown(docstring).split("\n\n") == [
        r"Costs \$5 when ``x_i`` \> 0.",
        "*Parameters*",
        "`a, b`",
        ":   Two\n    lines.",
        "*Examples*",
        "```python\n>>> 1 + 1\n2\n```",
    ]
