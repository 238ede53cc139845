"""Run a study's replications through joblib, and keep what each warned of or raised."""

import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import joblib
import numpy as np

SEED = 1

_KINDS = {
    "Poor mixing": "poor mixing",
    "Weak instrument": "weak instrument",
    "Small sample": "small sample",
    "Separation": "separation",
    "The correlations of state": "extreme correlation",
    "The correlation rho": "extreme correlation",
    "Few clusters": "few clusters",
    "The moments are very unlikely": "misfit",
}


class Attempt(NamedTuple):
    """A call's value, or else its error, and the kinds of warning that it gave."""

    value: Any
    warnings: list[str]
    error: str | None = None


def replicate(
    one: Callable[[np.random.Generator], Any], name: str, count: int, seed: int = SEED
) -> list[Any]:
    """Call ``one`` with ``count`` generators, on whichever joblib backend is active.

    A generator depends only on the seed, the study's name and its own position. So no
    backend changes a result, and a short run is the start of a long one.
    """
    seeds = np.random.SeedSequence([seed, zlib.crc32(name.encode())]).spawn(count)
    return joblib.Parallel()(joblib.delayed(one)(np.random.default_rng(s)) for s in seeds)


def attempt(function: Callable[..., Any], *arguments: Any) -> Attempt:
    """Call a function. Its warnings and errors are results of the study, and are returned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value, error = function(*arguments), None
        except Exception as raised:
            value, error = None, f"{type(raised).__name__}: {raised}"
    # A Dask worker's other threads can reset Python's record, so a fit's own list is read too.
    said = [*(w.message for w in caught), *getattr(value, "warnings", ())]
    return Attempt(value, sorted(set(map(_kind, said))), error)


def incidents(attempts: Iterable[Attempt]) -> dict[str, Any]:
    """How many attempts gave each kind of warning, and which of them raised each error."""
    attempts = list(attempts)
    kinds = Counter(kind for a in attempts for kind in a.warnings)
    errors: dict[str, list[int]] = {}
    for position, one in enumerate(attempts):
        if one.error:
            errors.setdefault(one.error, []).append(position)
    return {"warnings": dict(sorted(kinds.items())), "errors": errors}


def _kind(warning: Warning | str) -> str:
    text = str(warning)
    known = (kind for opening, kind in _KINDS.items() if text.startswith(opening))
    return next(known, f"{type(warning).__name__}: {' '.join(text.split()[:5])}")
