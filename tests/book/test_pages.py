"""The book's own pages, read without running them."""

import re

import pytest

from tools import book, project, references, stored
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
