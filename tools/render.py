"""Lay out executed pages as a project of their own, and hand it to Quarto or the preview."""

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from . import preview
from .project import ROOT, BuildError, config, write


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


def render(texts: Mapping[str, str], stage: Path, output: Path, quarto: str | None) -> None:
    """Set woven pages, keyed by their path in the project, as HTML and PDF in `output`."""
    settings = _settings(texts)
    for name, text in texts.items():
        write(stage / name, text)
    write(stage / "_quarto.yml", yaml.safe_dump(settings, sort_keys=False))
    shutil.copytree(ROOT / "theme", stage / "theme")
    shutil.copy(ROOT / settings["bibliography"], stage)
    if not quarto:
        preview.render(stage, settings)
    elif subprocess.run([quarto, "render"], cwd=stage, check=False).returncode:
        raise BuildError("Quarto failed")
    shutil.rmtree(output, ignore_errors=True)
    output.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(stage / settings["project"]["output-dir"], output)


def _settings(texts: Mapping[str, str]) -> dict[str, Any]:
    """_quarto.yml for these pages alone, without the steps that the caller takes itself."""
    settings = config()
    del settings["project"]["pre-render"], settings["project"]["post-render"]
    book = settings["book"]
    appendices = [name for name in book.pop("appendices", []) if name in texts]
    book["chapters"] = [name for name in texts if name not in appendices]
    if appendices:
        book["appendices"] = appendices
    return settings
