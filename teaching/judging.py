"""Decide whether an answer is right, and which usual mistake explains it if it is not."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from bayestreat.textbook.draws import Array

from .moments import Moments, of_draws
from .problems.preamble import form_fault
from .questions import Mistake, Question
from .sets import ProblemSet

LIMIT = 5  # Monte Carlo standard errors


def fault(problems: ProblemSet, question: Question, identifier: str, answers: list[Array]) -> str:
    """A hint about the answers to `question.calls(identifier)`, or nothing if they are right."""
    for answer in answers:
        if wrong_form := form_fault(answer, question.shape):
            return wrong_form
    # Real data are the same for everybody, so their references are computed once.
    owner = "" if isinstance(question.inputs, str) else identifier
    given = of_draws(answers[0]) if question.draws else np.array(answers)

    def misses(mistakes: tuple[Mistake, ...]) -> Array:
        """Each value's error as a share of the tolerance, if these mistakes were the truth."""
        target = expected(problems, question, owner, mistakes)
        if isinstance(given, Moments):
            assert isinstance(target, Moments)
            return given.gaps(target) / LIMIT
        assert not isinstance(target, Moments)
        return np.abs(given - target) / (question.tolerance * (np.abs(target) + 1e-3))

    missed = misses(())
    if missed.max() <= 1:
        return ""
    distances = {usual: misses(usual).max() for usual in usual_mistakes(question)}
    if near := [usual for usual, distance in distances.items() if distance <= 1]:
        return hints(min(near, key=distances.__getitem__))
    return _described(question, missed)


def usual_mistakes(question: Question) -> list[tuple[Mistake, ...]]:
    """Each mistake alone, and together those that the notebook starts with."""
    planted = tuple(mistake for mistake in question.mistakes if mistake.planted)
    return [(mistake,) for mistake in question.mistakes] + [planted] * (len(planted) > 1)


def hints(mistakes: Sequence[Mistake]) -> str:
    return " ".join(mistake.hint for mistake in mistakes)


@cache
def expected(
    problems: ProblemSet, question: Question, identifier: str, mistakes: tuple[Mistake, ...]
) -> Moments | Array:
    """What a student who makes these mistakes, or none, should find."""
    if question.reference and not mistakes:
        return question.reference(**question.cases(identifier)[0])
    function = problems.variant(question, mistakes)
    answers = np.array([function(**call) for call in question.calls(identifier, "hints")], float)
    return of_draws(answers[0]) if question.draws else answers


def _described(question: Question, missed: Array) -> str:
    """Where an answer is wrong, when no usual mistake says why."""
    if not question.draws:
        wrong = [name for name, by in zip(question.columns, missed.T, strict=True) if by.max() > 1]
        return f"Wrong values for {', '.join(wrong)}."
    # A wrong mean often drags the other moments with it, so it is named first.
    looked_at = missed[:1] if missed[0].max() > 1 else missed
    row, column = np.unravel_index(looked_at.argmax(), looked_at.shape)
    what = {0: "mean of", column + 1: "variance of"}.get(
        row, f"covariance of {question.columns[row - 1]} and"
    )
    return (
        f"The {what} {question.columns[column]} is {LIMIT * missed[row, column]:.1f} Monte Carlo "
        f"standard errors from the posterior's, and {LIMIT} are allowed."
    )
