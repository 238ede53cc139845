"""Lay out executed pages as a project of their own, and hand it to Quarto or the preview."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from . import preview
from .project import BUILD, ROOT, BuildError, config, write


def find_quarto(renderer: str) -> str | None:
    """Quarto's path, or None for the preview. `renderer` is auto, quarto or preview."""
    if renderer == "preview":
        return None
    folders = [os.environ.get("PATH", ""), str(Path(sys.executable).parent)]
    quarto = shutil.which("quarto", path=os.pathsep.join(folders))
    if not quarto and renderer == "quarto":
        raise BuildError("Quarto is not on PATH")
    if not quarto:
        print("Quarto is not available, so the plainer preview renderer is setting the book.")
    return quarto


def render(texts: Mapping[str, str], stage: Path, quarto: str | None) -> Path:
    """Set woven pages, keyed by their path in the project, as HTML and PDF in a new folder."""
    settings = _settings(texts)
    for name, text in texts.items():
        write(stage / name, text)
    write(stage / "_quarto.yml", yaml.safe_dump(settings, sort_keys=False))
    shutil.copytree(ROOT / "theme", stage / "theme")
    shutil.copy(ROOT / settings["bibliography"], stage)
    output = settings["project"]["output-dir"]
    if not quarto:
        preview.render(stage, settings)
        return stage / output
    # The formats are set side by side, each in its own copy of the project.
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(stage, copy, dirs_exist_ok=True)
        jobs = [
            subprocess.Popen([quarto, "render", "--to", to], cwd=folder)
            for to, folder in {"html": stage, "typst": Path(copy)}.items()
        ]
        if [job for job in jobs if job.wait()]:
            raise BuildError("Quarto failed")
        shutil.copytree(Path(copy, output), stage / output, dirs_exist_ok=True)
    return stage / output


def publish(finished: Path, output: Path) -> None:
    """Put a finished book in place by renaming, so that `output` never holds a part of one."""
    new, old = BUILD / "new", BUILD / "old"
    for folder in (new, old):
        shutil.rmtree(folder, ignore_errors=True)
    output.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(finished, new)
    if output.exists():
        output.rename(old)
    new.rename(output)
    shutil.rmtree(old, ignore_errors=True)


def _settings(texts: Mapping[str, str]) -> dict[str, Any]:
    """_quarto.yml for these pages alone, without the steps that the caller takes itself."""
    settings = config()
    del settings["project"]["pre-render"], settings["project"]["post-render"], settings["engines"]
    book = settings["book"]
    appendices = [name for name in book.pop("appendices", []) if name in texts]
    book["chapters"] = [name for name in texts if name not in appendices]
    if appendices:
        book["appendices"] = appendices
    return settings
