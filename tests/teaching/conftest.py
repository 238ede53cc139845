import nbformat
import pytest
from nbformat import v4

from teaching.sets import defines, problem_sets


@pytest.fixture
def hand_in(tmp_path):
    """Save a notebook in `tmp_path`, solved unless `cells` gives other code for a question."""

    def save(file, identifier="s001", stem="01-markov-chains", cells=None, before=(), after=()):
        problems = problem_sets()[stem]
        notebook = problems.notebook("")
        notebook.cells[1].source = f"IDENTIFIER = {identifier!r}"
        for number, question in enumerate(problems.questions):
            [cell] = [cell for cell in notebook.cells if defines(cell.source, question)]
            code = (cells or {}).get(number, problems.cell(question))
            cell.source = cell.source if code is None else code  # None leaves it as handed out
        notebook.cells[2:2] = map(v4.new_code_cell, before)
        notebook.cells += map(v4.new_code_cell, after)
        path = tmp_path / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(nbformat.writes(notebook), encoding="utf-8")
        return path

    return save
