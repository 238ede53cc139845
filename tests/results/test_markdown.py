"""A user's names stay text in a table's Markdown, as two outside parsers read it."""

import html
import re
import string
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import bayestreat as bt
from tests.support.catalogue import fit, people
from tools import programs

NAMES = ["p|q", "<b>", "a*b*c", "_x_", "`k`", "[a](b)", "$5 or $6", "&amp;", "a\\|b", "@key", "007"]


@cache
def fitted():
    return fit("gp_mte", people())


def cells(page, tag):
    """The text of each such cell."""
    found = re.findall(rf"<{tag}(?: [^>]*)?>(.*?)</{tag}>", page, re.DOTALL)
    return [html.unescape(cell) for cell in found]


def rendered(table):
    page = MarkdownIt().enable(["table", "strikethrough"]).render(table.to_markdown())
    assert set(re.findall(r"</?(\w+)", page)) == {"table", "thead", "tbody", "tr", "th", "td"}
    return page


@settings(max_examples=150)
@given(st.text(string.punctuation + "a1 ", min_size=1).map(str.strip).filter(bool))
def test_any_name_stays_text(name):
    table = bt.table({name: fitted()})
    assert list(table) == [name]
    assert cells(rendered(table), "th") == ["", name]


def test_names_stay_text_in_pandoc_too():
    text = bt.table(dict.fromkeys(NAMES, fitted())).to_markdown()
    page = programs.quarto("pandoc", "--wrap=none", input=text, capture_output=True).stdout
    assert "<b>" not in page
    assert cells(page, "th") == ["", *NAMES]


@pytest.mark.parametrize("names", [NAMES, ["007", "1e3"]])
def test_so_do_those_in_a_comparison_and_in_a_table_that_was_rearranged(names):
    fits = dict.fromkeys(names, fitted())
    for table in (bt.compare(fits).round(2), bt.table(fits).drop("ATE").T):
        assert cells(rendered(table), "td")[:: 1 + table.shape[1]] == names


def test_a_name_that_is_no_markup_is_left_as_it_is():
    assert "gp_mte[1]" in bt.table({"gp_mte[1]": fitted()}).to_markdown()


def test_a_line_break_does_not_end_the_row():
    assert cells(rendered(bt.table({"a\nb": fitted()})), "th") == ["", "a b"]


def test_other_formats_get_the_names_as_given():
    table = bt.table({"p|q_1": fitted()})
    assert "p|q_1" in table.to_markdown(tablefmt="grid")
    assert r"p|q\_1" in table.to_latex(escape=True)
