"""The ledger and errata appendices, gathered from the records that the chapters leave."""

import math
import re
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from .. import ledger, records
from ..ledger import DESCRIBED, DIFFERS, REPRODUCED, UNAVAILABLE, Cell, Entry
from ..records import Record
from ..text import Markdown, table

STATUSES = (REPRODUCED, DESCRIBED, DIFFERS, UNAVAILABLE)
SOURCES = {
    "slides": "The slides",
    "notes-9": "Notes, chapter 9",
    "notes-10": "Notes, chapter 10",
    "chib-jacobi-2007": "Chib and Jacobi (2007)",
    "opper-2024": "Opper (2024)",
}


def gather() -> list[Record]:
    """Every chapter's record. A chapter is run again only if its record is absent or stale."""
    return [_fresh(path.stem) for path in sorted(records.ROOT.glob("chapters/[0-9][0-9]-*.qmd"))]


def assess(runs: Sequence[Record]) -> pd.DataFrame:
    """The inventory, with each item's status and the evidence for it."""
    entries = {(run.chapter, e["source"], e["item"]): e for run in runs for e in run.entries}
    rows = []
    for item in ledger.inventory().to_dict("records"):
        entry = entries.pop((item["chapter"], item["source"], item["item"]), None)
        if bool(entry) == bool(item["unavailable"]):
            raise ValueError(
                f"{item['source']}, {item['item']} needs either an entry in {item['chapter']} "
                "or a reason in the inventory's `unavailable` column, and not both"
            )
        status, evidence = _verdict(entry) if entry else (UNAVAILABLE, item["unavailable"])
        rows.append(item | {"status": status, "evidence": _sentence(evidence)})
    if entries:
        raise ValueError(f"The inventory gives these items to another chapter: {list(entries)}")
    return pd.DataFrame(rows, columns=[*ledger.inventory(), "status", "evidence"])


def tally(items: pd.DataFrame) -> Markdown:
    counts = pd.crosstab(items["source"], items["status"])
    counts = counts.reindex(index=list(SOURCES), columns=list(STATUSES), fill_value=0)
    counts.loc["All"] = counts.sum()
    return table(counts.rename(columns=str.capitalize).rename_axis(index="Source"), labels=SOURCES)


def rows_of(items: pd.DataFrame, source: str) -> Markdown:
    rows = [
        (
            f"**{row['item']}.** {_sentence(row['title'])} {_reference(row['chapter'])}.",
            f"**{row['status'].capitalize()}.** {row['evidence']}",
        )
        for row in items[items["source"] == source].to_dict("records")
    ]
    return table(pd.DataFrame(rows, columns=["Item", "Status"]), index=False)


def errata_of(runs: Sequence[Record], source: str) -> Markdown:
    found = [(run, e) for run in runs for e in run.errata if e["source"] == source]
    paragraphs = [
        f"**{_sentence(e['where'])}** {_sentence(e['correction'])} "
        f"*Evidence, from {_reference(run.chapter)}.* {_sentence(e['evidence'])}"
        for run, e in sorted(found, key=lambda pair: _section(pair[1]["where"]))
    ]
    return Markdown("\n\n".join(paragraphs) or "No chapter confirms an error in this source.")


def _section(where: str) -> list[float]:
    """A key that puts the source's numbered sections first, in their order."""
    number = re.match(r"Sections? (\d+(?:\.\d+)*)", where)
    return [int(part) for part in number[1].split(".")] if number else [math.inf]


def _fresh(chapter: str) -> Record:
    record = records.saved(chapter)
    if record and record.stamp == records.stamp(chapter):
        return record
    command = [sys.executable, "-m", "tools.book", "run", chapter]
    done = subprocess.run(command, cwd=records.ROOT, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    renewed = records.saved(chapter)
    if renewed is None or (record and renewed.stamp == record.stamp):
        raise RuntimeError(f'{chapter} must start with setup("{chapter}") and end with finish()')
    return renewed


def _verdict(fields: dict[str, Any]) -> tuple[str, str]:
    entry = replace(Entry(**fields), cells=[Cell(**cell) for cell in fields["cells"]])
    evidence = _on_values(entry) if entry.cells else _on_statements(entry)
    if entry.status == DIFFERS:
        evidence += " " + _sentence(entry.reason or "cause unknown")
    return entry.status, evidence


def _on_values(entry: Entry) -> str:
    computed = [cell for cell in entry.cells if pd.notna(cell.ours)]
    allowed = "the rounding of the print"
    if any(cell.tolerance for cell in computed):
        tolerances = [cell.tolerance for cell in computed]
        span = " to ".join(dict.fromkeys(map(_figure, (min(tolerances), max(tolerances)))))
        allowed = f"rounding plus {span} ({entry.basis.rstrip('.')})"
    text = f"{entry.matched} of {entry.total} values agree, allowing for {allowed}."
    if len(computed) < entry.total:
        text += f" Not computed: {entry.total - len(computed)}."
    return f"{text} Largest gap {_figure(entry.largest_gap)}." if computed else text


def _on_statements(entry: Entry) -> str:
    parts = []
    for verdict, lead in ((True, "Holds"), (False, "Does not hold")):
        texts = [text.rstrip(".") for text, holds in entry.statements.items() if holds == verdict]
        parts += [f"{lead}: {'; '.join(texts)}."] if texts else []
    return " ".join(parts)


def _figure(value: float) -> str:
    """Two significant digits, without an exponent; what is left of exact arithmetic is zero."""
    return f"{float(f'{value:.2g}'):,.8f}".rstrip("0").rstrip(".")


def _sentence(text: str) -> str:
    text = " ".join(text.split())
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def _reference(chapter: str) -> str:
    title = (records.ROOT / "chapters" / f"{chapter}.qmd").read_text(encoding="utf-8")
    return "@" + re.findall(r"#(sec-[\w-]+)", title)[0]
