"""The code at the top of every problem notebook. Students see it, so it holds no answer."""

# %%
import hashlib
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from numpy.random import Generator

MIN_ESS = 400


def canonical(identifier: object) -> str:
    """An identifier without its case, spaces and invisible characters."""
    text = unicodedata.normalize("NFKC", str(identifier)).casefold()
    shown = (c for c in text if unicodedata.category(c)[0] not in "CZ")
    return unicodedata.normalize("NFKC", "".join(shown))


def generator(identifier: object, purpose: str = "data") -> Generator:
    """A generator that is the same for one identifier on every machine."""
    digest = hashlib.sha256(f"{purpose}:{canonical(identifier)}".encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))


def form_fault(answer: Any, shape: tuple[int, ...]) -> str:
    """Why an answer cannot be marked, or nothing if it can."""
    if np.shape(answer) != shape:
        return f"The answer should have shape {shape}, and has shape {np.shape(answer)}."
    if not np.isfinite(answer).all():
        return "The answer holds a value that is missing or infinite."
    if len(shape) == 1:
        return ""
    if not np.ptp(answer, axis=0).all():
        return "A column never changes. Record a new value of each quantity at every draw."
    ess = min(array_stats.ess(column[None], method="mean") for column in answer.T)
    if not ess >= MIN_ESS:
        return (
            f"The draws are worth {ess:.0f} independent ones, and {MIN_ESS} are needed. "
            "Look at a trace plot for a chain that sticks or drifts."
        )
    return ""


def check_form(function: Callable[..., Any], shape: tuple[int, ...], /, **inputs: Any) -> Any:
    """Call a function as the marker will, and say whether its answer has the right form."""
    try:
        answer = np.asarray(function(**inputs), dtype=float)
    except NotImplementedError:
        print("Not attempted yet.")
        return None
    print(form_fault(answer, shape) or "The form is right. The values may or may not be.")
    return answer
