"""Have Quarto set each deck as one file, and write a page that lists them."""

import html
import shutil
import tempfile
from pathlib import Path

import yaml

from .. import katex, programs, project
from ..cache import execute_all
from ..project import BIBLIOGRAPHY, BUILD, BuildError, read, write
from .chapter import Chapter
from .deck import FOLDER, decks, fill

OUTPUT = BUILD / "slides"
_INDEX = """<!DOCTYPE html>
<html lang="en-GB">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}: slides</title>
<style>
body {{ max-width: 42rem; margin: 2rem auto; padding: 0 1rem; font: 1.1rem/1.5 sans-serif; }}
a {{ color: #0b5c8a; }}
</style>
<h1>{title}: slides</h1>
<p>Each lecture is one file, and needs no network. In a deck, press S for the speaker's notes.</p>
{items}
</html>
"""


def build(name: str = "") -> None:
    """Build every deck, or the one whose file name starts with `name`."""
    chosen = [deck for deck in decks() if deck.name.startswith(name)]
    if not chosen:
        raise BuildError(f"{name!r} must name one of: {', '.join(d.stem for d in decks())}")
    pages = {deck: project.find(deck.stem) for deck in chosen}
    executed = execute_all([*pages.values()])
    texts = {deck: fill(deck, Chapter(page, executed[page])) for deck, page in pages.items()}
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        shutil.copytree(FOLDER, stage, ignore=shutil.ignore_patterns("*.qmd"), dirs_exist_ok=True)
        katex.copy_to(stage / "katex")
        shutil.copy(BIBLIOGRAPHY, stage)
        (stage / "settings.yml").rename(stage / "_quarto.yml")
        for deck in chosen:
            write(stage / deck.name, texts[deck])
        done = programs.quarto("render", "--fail-if-warnings", cwd=stage, capture_output=True)
        if done.returncode:
            raise BuildError(f"Quarto failed:\n{done.stderr}")
        for deck in chosen:
            name = f"{deck.stem}.html"
            write(OUTPUT / name, read(stage / name))
    write(OUTPUT / "index.html", _index())
    print("The slides are in _build/slides/: open index.html.")


def _index() -> str:
    """A page that lists the decks that have been built."""
    items = []
    for deck in decks():
        if (OUTPUT / f"{deck.stem}.html").exists():
            header = yaml.safe_load(read(deck).split("---\n")[1])
            title, subtitle = (html.escape(header.get(key, "")) for key in ("title", "subtitle"))
            link = f'<a href="{deck.stem}.html">{title}</a>'
            items.append(f"<p>{link}<br>{subtitle}</p>")
    return _INDEX.format(title=project.config()["book"]["title"], items="\n".join(items))
