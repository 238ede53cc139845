"""Build the lecture decks in _build/slides/, from the results of the executed chapters."""

import argparse
import html
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from .. import project
from ..cache import execute_all
from ..project import BIBLIOGRAPHY, BUILD, ROOT, BuildError, read, write
from ..render import find_quarto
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
    try:
        quarto = str(find_quarto("quarto"))
    except BuildError as error:
        raise BuildError(f"{error}, and the slides need it: see docs/slides.md") from None
    pages = {deck: project.find(deck.stem) for deck in chosen}
    executed = execute_all([*pages.values()])
    texts = {deck: fill(deck, Chapter(page, executed[page])) for deck, page in pages.items()}
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        shutil.copytree(FOLDER, stage, ignore=shutil.ignore_patterns("*.qmd"), dirs_exist_ok=True)
        shutil.copytree(ROOT / "theme", stage / "theme")
        shutil.copy(BIBLIOGRAPHY, stage)
        (stage / "settings.yml").rename(stage / "_quarto.yml")
        # Under a chapter's own name, the book's filter would add a link to its notebook.
        staged = {deck: stage / f"deck-{deck.name}" for deck in chosen}
        for deck, path in staged.items():
            write(path, texts[deck])
        command = [quarto, "render", "--fail-if-warnings"]
        done = subprocess.run(command, cwd=stage, capture_output=True, encoding="utf-8")
        if done.returncode:
            raise BuildError(f"Quarto failed:\n{done.stderr}")
        for deck, path in staged.items():
            # Chromium sometimes loses a hat that is a combining character, as pandoc writes it.
            page = read(path.with_suffix(".html")).replace("\u0302</mo>", "\u02c6</mo>")
            write(OUTPUT / f"{deck.stem}.html", page)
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


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.slides", description=__doc__)
    parser.add_argument("deck", nargs="?", default="", help="a file name or its start, such as 08")
    try:
        build(parser.parse_args().deck)
    except BuildError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
