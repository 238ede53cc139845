"""The small book of sample/, built from end to end."""

import html
import json
import os
import re
import shutil

import nbformat
import pytest

from tools.execute import run
from tools.project import BuildError, read
from tools.students import WHEEL

pytestmark = pytest.mark.slow


def words(path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", read(path))).split())


def test_numbers_and_references_are_filled_in(built):
    text = words(built.root / "_book" / "sec-sample.html")
    assert "A third is 0.333," in text
    assert (
        "See Equation 1.1, Table 1.1, Figure 1.1, Table 1.2, Exercise 1.1 and Section 1.1 of "
        "Chapter 1, after Chib (1995)."
    ) in text
    assert "FitWarning: There is some doubt about rho_0. Try f('x', ...)." in text
    assert "setup(" not in text


def test_each_page_ends_with_what_was_checked(built):
    last = {}
    for page in (built.root / "_book").glob("*.html"):
        # Only closing tags and footnotes may follow it.
        ending = r'"checked">(.*?)</div>(?:\s*</section>)*\s*(?:</main>|<\w+ id="footnotes)'
        found = re.search(ending, read(page), re.DOTALL)
        last[page.stem] = found and " ".join(re.sub("<[^>]*>", "", found[1]).split())
    del last["index"]  # the preview's own list of contents
    assert all(last.values()), last
    assert last["sec-sample"] == (
        "Checked against stored values: 2 tables, 1 figure, 2 values in the text and "
        "4 other outputs. All agree."
    )


def test_solutions_are_collapsed_and_figures_described(built):
    page = read(built.root / "_book" / "sec-sample.html")
    assert re.search(r'<details class="worked-solution">.*The secret.*</details>', page, re.DOTALL)
    assert 'alt="A rising line."' in " ".join(page.split())


def test_every_link_and_image_is_a_local_file(built):
    folder = built.root / "_book"
    targets = {
        target
        for page in folder.glob("*.html")
        for target in re.findall(r'(?:src|href)="([^"#]+)', read(page))
    }
    downloads = "notebooks/01-sample.ipynb", f"notebooks/{WHEEL}", "bayesian-treatment-effects.pdf"
    assert {*downloads} < targets
    absent = [target for target in targets if not (folder / target).is_file()]
    assert absent == ["notebooks/problems-01-sample.ipynb"]  # the sample has no problem set


def test_the_first_page_leads_to_every_other(built):
    folder = built.root / "_book"
    linked = set(re.findall(r'href="([^"#]+)', read(folder / "index.html")))
    assert {page.name for page in folder.glob("*.html")} <= linked


def test_the_appendices_report_the_chapter(built):
    ledger = words(built.root / "_book" / "sec-ledger.html")
    assert "Reproduced. 2 of 2 values agree to the rounding of the print; largest" in ledger
    assert "Unexplained. As stated: 0 of 1 values agree" in ledger
    assert "plus a guess; largest gap 0.1 (Table 1.3). It is not a sixth." in ledger
    assert "Reproduced. Of its description, this holds: The line rises" in ledger
    assert "No data. The records are not public. The stand-in is Table 1.3." in ledger
    errata = words(built.root / "_book" / "sec-errata.html")
    assert "A fifth is 0.2. Evidence, from Chapter 1. See Table 1.3." in errata


def test_the_ledger_reruns_a_chapter_only_when_its_record_is_stale(rebuilt):
    sample = rebuilt
    record = sample.root / "_build" / "records" / "01-sample.json"
    gather = "from bayestreat_book.appendices.findings import assess, gather\n"
    gather += "print(*assess(gather()).verdict)"
    before = record.stat().st_mtime_ns
    sample.edit("A callout.", "A longer callout.")
    assert sample.python("-c", gather).stdout.startswith("reproduced unexplained")
    assert record.stat().st_mtime_ns == before
    sample.edit('"fifth": 0.2', '"fifth": 0.3')
    assert sample.python("-c", gather).stdout.startswith("reproduced reproduced")


def test_the_students_notebook_runs_elsewhere_and_marks_answers(built, tmp_path):
    text = read(built.root / "_book" / "notebooks" / "01-sample.ipynb")
    assert "Exercise 1.1. A sum" in text
    assert not re.search(r"The secret|sum\(\[|:::|@eq-|\{python\}", text)
    notebook = nbformat.reads(text, 4)
    blank = next(cell for cell in notebook.cells if "my_answer" in cell.source)
    right, wrong = (
        nbformat.v4.new_code_cell(blank.source.replace("...", attempt))
        for attempt in ("1.005", "1.02")
    )
    notebook.cells += [right, wrong]
    shutil.unpack_archive(built.root / "_book" / "notebooks" / WHEEL, tmp_path / "site", "zip")
    with pytest.raises(BuildError, match=r"further than 0\.01 from the answer"):
        run(notebook, tmp_path, PYTHONPATH=str(tmp_path / "site"))
    assert blank.outputs[0].text.startswith("Not attempted")
    assert right.outputs[0].text == "Correct.\n"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("@fig-sample-line", "@fig-sample-absent", "@fig-sample-absent is unresolved"),
        ('with expect_warning("doubt"):', "if True:", "There is some doubt"),
    ],
)
def test_a_fault_fails_the_build(sample, old, new, message):
    sample.edit(old, new)
    done = sample.python("-m", "tools.book", "build", "--renderer=preview")
    assert done.returncode == 1
    assert message in done.stderr
    assert not (sample.root / "_book").exists()


def test_nbval_notices_a_changed_library_value_in_prose_table_and_figure(sample):
    nbval = ("-m", "pytest", "-q", "--nbval", "--nbval-current-env", "tests/notebooks")
    sample.make("accept", "01")
    stored = read(sample.root / "tests" / "notebooks" / "01-sample.ipynb")
    assert "image/png" not in stored
    assert sample.python(*nbval).returncode == 0

    sample.plant_a_fault()
    failed = re.findall(r"^FAILED .*Cell (\d+)", sample.python(*nbval).stdout, re.MULTILINE)
    sources = ["".join(cell["source"]) for cell in json.loads(stored)["cells"]]
    assert [sources[int(i)].split("(")[0] for i in failed] == ["display", "table", "plt.figure"]


def test_any_edit_needs_accepting(sample):
    def accepted():
        code = "from tools import project, stored; print(stored.is_accepted(project.find('01')))"
        return {"True\n": True, "False\n": False}[sample.python("-c", code).stdout]

    assert not accepted()
    sample.make("accept", "01")
    assert accepted()
    sample.edit("A callout.", "A longer callout.")
    assert not accepted()
    assert "Executed" not in sample.make("accept", "01", "--reuse")
    assert accepted()
    sample.edit("num(third)", "num(third, 2)")
    assert not accepted()


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a shell script")
def test_a_pandoc_on_path_is_never_run(rebuilt, tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    (folder / "pandoc").write_text(f"#!/bin/sh\ntouch '{folder}/ran'\necho pandoc 2.17\n")
    (folder / "pandoc").chmod(0o755)
    rebuilt.env["PATH"] = f"{folder}{os.pathsep}{rebuilt.env['PATH']}"
    rebuilt.make("build", "--renderer=preview")
    assert not (folder / "ran").exists()
