"""Run the pinned pandoc, whatever other one the machine has."""

import subprocess
from importlib.resources import files
from pathlib import Path

from .project import BuildError

# pypandoc's own search is not safe in threads: while one still looks, another may take any pandoc.
_PROGRAM = str(files("pypandoc") / "files" / "pandoc")


def pandoc(*arguments: str, text: str = "", folder: Path | None = None) -> str:
    """What pandoc prints when it is run in `folder`, with `text` as its input."""
    done = subprocess.run(
        [_PROGRAM, *arguments],
        input=text,
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    if done.returncode:
        raise BuildError(f"Pandoc failed:\n{done.stderr}")
    return done.stdout
