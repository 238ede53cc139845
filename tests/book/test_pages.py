"""The book's own pages, read without running them."""

import re

import numpy as np
import pytest

from chapters.support.exercises import check, seal
from tools import book, project, qmd, references, stored, students
from tools.execute import run
from tools.project import read

PAGES = project.pages()
CHAPTERS = [page for page in PAGES if project.is_chapter(page)]
GRADE = r"^\*(Derivation|Computation|Judgement), (easy|moderate|hard)\.\*"


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=[page.stem for page in pages])


def test_every_page_is_in_the_book_and_every_stored_output_has_a_page():
    assert sorted(PAGES) == sorted(project.all_sources())
    assert set(stored.FOLDER.glob("*.ipynb")) <= set(map(stored.path, PAGES))


def test_every_reference_and_citation_resolves():
    book.check(None)


@each(PAGES)
def test_the_stored_outputs_belong_to_the_page_as_it_is(page):
    assert stored.is_accepted(page), f"Run `make accept C={page.stem}` and read the diff"


@each(CHAPTERS)
def test_every_table_and_figure_is_discussed(page):
    text = read(page)
    floats = [label for label in references.labels(text) if label[:3] in ("tbl", "fig")]
    # A solution's tables follow the sentence that introduces them.
    before_exercises = text.partition("{#exr-")[0]
    mentioned = references.mentions(text)
    assert [f for f in floats if f in before_exercises and f not in mentioned] == []


@each(CHAPTERS)
def test_exercises_are_graded_solved_and_of_every_kind(page):
    exercises = re.split(r"^:::+ *\{#exr-", read(page), flags=re.MULTILINE)[1:]
    assert len(exercises) >= 5
    kinds = set()
    for text in exercises:
        label = text.partition("}")[0]
        grade = re.search(GRADE, text, re.MULTILINE)
        assert grade, label
        _, _, solution = text.partition("{.worked-solution}")
        assert solution, label
        assert grade[1] != "Computation" or "answer(" in solution, label
        kinds.add(grade[1])
    assert len(kinds) == 3


@each(CHAPTERS)
def test_self_checks_pass_the_solutions_and_fail_wrong_answers(page):
    outputs = [output for cell in stored.load(page).cells for output in cell.outputs]
    answers = [output for output in outputs if "answer" in output.get("metadata", {})]
    notebook = students.notebook(page, stored.load(page))
    seals = re.findall(r'self_check\(my_answer, "(\w+)"', "".join(c.source for c in notebook.cells))
    assert seals
    assert seals == [seal(output.metadata.answer) for output in answers]
    for output, sealed in zip(answers, seals, strict=True):
        # The numbers that the solution prints, which nbval checks.
        printed = output.data["text/markdown"].rpartition("): ")[2].removesuffix(".").split(", ")
        solution = np.array([float(n.replace("−", "-").replace(",", "")) for n in printed])
        check(solution, sealed)
        for miss in np.vstack([np.eye(len(solution)), -np.eye(len(solution))]):
            with pytest.raises(AssertionError, match="Not yet"):
                check(solution + 1.2 * output.metadata.answer["tolerance"] * miss, sealed)


@each(CHAPTERS)
def test_no_solution_reaches_the_students_notebook(page):
    cells = students.notebook(page, stored.load(page)).cells[2:]
    text = "\n".join(cell.source for cell in cells)
    assert not re.search(r"^answer\(|worked-solution|^:::|`\{python\}", text, re.MULTILINE)
    for block in qmd.parse(page):
        if "answer(" in block.code:
            assert block.code not in text


@pytest.mark.slow
@each(CHAPTERS[:2])
def test_a_students_notebook_runs_outside_the_checkout(page, tmp_path):
    notebook = students.notebook(page, stored.load(page))
    run(notebook, tmp_path)
    checks = [cell for cell in notebook.cells if cell.source.startswith("# Self-check")]
    assert {cell.outputs[0].text[:13] for cell in checks} == {"Not attempted"}
