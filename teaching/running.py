"""Get a notebook's answers, so that a cell that hangs or crashes costs only what depends on it."""

import pickle
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bayestreat.textbook.draws import Array

from . import probe
from .kernel import Limits, execute
from .questions import Question
from .sets import ProblemSet, opening
from .submissions import Submission

ATTEMPTS = 6  # fatal cells after which a notebook is given up
_INSTALL = re.compile(
    r"^([ \t]*)(?:[%!].*)?\b(?:pip3?|conda|mamba|apt|apt-get) (?:-\S+ )*(?:un)?install\b.*",
    re.MULTILINE,
)
# A polite shutdown takes effect some cells later, and the wrong one would get the blame.
_QUIET = """
import os, sys
sys.stdout = sys.stderr = open(os.devnull, "w", encoding="utf-8")
get_ipython().ask_exit = get_ipython().kernel.do_shutdown = sys.exit
"""


@dataclass
class Answers:
    """What each function returned or why it did not, by its name, and any cells that failed."""

    given: dict[str, list[Array]] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    cells: dict[int, str] = field(default_factory=dict)  # by number among the code cells


def answers_of(submission: Submission, problems: ProblemSet, limits: Limits) -> Answers:
    """Run the notebook and call its functions. After a fatal cell, start again without it."""
    answers = Answers()
    cells = {n: _INSTALL.sub(r"\1pass", code) for n, code in enumerate(submission.code, start=1)}
    waiting = list(problems.questions)
    for _ in range(ATTEMPTS):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            folder = Path(name)
            (folder / "work").mkdir()
            probes = [_probe(question, submission.identifier, folder) for question in waiting]
            sources = [opening() + _QUIET, *cells.values(), *probes]
            outcome = execute(sources, folder / "work", limits)
            if 0 in outcome.errors:
                raise RuntimeError(f"The marker's own first cell {outcome.errors[0]}")
            steps: list[int | Question] = [*cells, *waiting]
            for position, step in enumerate(steps[: outcome.fatal], start=1):
                error = outcome.errors.get(position)
                if isinstance(step, Question):
                    waiting.remove(step)
                    _collect(answers, step.name, error, folder)
                elif error:
                    answers.cells[step] = error
                    if position == outcome.fatal:
                        del cells[step]
        if not waiting:
            break
    answers.missing |= {q.name: f"was not reached after {ATTEMPTS} restarts" for q in waiting}
    return answers


def _probe(question: Question, identifier: str, folder: Path) -> str:
    """A cell that calls the student's function on the marker's own data."""
    (folder / f"{question.name}.pickle").write_bytes(pickle.dumps(question.calls(identifier)))
    ask = f"__import__('runpy').run_path({probe.__file__!r})['ask']"
    return f"{ask}(get_ipython().user_ns, {question.name!r}, {str(folder)!r})"


def _collect(answers: Answers, name: str, error: str | None, folder: Path) -> None:
    if error:
        answers.missing[name] = error
        return
    with np.load(folder / f"{name}.npz") as saved:
        answers.given[name] = [saved[key] for key in saved.files]
