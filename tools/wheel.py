"""The wheel that students download. pyproject.toml lists what goes in it."""

import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hatchling.builders.wheel import WheelBuilder

from .project import ROOT

NAME = f"bayestreat-{WheelBuilder(str(ROOT)).metadata.version}-py3-none-any.whl"
_FOLDERS = ("lib", "data")


def write_to(folder: Path) -> None:
    list(_Builder(str(ROOT)).build(directory=str(folder), versions=["standard"]))


class _Builder(WheelBuilder):
    """hatchling reads only the top .gitignore. Git has others, and the user's own."""

    def recurse_included_files(self) -> Iterable[Any]:
        ignored = _ignored_by_git()
        return [file for file in super().recurse_included_files() if Path(file.path) not in ignored]


def _ignored_by_git() -> set[Path]:
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        return set()
    command = ["git", "ls-files", "-z", "--others", "--ignored", "--exclude-standard", *_FOLDERS]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", check=True)
    return {ROOT / name for name in listed.stdout.split("\0")}
