"""Read a problem set's source, and make from it the notebook and the usual wrong answers."""

import ast
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from nbformat import NotebookNode, v4

from .problems import preamble
from .questions import Mistake, Question

_FOLDER = Path(preamble.__file__).parent
_SOLUTION = re.compile(r"^( *)# BEGIN SOLUTION\n.*?# END SOLUTION$", re.MULTILINE | re.DOTALL)
_IDENTITY = """\
IDENTIFIER = ""  # yours, between the quotes, as your teacher gave it"""
_SIGNATURE = """\
if canonical(IDENTIFIER):
    print(f"You are handing in as {IDENTIFIER}.")
else:
    print("Your identifier is blank. Type it in the first code cell.")"""
_IMPORTS = """\
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize, special, stats

import bayestreat as bt
from bayestreat.textbook import gp_mte, mte
from bayestreat.textbook.draws import Array, normal_from_precision, truncated_normal"""
_RULES = f"""\
Type your identifier in the next cell. It seeds your simulated data, so yours differ from everyone
else's. Capitals and spaces do not matter.

Each question asks for one function and carries one mark. Keep the function's name and arguments.
The marker runs this notebook from the top, without its outputs. Where the notebook checks a
function, the marker calls it with its own copy of the data. You may add cells and helpers, but keep
each cell to a few seconds, and read no files. Do not round your answers.

Take random numbers from the argument `rng`. Draws are right if their means, variances and
covariances agree with the posterior's to within Monte Carlo error, so any seed and any correct
algorithm will do. Each column needs an effective sample size of {preamble.MIN_ESS}.

The cell after each function checks the form of its answer, and not the values. Before you hand in,
restart the kernel, run every cell, and save. Hand in this `.ipynb` file alone."""


@dataclass(frozen=True)
class ProblemSet:
    stem: str  # its chapter's, such as 02-probit
    module: ModuleType

    @property
    def name(self) -> str:
        return f"problems-{self.stem}"

    @property
    def questions(self) -> tuple[Question, Question, Question]:
        """The derivation, the sampler and the question on real data."""
        return self.module.QUESTIONS

    def cell(self, question: Question, mistakes: Sequence[Mistake] = ()) -> str:
        """The cell that solves a question, with these mistakes made in it."""
        [source] = [cell for cell in _cells(self.module) if defines(cell, question)]
        for mistake in mistakes:
            if source.count(mistake.right) != 1:
                raise ValueError(f"{self.name} must hold {mistake.right!r} once in {question.name}")
            source = source.replace(mistake.right, mistake.wrong)
        return source

    def variant(self, question: Question, mistakes: Sequence[Mistake]) -> Callable[..., Any]:
        """The function of a student who makes these mistakes."""
        names = dict(vars(self.module))
        exec(self.cell(question, mistakes), names)
        return names[question.name]

    def notebook(self, installation: str) -> NotebookNode:
        """The student's notebook, which opens with the Markdown `installation`."""
        title, *body = _cells(self.module)
        cells = [
            v4.new_markdown_cell(f"{_text(title)}\n\n{installation}\n\n{_RULES}"),
            v4.new_code_cell(_IDENTITY),
            v4.new_code_cell(_IMPORTS),
            v4.new_code_cell(_cells(preamble)[0], metadata={"jupyter": {"source_hidden": True}}),
            *(cell for source in body for cell in self._handed_out(source)),
            v4.new_code_cell(_SIGNATURE),
        ]
        for number, cell in enumerate(cells):
            cell.id = f"cell-{number}"
        return v4.new_notebook(cells=cells)

    def _handed_out(self, source: str) -> Iterator[NotebookNode]:
        asked = [question for question in self.questions if defines(source, question)]
        if not asked:
            text = _text(source)
            yield v4.new_markdown_cell(text) if text else v4.new_code_cell(source)
            return
        [question] = asked
        if question is self.questions[0]:
            yield v4.new_markdown_cell("**Your working.** *Write the derivation in this cell.*")
        spoilt = self.cell(question, [mistake for mistake in question.mistakes if mistake.planted])
        yield v4.new_code_cell(_SOLUTION.sub(r"\1raise NotImplementedError  # your code", spoilt))
        yield v4.new_code_cell(_trial(question))
        if question is self.questions[-1]:
            yield v4.new_markdown_cell("**Your comment.** *Write a few sentences in this cell.*")


@cache
def problem_sets() -> dict[str, ProblemSet]:
    """Every set, by its chapter's stem."""
    names = [path.stem for path in sorted(_FOLDER.glob("set_*.py"))]
    stems = {name: name.removeprefix("set_").replace("_", "-") for name in names}
    return {
        stem: ProblemSet(stem, import_module(f"{preamble.__package__}.{name}"))
        for name, stem in stems.items()
    }


def opening() -> str:
    """The code with which every notebook starts, whether or not its student kept it."""
    return "\n\n".join([_IMPORTS, *_cells(preamble)])


def defines(source: str, question: Question) -> bool:
    return bool(re.search(rf"^[ \t]*def +{question.name}\b", source, re.MULTILINE))


def checks(source: str, question: Question) -> bool:
    return bool(re.search(rf"^[^#\n]*\bcheck_form\(\s*{question.name}\b", source, re.MULTILINE))


def _cells(module: ModuleType) -> list[str]:
    """What students get: from the first `# %%` to `# %% marking`."""
    shown = inspect.getsource(module).partition("\n# %% marking\n")[0]
    return [cell.strip() for cell in shown.split("\n# %%\n")[1:]]


def _text(cell: str) -> str:
    """A cell that is one string is Markdown."""
    return ast.literal_eval(cell).strip() if cell.startswith(('"""', 'r"""')) else ""


def _trial(question: Question) -> str:
    """A cell that calls the student's function."""
    before, arguments = "", [question.name, str(question.shape)]
    if isinstance(question.inputs, str):
        arguments.append(f'frame=bt.load("{question.inputs}")')
    elif question.draws:
        before = f"mine = {question.inputs.__name__}(generator(IDENTIFIER))\n"
        arguments.append("**mine")
    else:
        for name, value in question.cases("example")[0].items():
            short = np.round(value, 2).tolist()
            arguments.append(f"{name}=np.array({short})" if np.ndim(value) else f"{name}={short}")
    if question.draws:
        arguments += ["rng=np.random.default_rng(1)", f"draws={question.draws}"]
    listed = "".join(f"    {argument},\n" for argument in arguments)
    return f"{before}answer = check_form(\n{listed})\nanswer"
