"""Measure how often right answers fail, and how often each usual mistake is caught and named.

Every try has a new identifier, and so new data and a new seed. No notebook is run.
"""

import argparse
from collections.abc import Iterator

import numpy as np

from .judging import fault, hints, usual_mistakes
from .questions import Mistake, Question
from .sets import ProblemSet, problem_sets


def verdicts(
    problems: ProblemSet, question: Question, mistakes: tuple[Mistake, ...], tries: int
) -> Iterator[str]:
    """What the marker says to each of a class who all make these mistakes."""
    function = problems.variant(question, mistakes)
    for identifier in (f"s{number:03}" for number in range(1, tries + 1)):
        answers = [np.asarray(function(**call), float) for call in question.calls(identifier)]
        yield fault(problems, question, identifier, answers)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m teaching.rates", description=__doc__)
    parser.add_argument("sets", nargs="*", help="such as 02; all of them by default")
    parser.add_argument("--right", type=int, default=200, help="tries of each right answer")
    parser.add_argument("--wrong", type=int, default=30, help="tries of each mistake")
    options = parser.parse_args()
    print("set,function,answer,tries,failed,named")
    for stem, problems in problem_sets().items():
        if not stem.startswith(tuple(options.sets) or ""):
            continue
        for question in problems.questions:
            for mistakes in [(), *usual_mistakes(question)]:
                tries = options.wrong if mistakes else options.right
                said = [text for text in verdicts(problems, question, mistakes, tries) if text]
                numbers = "+".join(str(question.mistakes.index(m) + 1) for m in mistakes)
                row = [stem, question.name, f"mistake {numbers}" if mistakes else "right"]
                print(*row, tries, len(said), said.count(hints(mistakes)), sep=",", flush=True)


if __name__ == "__main__":
    main()
