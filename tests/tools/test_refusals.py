"""What the tools refuse in a page."""

import shutil

import pytest
from nbformat import v4

from tools import preview, qmd, references, weave
from tools.execute import run
from tools.project import BIBLIOGRAPHY, ROOT, BuildError, config, write


def cell(*lines):
    return "# Title\n\n```{python}\n" + "\n".join(lines) + "\n```\n"


def shown(data):
    return v4.new_output("display_data", data)


def test_cells_and_inline_expressions_run_in_order():
    text = cell("#| echo: false", "x = 1") + "So `{python} x` and `{python} f(x)`.\n"
    notebook = qmd.notebook(qmd.split(text))
    assert [c.source for c in notebook.cells] == ["x = 1", "display(\n    x,\n    f(x),\n)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("---\ntitle: A\n---\n", "no YAML header"),
        (cell("#| warning: false"), "warning: False' is not supported"),
        (cell("#| echo: fenced"), "not supported"),
        (cell("#| label: fig-a", "#| fig-cap: A"), "fig-alt"),
        (cell("#| tbl-cap: A"), "a tbl- label"),
        (cell("#| label: tbl-a", "#| tbl-cap: 'At `{python} x`'"), "inline expression"),
        ("# Title\n`{python} f(\nx)`", "stays on one line"),
        ("# Title\n```{r}\n1\n```", "other languages"),
        ("# Title\n{{< include a.qmd >}}", "shortcodes"),
    ],
)
def test_unsupported_source_is_refused(text, message):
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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("::: {.panel-tabset}\nText\n:::", "does not support the div"),
        ("<b>Raw</b>", "raw markup"),
        ("::: {.cell}\nNever closed", "without its pair|unclosed"),
        (r"$\nosuchmacro{x}$", "Could not convert TeX math"),
        ("As @nobody1999 says.", "nobody1999 not found"),
    ],
)
def test_the_preview_refuses_what_it_cannot_set(tmp_path, text, message):
    settings = config()
    settings["book"] |= {"chapters": ["index.qmd"], "appendices": []}
    write(tmp_path / "index.qmd", f"# Title\n\n{text}\n")
    shutil.copytree(ROOT / "theme", tmp_path / "theme")
    shutil.copy(BIBLIOGRAPHY, tmp_path)
    with pytest.raises(BuildError, match=message):
        preview.render(tmp_path, settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("import warnings; warnings.warn('Mind')", "this cell warned"),
        ("from IPython.display import HTML; HTML('<p>')", "shows HTML"),
    ],
)
def test_a_cell_that_fails_warns_or_shows_html_stops_the_run(tmp_path, code, message):
    with pytest.raises(BuildError, match=message):
        run(qmd.notebook(qmd.split(cell(code))), tmp_path)
