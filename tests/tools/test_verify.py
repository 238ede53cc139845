"""A result that leaves its stored value is named, and stops Quarto."""

import copy
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tools import project, stored
from tools.project import read
from tools.verify import verify

PAGE = project.find("02")
STORED = stored.load(PAGE)
QUARTO = shutil.which("quarto")
# Quarto runs the first of these before it sets a page. The tests use Quarto too, if it is there.
RENDERS = pytest.mark.parametrize(
    "render",
    [
        pytest.param(lambda book: book.python("make.py", "pre-render"), id="pre-render"),
        pytest.param(
            lambda book: book.run(QUARTO, "render"),
            id="quarto",
            marks=pytest.mark.skipif(not QUARTO, reason="Quarto is not on PATH"),
        ),
    ],
)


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
@RENDERS
def test_a_planted_change_fails_the_render_with_its_page_and_number(rebuilt, render):
    rebuilt.edit("A callout.", "A longer callout.")
    done = render(rebuilt)
    assert done.returncode == 0, done.stderr
    assert "Executed" not in done.stdout
    rebuilt.plant_a_fault()
    done = render(rebuilt)
    assert done.returncode == 1
    assert "chapters/01-sample.qmd:25, `num(third)`: stored 0.333, computed 0.337\n" in done.stderr
    assert "tbl-sample-wide: stored −0.333, computed −0.337, in " in done.stderr
    assert "fig-sample-line: stored " in done.stderr


@pytest.mark.slow
def test_make_book_warns_of_a_changed_result_and_marks_its_page(rebuilt):
    rebuilt.edit("scaled(1 / 3)", "scaled(1 / 4)")
    done = rebuilt.python("-m", "tools.book", "build", "--renderer=preview")
    assert done.returncode == 0
    assert "stored 0.333, computed 0.250" in done.stderr
    assert re.search(r"<strong>4\s+differ.</strong>", read(rebuilt.root / "_book/sec-sample.html"))


@pytest.mark.slow
def test_the_fresh_profile_executes_every_page(rebuilt):
    rebuilt.env["QUARTO_PROFILE"] = "fresh"
    assert rebuilt.make("prepare").count("Executed") == 3
