"""Put KaTeX and its fonts where Quarto will bundle them, so that mathematics needs no network."""

import re
from pathlib import Path

from . import programs
from .project import read, write


def copy_to(folder: Path) -> None:
    """Each font comes in three formats. Every current browser reads the smallest, WOFF2."""
    package = programs.find_katex()
    built = package / "dist"
    style = re.sub(r",url\([^)]*\.(woff|ttf)\) format\([^)]*\)", "", read(built / "katex.min.css"))
    write(folder / "katex.min.css", style)
    write(folder / "LICENSE", read(package / "LICENSE"))
    for file in [built / "katex.min.js", *built.glob("fonts/*.woff2")]:
        write(folder / file.relative_to(built), file.read_bytes())
