"""The names of a table's columns, and which of them a name in a call means."""

import unicodedata
from collections.abc import Hashable, Iterable

from bayestreat.errors import InputError
from bayestreat.inputs.messages import Messages


class Headers:
    """A name means the header that it equals, or else the only one that it nearly equals."""

    def __init__(self, labels: Iterable[Hashable], messages: Messages) -> None:
        self.labels = list(labels)
        self._messages = messages
        self._exact = set(self.labels)
        self._by_key: dict[str, list[str]] = {}
        self._spellings: dict[str, str] = {}
        for label in self.labels:
            if isinstance(label, str):
                self._by_key.setdefault(_key(label), []).append(label)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.header(name) is not None

    def has_exactly(self, name: str) -> bool:
        return name in self._exact

    def similar(self, name: str) -> list[str]:
        """The headers that differ from a name only in case, or in the spaces around them."""
        return self._by_key.get(_key(name), [])

    def header(self, name: str) -> str | None:
        if name in self._exact:
            return name
        similar = self.similar(name)
        return similar[0] if len(similar) == 1 else None

    def spelling(self, name: str) -> str:
        """The name that the fit gives a column: the first that the call used for it."""
        if not isinstance(name, str):
            raise InputError(f"Give a column by its name, as text; got {type(name).__name__}.")
        header = self.header(name)
        if header is None:
            return name
        if header != name:
            self._messages.notes.append(f"{name!r} is read from the column {header!r}.")
        return self._spellings.setdefault(header, name)


def among(name: object, known: Iterable[str]) -> str | None:
    """The one of a fit's variables that a name means, by the rule of `Headers`."""
    return Headers(known, Messages()).header(name) if isinstance(name, str) else None


def _key(name: str) -> str:
    without_mark = name.removeprefix("\ufeff")  # the byte-order mark of a file's first header
    return unicodedata.normalize("NFC", without_mark.strip()).casefold()
