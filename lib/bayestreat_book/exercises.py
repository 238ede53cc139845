"""The computed answers of exercises, and the self-checks that students' notebooks make of them."""

import math
from typing import Any, TypeAlias

import numpy as np
from IPython.display import display
from numpy.typing import ArrayLike

from .text import Markdown, num

#: An exercise's answer, as JSON in its cell's metadata: ``what``, ``value`` and ``tolerance``.
Key: TypeAlias = dict[str, Any]


def answer(what: str, value: ArrayLike, *, tolerance: float) -> None:
    """State a solution's result: one number or a short list, and how near a student must come."""
    values = np.ravel(np.asarray(value, dtype=float))
    if not (tolerance > 0 and np.isfinite(values).all()):
        raise ValueError("An answer needs finite values and a positive tolerance")
    digits = max(0, 1 - math.floor(math.log10(tolerance)))
    if np.asarray(value).dtype.kind in "iub":
        digits = 0
    shown = ", ".join(num(v, digits) for v in values)
    rounded = values.round(digits) + 0.0  # adding zero turns -0.0 into 0.0
    key = {"what": what, "value": rounded.tolist(), "tolerance": tolerance}
    display(Markdown(f"**Answer** ({what}): {shown}."), metadata={"answer": key})


def seal(key: Key) -> str:
    """Write an answer so that it cannot be read at a glance."""
    return np.array([key["tolerance"], *key["value"]], dtype="<f8").tobytes().hex()


def check(attempt: object, sealed: str) -> None:
    """Tell a student whether a number, or a list of numbers, is the sealed answer."""
    if attempt is ...:
        print("Not attempted yet: replace the three dots with your answer.")
        return
    tolerance, *expected = np.frombuffer(bytes.fromhex(sealed), dtype="<f8")
    try:
        given = np.ravel(np.asarray(attempt, dtype=float))
    except (TypeError, ValueError):
        print("Not yet: give a number, or a list of numbers.")
        return
    if given.size != len(expected):
        print(f"Not yet: the answer has {len(expected)} number(s), and yours has {given.size}.")
    elif (np.abs(given - expected) <= tolerance).all():
        print("Correct.")
    else:
        print(f"Not yet: that is further than {tolerance:g} from the answer.")
