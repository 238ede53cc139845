"""The messages from reading the data: notes, warnings, and the refusals that were waived."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from bayestreat.errors import InputError, listing

Accept: TypeAlias = str | Iterable[str] | None

#: The refusals that ``accept=`` can waive. `docs/inputs.md` explains each.
WAIVERS = (
    "codes",
    "compliance",
    "counts",
    "extrapolation",
    "function",
    "misfit",
    "no_instrument",
    "shifted",
)


@dataclass(frozen=True)
class Rows:
    """How many rows a fit used and dropped for missing values, and what reading them showed.

    ``labels`` are the caller's labels of the rows used, in a fit that has results by row.
    """

    used: int
    dropped: int = 0
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)
    notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    accepted: tuple[str, ...] = field(default=(), repr=False, compare=False)
    labels: pd.Index | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        dropped = f" ({self.dropped:,} dropped for missing values)" if self.dropped else ""
        return f"{self.used:,} rows{dropped}"


class Messages:
    """Collects each stage's notes and warnings, and knows which refusals the caller waives."""

    def __init__(self, accept: Accept = None) -> None:
        self.accepted = waivers(accept)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.hints: list[str] = []  # shown only if the data are refused
        if "extrapolation" in self.accepted:  # noted now, since only the fit's methods extrapolate
            self.notes.append(
                "Accepted, with accept='extrapolation': an instrument may be moved past its range."
            )

    def refuse_unless(self, word: str, cause: str, remedy: str) -> None:
        """Refuse input that may be meant, or record that the caller accepts it."""
        if word not in self.accepted:
            raise InputError(f"{cause} {remedy} If it is meant as it stands, pass accept={word!r}.")
        self.notes.append(f"Accepted, with accept={word!r}: {cause}")

    def rows(self, used: int, dropped: int, labels: pd.Index | None = None) -> Rows:
        warnings = tuple(dict.fromkeys(self.warnings))
        notes = tuple(dict.fromkeys(self.notes))
        return Rows(used, dropped, warnings, notes, self.accepted, labels)


@contextmanager
def reading(accept: Accept) -> Iterator[Messages]:
    """A refusal inside this block also gives the warnings so far, as its likely causes."""
    messages = Messages(accept)
    try:
        yield messages
    except InputError as error:
        sentences = dict.fromkeys([str(error), *messages.warnings, *messages.hints])
        raise InputError(" ".join(sentences)) from error.__cause__


def waivers(accept: Accept) -> tuple[str, ...]:
    """The words of ``accept=``, which is one word or several."""
    if accept is None:
        return ()
    several = isinstance(accept, Iterable) and not isinstance(accept, str)
    words = list(accept) if several else [accept]
    if not all(isinstance(word, str) and word in WAIVERS for word in words):
        raise InputError(
            f"accept takes one of {listing(WAIVERS, len(WAIVERS))}, or a list of them; "
            f"not {accept!r}."
        )
    return tuple(map(str, words))
