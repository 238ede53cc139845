"""What a chapter leaves for the appendices, stamped with the code and data that produced it."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
# False in a student's notebook, where a warning or a changed result should not stop the work.
IN_BOOK = __package__ == "chapters.support"
RECORDS = ROOT / "_build" / "records"


@dataclass
class Record:
    """One run of one chapter: its ledger entries and its errata."""

    chapter: str = ""
    stamp: str = ""
    entries: list[dict[str, Any]] = field(default_factory=list)
    errata: list[dict[str, str]] = field(default_factory=list)

    def begin(self, chapter: str) -> None:
        self.chapter, self.stamp = chapter, stamp(chapter)
        self.entries, self.errata = [], []

    def save(self) -> None:
        """Write the record in one step, so that nobody reads half of it."""
        RECORDS.mkdir(parents=True, exist_ok=True)
        partial = RECORDS / f"{self.chapter}.{os.getpid()}"
        partial.write_text(json.dumps(asdict(self)), encoding="utf-8")
        partial.replace(RECORDS / f"{self.chapter}.json")


current = Record()


def stamp(chapter: str) -> str:
    """A hash of everything that a chapter's results depend on."""
    from tools import stamps  # which a student's notebook lacks, and does not need

    return stamps.stamp(ROOT / "chapters" / f"{chapter}.qmd")


def saved(chapter: str) -> Record | None:
    """The record of the chapter's last complete run, fresh or not."""
    path = RECORDS / f"{chapter}.json"
    return Record(**json.loads(path.read_text(encoding="utf-8"))) if path.exists() else None
