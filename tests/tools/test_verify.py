"""A result that leaves its stored value is named, and stops Quarto."""

import copy
import re
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tools import programs, project, stored
from tools.project import read
from tools.verify import verify

PAGE = project.find("02")
STORED = stored.load(PAGE)


def shown(notebook):
    """Each output's text, as the mapping that holds it and its key there."""
    for output in (output for cell in notebook.cells for output in cell.outputs):
        data = output.get("data", output)
        yield data, next(key for key in ("text/markdown", "text/plain", "text") if key in data)


@pytest.mark.parametrize("page", project.pages(), ids=lambda page: page.stem)
def test_the_stored_outputs_agree_with_themselves(page):
    if notebook := stored.load(page):
        verdict = verify(page, notebook)
        assert verdict.line.endswith("All agree.")
        assert verdict.counts["figure"] == read(page).count("#| label: fig-")


@settings(max_examples=60)
@given(st.data())
def test_any_changed_digit_is_reported_at_a_line_that_computes(data):
    notebook = copy.deepcopy(STORED)
    digits = [(d, k, m.start()) for d, k in shown(notebook) for m in re.finditer("[0-9]", d[k])]
    holder, key, at = digits[data.draw(st.integers(0, len(digits) - 1))]
    text = holder[key]
    holder[key] = f"{text[:at]}{(int(text[at]) + 1) % 10}{text[at + 1 :]}"
    verdict = verify(PAGE, notebook)
    (difference,) = verdict.differences
    found = re.match(r"chapters/02-probit.qmd:(\d+), .*: stored (\S+), computed (\S+)", difference)
    assert "`{python}" in read(PAGE).split("\n")[int(found[1]) - 1]
    assert found[2] in text
    assert found[3].rstrip(",") in holder[key]
    assert verdict.line.endswith("**1 differs.**")


def test_a_lost_or_an_added_output_is_one_difference():
    fewer, more = copy.deepcopy(STORED), copy.deepcopy(STORED)
    at = next(i for i, cell in enumerate(STORED.cells) if cell.source.count("table(") == 1)
    more.cells[at].outputs.append(fewer.cells[at].outputs.pop())
    ((lost,), (added,)) = (verify(PAGE, notebook).differences for notebook in (fewer, more))
    assert "no longer shows" in lost
    assert "has no stored value" in added


@pytest.mark.slow
def test_a_planted_change_fails_make_book_and_quarto_with_its_page_and_number(rebuilt):
    def contents():
        return {p: p.read_bytes() for p in (rebuilt.root / "_book").rglob("*") if p.is_file()}

    before = contents()
    rebuilt.plant_a_fault()
    rebuilt.env["QUARTO_PYTHON"] = sys.executable
    made = rebuilt.python("make.py", "book")
    assert contents() == before != {}
    for done in (made, rebuilt.run(programs.find_quarto(), "render")):
        assert done.returncode == 1
        assert "01-sample.qmd:25, `num(third)`: stored 0.333, computed 0.337\n" in done.stderr
        assert "tbl-sample-wide: stored −0.333, computed −0.337, in " in done.stderr
        assert "fig-sample-line: stored " in done.stderr


@pytest.mark.slow
def test_a_change_of_prose_executes_nothing_and_a_formula_that_cannot_be_set_fails(rebuilt):
    rebuilt.edit("A callout.", r"$\nosuchmacro{x}$")
    done = rebuilt.python("make.py", "book")
    assert "Executed" not in done.stdout
    assert done.returncode == 1
    assert "Could not convert TeX math" in done.stderr


@pytest.mark.slow
def test_a_draft_shows_a_changed_result_and_marks_its_page(rebuilt):
    before = read(rebuilt.root / "_book/chapters/01-sample.html")
    rebuilt.edit("scaled(1 / 3)", "scaled(1 / 4)")
    rebuilt.edit("A callout.", "See @sec-unwritten.")
    done = rebuilt.python("make.py", "chapter", "C=01")
    assert done.returncode == 0, done.stderr
    assert "stored 0.333, computed 0.250" in done.stderr
    draft = read(rebuilt.root / "_build/draft/chapters/01-sample.html")
    assert "A third is 0.250" in draft
    assert re.search(r"<strong>4\s+differ.</strong>", draft)
    assert read(rebuilt.root / "_book/chapters/01-sample.html") == before


@pytest.mark.slow
def test_the_fresh_profile_executes_every_page(rebuilt):
    rebuilt.env["QUARTO_PROFILE"] = "fresh"
    assert rebuilt.make("prepare").count("Executed") == 3
