"""The ledger as the book prints it, against the sources' published values."""

import csv
import re
from collections import Counter, defaultdict

import pytest

from bayestreat_book.appendices import findings
from bayestreat_book.appendices.verdicts import VERDICTS
from tools import project, records, stored

PUBLISHED = project.ROOT / "data" / "published"
# The sources that number their tables and figures, with how many of each they have.
NUMBERED = {"chib-jacobi-2007": (5, 6), "opper-2024": (3, 15)}


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def inventory(source):
    return [row["item"] for row in rows(PUBLISHED / source / "inventory.csv")]


def reported(source):
    values = defaultdict(dict)
    for path in (PUBLISHED / source).glob("*.csv"):
        for row in rows(path) if path.name != "inventory.csv" else []:
            values[row["item"]][row["row"], row["column"]] = row["value"]
    return values


def claimed(source):
    """Each item's verdict in the appendix's stored output, which nbval checks."""
    cells = stored.load(project.find("ledger")).cells
    (cell,) = [cell for cell in cells if f'rows_of(items, "{source}")' in cell.source]
    text = cell.outputs[0].data["text/markdown"]
    found = re.findall(r"^\| \*\*(.+?)\.\*\* .* \| \*\*([A-Z][a-z ]+)\.\*\* ", text, re.MULTILINE)
    return dict(found)


def agrees(entry, values):
    if not values:
        return bool(entry["statements"]) and all(entry["statements"].values())
    if entry["samples"]:
        return entry["samples"] >= 99 and entry["p_value"] > 0.01
    ours = {(cell["row"], cell["column"]): cell for cell in entry["cells"]}
    for key, text in values.items():
        digits, _, exponent = text.lower().partition("e")
        half_unit = 0.500001 * 10 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        if not abs(ours[key]["ours"] - float(text)) <= ours[key]["tolerance"] + half_unit:
            return False
    return True


def supported(entries, values):
    """The strongest verdict that the evidence allows, worked out without the ledger's code."""
    (stated,) = [entry for entry in entries if not entry["variant"]]
    if not stated["cells"] and not stated["statements"]:
        return "No data"
    if agrees(stated, values):
        return "Consistent with sampling" if stated["samples"] else "Reproduced"
    return "Explained" if any(agrees(entry, values) for entry in entries) else "Unexplained"


def test_every_source_has_a_place_in_the_appendix():
    assert {path.name for path in PUBLISHED.iterdir() if path.is_dir()} == set(findings.SOURCES)


@pytest.mark.parametrize("source", findings.SOURCES)
def test_every_item_has_one_row(source):
    items = inventory(source)
    assert items
    assert list(claimed(source)) == items
    assert set(reported(source)) <= set(items)


@pytest.mark.parametrize("source", NUMBERED)
def test_the_inventory_has_every_numbered_table_and_figure(source):
    listed = {re.match(r"\w+ \d+|", item)[0] for item in inventory(source)}
    for word, count in zip(("Table", "Figure"), NUMBERED[source], strict=True):
        assert {f"{word} {n + 1}" for n in range(count)} <= listed


@pytest.mark.slow
def test_no_verdict_claims_more_than_the_numbers_show():
    entries = defaultdict(list)
    for entry in (entry for run in records.gather() for entry in run.entries):
        entries[entry["source"], entry["item"]].append(entry)
    for source in findings.SOURCES:
        values = reported(source)
        allowed = {i: supported(entries[source, i], values[i]) for i in inventory(source)}
        assert claimed(source) == allowed


def test_the_readme_counts_the_verdicts_as_the_ledger_does():
    found = Counter(verdict for source in findings.SOURCES for verdict in claimed(source).values())
    readme = " ".join(project.read(project.ROOT / "README.md").split())
    sentence = re.search(r"Of their \d+ tables and figures.*?\.", readme)[0]
    counts = [found.total(), *(found[verdict.capitalize()] for verdict in VERDICTS)]
    assert list(map(int, re.findall(r"\d+", sentence))) == counts
