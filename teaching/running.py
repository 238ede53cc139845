"""Get a notebook's answers, so that a cell that hangs or crashes costs only what depends on it."""

import pickle
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestreat.textbook.draws import Array

from . import probe
from .kernel import Limits, execute
from .questions import Question
from .sets import ProblemSet, checks, defines, opening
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

    given: dict[str, list[list[Array]]] = field(default_factory=dict)  # for each time it was asked
    missing: dict[str, str] = field(default_factory=dict)
    cells: dict[int, str] = field(default_factory=dict)  # by number among the code cells


class Call(NamedTuple):
    """The marker's call of a student's function, after the code cell with this number."""

    question: Question
    after: int


def answers_of(submission: Submission, problems: ProblemSet, limits: Limits) -> Answers:
    """Run the notebook and call its functions. After a fatal cell, start again without it."""
    answers = Answers()
    cells = {n: _INSTALL.sub(r"\1pass", code) for n, code in enumerate(submission.code, start=1)}
    last = len(cells)
    waiting = [Call(q, after) for q in problems.questions for after in _places(q, cells)]
    for _ in range(ATTEMPTS):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            folder = Path(name)
            (folder / "work").mkdir()
            steps = _in_order(cells, waiting)
            sources = [
                _probe(step, submission.identifier, folder)
                if isinstance(step, Call)
                else cells[step]
                for step in steps
            ]
            outcome = execute([opening() + _QUIET, *sources], folder / "work", limits)
            if 0 in outcome.errors:
                raise RuntimeError(f"The marker's own first cell {outcome.errors[0]}")
            for position, step in enumerate(steps[: outcome.fatal], start=1):
                error = outcome.errors.get(position, "")
                if isinstance(step, Call):
                    waiting.remove(step)
                    _collect(answers, step, error, folder)
                    # Cells may be out of order, so that a helper comes after its function.
                    if error.startswith("raised NameError") and step.after < last:
                        waiting.append(Call(step.question, last))
                elif error:
                    answers.cells[step] = error
                    if position == outcome.fatal:
                        del cells[step]
        if not waiting:
            break
    for call in waiting:
        answers.missing[call.question.name] = f"was not reached after {ATTEMPTS} restarts"
    return answers


def _places(question: Question, cells: dict[int, str]) -> list[int]:
    """Where the notebook last checks a function, and where it last defines it, if that is later.

    What later cells do to the names that it uses then costs nothing.
    """
    checked = max((n for n, code in cells.items() if checks(code, question)), default=0)
    defined = max((n for n, code in cells.items() if defines(code, question)), default=0)
    places = {checked, max(checked, defined)} - {0}
    return sorted(places) or [len(cells)]


def _in_order(cells: dict[int, str], calls: list[Call]) -> list[int | Call]:
    """The cells' numbers, each followed by its calls."""
    steps: list[int | Call] = [*cells, *calls]
    return sorted(steps, key=lambda step: step.after if isinstance(step, Call) else step)


def _probe(call: Call, identifier: str, folder: Path) -> str:
    """A cell that calls the student's function on the marker's own data."""
    stem = _stem(call, folder)
    stem.with_suffix(".pickle").write_bytes(pickle.dumps(call.question.calls(identifier)))
    ask = f"__import__('runpy').run_path({probe.__file__!r})['ask']"
    return f"{ask}(get_ipython().user_ns, {call.question.name!r}, {str(stem)!r})"


def _collect(answers: Answers, call: Call, error: str, folder: Path) -> None:
    name = call.question.name
    if error:
        answers.missing[name] = error
        return
    with np.load(_stem(call, folder).with_suffix(".npz")) as saved:
        answers.given.setdefault(name, []).append([saved[key] for key in saved.files])


def _stem(call: Call, folder: Path) -> Path:
    """The name of the files that carry a call's arguments and its answers."""
    return folder / f"{call.question.name}-{call.after}"
