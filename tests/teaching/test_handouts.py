"""What students get: a notebook for each chapter, and nothing that gives an answer away."""

import inspect
import re
import subprocess
import sys
import zipfile

import nbformat
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from teaching.problems.preamble import canonical, check_form, generator
from teaching.sets import problem_sets
from tools import project, stored, students
from tools.execute import run
from tools.project import ROOT, read

SETS = problem_sets()
each_set = pytest.mark.parametrize("problems", SETS.values(), ids=list(SETS))


def handout(problems):
    return students.problem_notebook(project.find(problems.stem))


def secrets(problems):
    """The hints, the right forms of planted mistakes, and every longer line of a solution."""
    source = inspect.getsource(problems.module)
    blocks = re.findall(r"BEGIN SOLUTION\n(.*?)# END SOLUTION", source, re.DOTALL)
    lines = [line.strip() for block in blocks for line in block.splitlines()]
    mistakes = [mistake for question in problems.questions for mistake in question.mistakes]
    repaired = [
        line.strip()
        for question in problems.questions
        for mistake in question.mistakes
        if mistake.planted and not mistake.wrong.endswith(mistake.right)
        for line in problems.cell(question).splitlines()
        if mistake.right in line
    ]
    return [line for line in lines if len(line) > 50] + repaired + [m.hint for m in mistakes]


def test_every_chapter_has_a_derivation_a_sampler_and_real_data():
    assert list(SETS) == [page.stem for page in project.chapters()]
    for problems in SETS.values():
        derivation, sampler, real = problems.questions
        assert callable(derivation.inputs) and not derivation.draws
        assert callable(sampler.inputs) and sampler.draws and sampler.reference
        assert (ROOT / "data" / f"{real.inputs}.csv").exists()


def test_no_two_sets_or_chapters_share_a_function_name():
    names = [question.name for problems in SETS.values() for question in problems.questions]
    assert len(set(names)) == len(names)
    book = "\n".join(map(read, project.chapters()))
    assert not [name for name in names if f"def {name}(" in book]


@each_set
def test_a_handout_holds_no_solution_hint_output_or_hidden_metadata(problems):
    notebook = handout(problems)
    nbformat.validate(notebook)
    text = "\n".join(cell.source for cell in notebook.cells)
    assert len(secrets(problems)) > 10
    assert not [secret for secret in secrets(problems) if secret in text]
    assert not re.search(r"SOLUTION|Mistake|exact_|teaching|nbgrader", nbformat.writes(notebook))
    assert list(notebook.metadata) == ["kernelspec"]
    for cell in notebook.cells:
        assert not cell.get("outputs")
        assert cell.metadata in ({}, {"jupyter": {"source_hidden": True}})


@pytest.mark.slow
def test_the_download_has_every_set_and_its_wheel_has_no_solution(tmp_path):
    students.write_all({page: stored.load(page) for page in project.chapters()}, tmp_path)
    assert sorted(path.stem for path in tmp_path.glob("problems-*")) == [
        f"problems-{stem}" for stem in SETS
    ]
    with zipfile.ZipFile(tmp_path / students.WHEEL) as wheel:
        assert not [name for name in wheel.namelist() if "teaching" in name]
        texts = [wheel.read(name).decode(errors="replace") for name in wheel.namelist()]
    texts += map(read, project.all_sources())
    for path in tmp_path.glob("*.ipynb"):
        texts += [cell.source for cell in nbformat.read(path, 4).cells]
    public = "\n".join(texts)
    assert not [line for problems in SETS.values() for line in secrets(problems) if line in public]


@each_set
def test_a_solved_notebook_needs_no_name_that_students_lack(problems, hand_in):
    path = hand_in("solved.ipynb", stem=problems.stem)
    lint = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select=F821"]
    done = subprocess.run([*lint, str(path)], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_the_handouts_run_outside_the_checkout_with_no_grader(tmp_path):
    code = ["import sys; sys.modules['nbgrader'] = sys.modules['teaching'] = None"]
    for problems in SETS.values():
        code += [cell.source for cell in handout(problems).cells if cell.cell_type == "code"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, code)))
    run(notebook, tmp_path)
    said = [o.text for cell in notebook.cells for o in cell.outputs if o.output_type == "stream"]
    lines = "".join(said).splitlines()
    repairs = sum(any(m.planted for m in p.questions[1].mistakes) for p in SETS.values())
    assert sum(line.startswith("The form is right") for line in lines) == repairs
    assert sum("identifier is blank" in line for line in lines) == len(SETS)
    assert lines.count("Not attempted yet.") == 3 * len(SETS) - repairs


@pytest.mark.parametrize(
    ("answer", "shape", "said"),
    [
        ([1, 2], (2,), "The form is right"),
        (None, (2,), "should have shape (2,), and has shape ()"),
        ([1, np.nan], (2,), "missing or infinite"),
        (np.ones((500, 2)), (500, 2), "never changes"),
        (np.arange(500)[:, None], (500, 1), "400 are needed"),
    ],
)
def test_the_check_of_form_says_what_is_wrong(answer, shape, said, capsys):
    check_form(lambda: answer, shape)
    assert said in capsys.readouterr().out


@pytest.mark.slow
def test_the_seed_is_the_same_in_every_process():
    code = "from teaching.problems.preamble import generator; print(generator('s001').random())"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    assert float(done.stdout) == generator("s001").random()


@given(st.text("abcdefé0123456789-", min_size=1), st.sampled_from([" ", "\t", "\xa0", "\u200b"]))
def test_case_and_stray_spaces_do_not_change_the_data(identifier, space):
    typed = space + space.join(identifier.upper()).replace("É", "E\u0301") + space
    assert generator(typed).random() == generator(identifier).random()
    assert canonical(typed) == identifier


@each_set
def test_each_identifier_has_data_of_its_own(problems):
    identifiers = ["s001", "s002", "001", "1", ""]
    samples = [problems.questions[1].cases(identifier)[0] for identifier in identifiers]
    assert len({np.hstack([a.ravel() for a in data.values()]).tobytes() for data in samples}) == 5
