"""The book's pages, as _quarto.yml lists them."""

import os
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "_build"
BIBLIOGRAPHY = ROOT / "references.bib"
OUTPUT = ROOT / "_book"


class BuildError(Exception):
    """Something that an author must mend before the book can be built."""


def config() -> dict[str, Any]:
    return yaml.safe_load(read(ROOT / "_quarto.yml"))


def pages() -> list[Path]:
    book = config()["book"]
    return [ROOT / name for name in book["chapters"] + book.get("appendices", [])]


def all_sources() -> list[Path]:
    """Every page on disk, whether or not _quarto.yml lists it yet."""
    return [*ROOT.glob("index.qmd"), *sorted(ROOT.glob("chapters/*.qmd"))]


def is_chapter(page: Path) -> bool:
    """Whether the page is a numbered chapter, and so has a student's notebook."""
    return page.stem[:2].isdigit()


def chapters() -> list[Path]:
    return [page for page in all_sources() if is_chapter(page)]


def name_of(page: Path) -> str:
    return page.relative_to(ROOT).as_posix()


def find(name: str) -> Path:
    """The page with this file name, or the only one whose name starts so."""
    found = [page for page in all_sources() if page.stem == name]
    found = found or [page for page in all_sources() if name and page.stem.startswith(name)]
    if len(found) != 1:
        raise BuildError(f"{name!r} must name one of: {', '.join(p.stem for p in all_sources())}")
    return found[0]


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def write(path: Path, content: str | bytes) -> None:
    """Write in one step, so that nobody reads half a file, and leave an identical one alone."""
    data = content.encode() if isinstance(content, str) else content
    if path.exists() and path.read_bytes() == data:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    partial.write_bytes(data)
    partial.replace(path)
