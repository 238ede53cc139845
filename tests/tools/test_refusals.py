"""What the tools refuse in a page."""

import pytest
from nbformat import v4

from tools import cells, qmd, references, weave
from tools.execute import run
from tools.project import BuildError, write


def cell(*lines):
    return "# Title\n\n```{python}\n" + "\n".join(lines) + "\n```\n"


def shown(data):
    return v4.new_output("display_data", data)


def test_cells_and_inline_expressions_run_in_order():
    text = cell("#| echo: false", "x = 1") + "So `{python} x` and `{python} f(x)`.\n"
    notebook = cells.notebook(qmd.split(text))
    assert [c.source for c in notebook.cells] == ["x = 1", "display(\n    x,\n    f(x),\n)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cell("#| label: tbl-a", "#| tbl-cap: 'At `{python} x`'"), "inline expression"),
        (cell("#| echo=false"), "cannot read these options"),
    ],
)
def test_options_that_quarto_would_misread_are_refused(text, message):
    with pytest.raises(BuildError, match=message):
        qmd.split(text)


def test_an_inline_float_must_be_formatted():
    prose = qmd.Prose("It is `{python} x`.")
    assert weave.fill(prose, [shown({"text/plain": "12"})]) == "It is 12."
    assert weave.fill(prose, [shown({"text/plain": "'a_b'"})]) == r"It is a\_b."
    with pytest.raises(BuildError, match="pass it to num"):
        weave.fill(prose, [shown({"text/plain": "np.float64(0.1)"})])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("See @tbl-absent.", "@tbl-absent is unresolved"),
        ("As shown [@nobody1999, p. 3].", "@nobody1999 is unresolved"),
        ("$$x$$ {#eq-a}", "#eq-a is defined 2 times"),
        ("In @eq-a [@chib1995].", "would lose its citation"),
    ],
)
def test_a_bad_reference_is_refused(text, message):
    with pytest.raises(BuildError, match=message):
        references.check({"first": "$$x$$ {#eq-a}", "second": text})


def test_code_and_addresses_are_not_references():
    text = "`@a` or b@c.org, \\@d\n\n```python\n@e\ndef f(): ...\n```\n\nSee @eq-a, [-@chib1995]."
    assert references.mentions(text) == {"eq-a", "chib1995"}


def test_any_kind_of_label_may_be_referred_to():
    text = (
        "::: {#lem-a}\n:::\n```{dot}\n//| label: fig-b\n```\n@lem-a, @Fig-b, @fig-b-2 <!-- @c -->"
    )
    assert references.labels(text) == ["lem-a", "fig-b"]
    references.check({"page": text})


def test_front_matter_sets_the_cells_defaults():
    text = "---\nexecute:\n  eval: false\n---\n" + cell("a") + cell("#| eval: true", "b")
    assert [cell.source for cell in qmd.runnable(qmd.split(text))] == ["b"]


@pytest.mark.parametrize("included", ["absent.qmd", "page.qmd"])
def test_a_page_cannot_include_itself_or_nothing(tmp_path, included):
    write(tmp_path / "page.qmd", f"{{{{< include {included} >}}}}\n")
    with pytest.raises(BuildError, match=f"cannot read {included}"):
        qmd.parse(tmp_path / "page.qmd")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("import warnings; warnings.warn('Mind')", "this cell warned"),
        ("import pandas; pandas.DataFrame([1])", "shows a raw frame"),
    ],
)
def test_a_cell_that_fails_warns_or_shows_a_raw_frame_stops_the_run(tmp_path, code, message):
    with pytest.raises(BuildError, match=message):
        run(cells.notebook(qmd.split(cell(code))), tmp_path)
