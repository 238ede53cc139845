"""The ledger as the book prints it, against the sources' printed values."""

import csv
import re
from collections import defaultdict

import pytest

from chapters.support.appendices import findings
from tools import project, stored

PUBLISHED = project.ROOT / "data" / "published"
# The sources that number their tables and figures, with how many of each they have.
NUMBERED = {"chib-jacobi-2007": (5, 6), "opper-2024": (3, 15)}


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def inventory(source):
    return [row["item"] for row in rows(PUBLISHED / source / "inventory.csv")]


def printed(source):
    values = defaultdict(dict)
    for path in (PUBLISHED / source).glob("*.csv"):
        for row in rows(path) if path.name != "inventory.csv" else []:
            values[row["item"]][row["row"], row["column"]] = row["value"]
    return values


def claimed(source):
    """Each item's status in the appendix's stored output, which nbval checks."""
    cells = stored.load(project.find("ledger")).cells
    (cell,) = [cell for cell in cells if f'rows_of(items, "{source}")' in cell.source]
    text = cell.outputs[0].data["text/markdown"]
    found = re.findall(r"^\| \*\*(.+?)\.\*\* .* \| \*\*([A-Z][a-z ]+)\.\*\* ", text, re.MULTILINE)
    return dict(found)


def supported(entry, values):
    """The strongest status that the evidence allows, worked out without the ledger's code."""
    if entry is None:
        return "Data unavailable"
    if not values:
        holds = entry["statements"] and all(entry["statements"].values())
        return "Reproduced as described" if holds else "Differs"
    ours = {(cell["row"], cell["column"]): cell for cell in entry["cells"]}
    for key, text in values.items():
        digits, _, exponent = text.lower().partition("e")
        half_unit = 0.500001 * 10 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        if not abs(ours[key]["ours"] - float(text)) <= ours[key]["tolerance"] + half_unit:
            return "Differs"
    return "Reproduced"


def test_every_source_has_a_place_in_the_appendix():
    assert {path.name for path in PUBLISHED.iterdir() if path.is_dir()} == set(findings.SOURCES)


@pytest.mark.parametrize("source", findings.SOURCES)
def test_every_item_has_one_row(source):
    items = inventory(source)
    assert items
    assert list(claimed(source)) == items
    assert set(printed(source)) <= set(items)


@pytest.mark.parametrize("source", NUMBERED)
def test_the_inventory_has_every_numbered_table_and_figure(source):
    listed = {re.match(r"\w+ \d+|", item)[0] for item in inventory(source)}
    for word, count in zip(("Table", "Figure"), NUMBERED[source], strict=True):
        assert {f"{word} {n + 1}" for n in range(count)} <= listed


@pytest.mark.slow
def test_no_status_claims_more_than_the_numbers_show():
    entries = {(e["source"], e["item"]): e for run in findings.gather() for e in run.entries}
    for source in findings.SOURCES:
        values = printed(source)
        allowed = {i: supported(entries.get((source, i)), values[i]) for i in inventory(source)}
        assert claimed(source) == allowed
