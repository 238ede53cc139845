"""What a chapter leaves for the appendices, stamped with the code and data that produced it."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
# False in a student's notebook, where a warning or a changed result should not stop the work.
IN_BOOK = (ROOT / "_quarto.yml").exists()
RECORDS = ROOT / "_build" / "records"
_INPUTS = ("lib/**/*.py", "data/**/*.csv", "chapters/support/**/*.py", "requirements.txt")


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
    digest = hashlib.sha256()
    for pattern in (*_INPUTS, f"chapters/{chapter}.qmd"):
        for path in sorted(ROOT.glob(pattern)):
            digest.update(path.relative_to(ROOT).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def saved(chapter: str) -> Record | None:
    """The record of the chapter's last complete run, fresh or not."""
    path = RECORDS / f"{chapter}.json"
    return Record(**json.loads(path.read_text(encoding="utf-8"))) if path.exists() else None
