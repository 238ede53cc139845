"""What the marker knows about a question."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

import bayestreat as bt

from .moments import Moments
from .problems.preamble import generator

Inputs = dict[str, Any]
CASES = 24  # the inputs at which a formula is tried


@dataclass(frozen=True)
class Mistake:
    """A usual mistake, made by putting `wrong` for `right` in the solution's cell."""

    right: str
    wrong: str
    hint: str
    planted: bool = False  # the student's notebook starts with it


@dataclass(frozen=True)
class Question:
    """A function for the student to write, which returns the numbers named in `columns`.

    With `draws`, it also takes `rng` and `draws`, and returns a row for each draw. Those are
    compared with `reference`, which takes the same inputs and computes the posterior's moments.
    Without, it is compared with `solution`, to within the relative `tolerance`.
    """

    solution: Callable[..., Any]
    inputs: Callable[[Generator], Inputs] | str  # makes the arguments, or names a data set
    columns: tuple[str, ...]
    mistakes: tuple[Mistake, ...]
    draws: int = 0
    reference: Callable[..., Moments] | None = None
    tolerance: float = 1e-4

    @property
    def name(self) -> str:
        return self.solution.__name__

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.draws, len(self.columns)) if self.draws else (len(self.columns),)

    def cases(self, identifier: str) -> list[Inputs]:
        """The data on which this student's function is tried."""
        if isinstance(self.inputs, str):
            return [{"frame": bt.load(self.inputs)}]
        rng = generator(identifier)
        return [self.inputs(rng) for _ in range(1 if self.draws else CASES)]

    def calls(self, identifier: str, stream: str = "marking") -> list[Inputs]:
        """The whole arguments of each call. Another `stream` gives a sampler another seed."""
        extra = {"rng": generator(identifier, stream), "draws": self.draws} if self.draws else {}
        return [case | extra for case in self.cases(identifier)]
