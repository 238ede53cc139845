"""Write a CSV file that replaces no other, and whose text a spreadsheet leaves as text."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

Row = Sequence[str | int | None]
# The months in English, German, French, Spanish, Portuguese, Italian and Dutch, short and whole.
_MONTH = "|".join(
    [
        "jan(v|uary?|uari|vier|eiro)?|jän(ner)?|ene(ro)?|gen(naio)?",
        "feb(ruary?|ruari|rero|braio)?|f[eé]v(r|rier|ereiro)?",
        "mar(s|ch|zo|ço)?|märz?|mrz|mrt|maart",
        "a[pbv]r(il|ile)?",
        "ma[iy]o?|mag(gio)?|mei",
        "jun[eio]?|jun[ih]o|juin|giu(gno)?",
        "jul[iy]?|jul[ih]o|juil(let)?|lug(lio)?",
        "aug(ust|ustus)?|ao[uû]t?|ago(sto)?",
        "sep(t|tember|tembre|tiembre)?|set(embro|tembre)?",
        "o[ck]t(ober|obre|ubre)?|out(ubro)?|ott(obre)?",
        "nov(ember|embre|iembre|embro)?",
        "de[cz](ember|embro)?|déc(embre)?|dic(iembre|embre)?",
    ]
)
_TRUTH = "true|false|wahr|falsch|vrai|faux|verdader[oa]|verdadeiro|falso|vero|waar|onwaar"
_WEEKDAY = r"[^\W\d_]{3,10},?\s+"
_DAY_OR_YEAR = r"\W*(\d\d?|\d{4})(\W+\d+)*( ?[ap]m)?"
# Of texts that start with a letter, these could be read as truth values, or as dates like Dec-25.
_VALUE = re.compile(f"{_TRUTH}|({_WEEKDAY})?({_MONTH}){_DAY_OR_YEAR}", re.IGNORECASE)


def create(path: Path) -> TextIO:
    """Open `path`, or if it exists the first of `name-2.csv`, `name-3.csv`, ... that does not."""
    for number in itertools.count(1):
        free = path.with_stem(f"{path.stem}-{number}") if number > 1 else path
        if not (free.exists() or free.is_symlink()):
            break
    # Excel needs the byte-order mark to read accents.
    return free.open("x", encoding="utf-8-sig", newline="")


def write(file: TextIO, rows: Iterable[Row]) -> None:
    """Write each row as it comes, so that an interruption keeps those before it."""
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])
        file.flush()


def as_text(text: str) -> str:
    """One line, behind an apostrophe if it could be taken for a formula, a number or a date."""
    shown = (" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in text)
    line = unicodedata.normalize("NFC", "".join(shown)).strip()
    line = re.sub(r';(?=[\s"]*[-=+@])', ";'", line)  # where semicolons start cells
    return f"'{line}" if line and (not line[0].isalpha() or _VALUE.fullmatch(line)) else line
