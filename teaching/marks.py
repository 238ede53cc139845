"""Turn each submission into its row of marks and hints."""

from collections.abc import Iterator, Sequence

from .judging import fault
from .kernel import Limits
from .problems.preamble import canonical
from .running import answers_of
from .sets import ProblemSet
from .sheet import Row
from .submissions import Submission

PARTS = ("derivation", "sampler", "real data")
HEADER = ("identifier", "set", "file", *PARTS, "total", *(f"{p} hint" for p in PARTS), "notes")
_CELLS_NAMED = 5


def rows(submissions: Sequence[Submission], limits: Limits) -> Iterator[Row]:
    """A row for each file. One that could not be marked has no marks, where a wrong one has 0."""
    for submission in submissions:
        problems, hints, notes = submission.problems, None, [submission.refusal]
        if problems:
            notes = _about_identifier(submission, submissions)
            try:
                hints, failed = _hints(submission, problems, limits)
                notes += failed
            except Exception as error:  # whatever one notebook does, the next is still marked
                notes.append(f"Marking failed with {type(error).__name__}: {error}")
        marks = [int(not hint) for hint in hints or ()]
        yield [
            submission.identifier,
            problems.name if problems else "",
            submission.file,
            *([*marks, sum(marks), *hints] if hints else [None] * (2 * len(PARTS) + 1)),
            " ".join(notes),
        ]


def _hints(
    submission: Submission, problems: ProblemSet, limits: Limits
) -> tuple[list[str], list[str]]:
    """What is wrong with each answer, if anything, and with the first cells that failed."""
    answers, hints = answers_of(submission, problems, limits), []
    for question in problems.questions:
        if question.name in answers.given:
            versions = answers.given[question.name]
            faults = [fault(problems, question, submission.identifier, each) for each in versions]
            hints.append(faults[-1] if all(faults) else "")
        elif (why := answers.missing[question.name]).startswith("raised NotImplementedError"):
            hints.append("Not attempted, or a `raise NotImplementedError` was left in.")
        else:
            hints.append(f"The call of {question.name} {why}.")
    failed = sorted(answers.cells.items())[:_CELLS_NAMED]
    return hints, [f"Code cell {number} {error}." for number, error in failed]


def _about_identifier(submission: Submission, everybody: Sequence[Submission]) -> list[str]:
    key = canonical(submission.identifier)
    if not key:
        return ["No identifier was given."]
    return [
        f"The same identifier is in {other.file}."
        for other in everybody
        if other is not submission
        and (other.problems, canonical(other.identifier)) == (submission.problems, key)
    ]
