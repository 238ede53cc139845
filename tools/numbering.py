"""What the book calls each label, for the notebooks and the decks, which are read outside it."""

import string
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from . import project, qmd, references

_WORDS = {
    "eq": "Equation",
    "fig": "Figure",
    "tbl": "Table",
    "lst": "Listing",
    "exr": "Exercise",
    "exm": "Example",
    "def": "Definition",
    "thm": "Theorem",
    "lem": "Lemma",
    "cor": "Corollary",
    "prp": "Proposition",
    "cnj": "Conjecture",
    "rem": "Remark",
    "sol": "Solution",
    "alg": "Algorithm",
    "nte": "Note",
    "tip": "Tip",
    "wrn": "Warning",
    "imp": "Important",
    "cau": "Caution",
}


def names() -> dict[str, str]:
    """The name of every label in the book, such as "Table 2.6"."""
    return {label: name for page in project.pages() for label, name in names_in(page).items()}


def names_in(page: Path) -> dict[str, str]:
    """The names of one page's labels. A subsection takes the number of its section."""
    word, number = _title(page)
    text = qmd.text_of(page)
    found = {}
    for section, line in _by_section(text):
        for label in references.labels(line):
            if label.startswith("sec-"):
                found[label] = f"Section {number}.{section}" if section else f"{word} {number}"
    counts = Counter[str]()
    for label in references.labels(text):
        kind = label.partition("-")[0]
        if kind in _WORDS:
            counts[kind] += 1
            found[label] = f"{_WORDS[kind]} {number}.{counts[kind]}"
    return found


def _title(page: Path) -> tuple[str, str]:
    """A chapter has its file's number, and an appendix a letter by its place."""
    if project.is_chapter(page):
        return "Chapter", str(int(page.stem[:2]))
    if page in project.appendices():
        return "Appendix", string.ascii_uppercase[project.appendices().index(page)]
    return "Chapter", "0"


def _by_section(text: str) -> Iterator[tuple[int, str]]:
    """Each line of prose, with the number of its section. A heading in a div is only a title."""
    prose = "".join(block.text for block in qmd.split(text) if isinstance(block, qmd.Prose))
    section = 0
    open_divs = 0
    for line in prose.splitlines():
        if line.startswith(":::"):
            open_divs += 1 if line.strip(": ") else -1
        elif line.startswith("## ") and not open_divs and ".unnumbered" not in line:
            section += 1
        yield section, line
