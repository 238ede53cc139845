"""A hash of everything on which a page's results depend. Its prose is not part of that."""

import hashlib
import re
import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from . import qmd, references
from .project import ROOT, chapters, read

SUPPORT = ROOT / "chapters" / "support"
_IMPORT = re.compile(r"(?:from\s+\S+\s+)?\bimport\b(?:\([^)]*\)|\\\n|.)*")
_RUNNERS = ("tools/qmd.py", "tools/execute.py", "tools/forking.py", "tools/cache.py")


def library() -> str:
    """The stamp of the library, and of the packages and the Python under it."""
    return _hash([sys.version, *_versions()], [*_files(ROOT / "lib"), ROOT / "requirements.txt"])


def stamp(page: Path) -> str:
    """The stamp of the page's code, the library, the data and the support code that it imports."""
    code = _code(page)
    files = [*_files(ROOT / "data"), *_imported(code), *(ROOT / name for name in _RUNNERS)]
    # The appendices that gather the chapters' records also refer to each by its label.
    gathered = chapters() if gathers(page) else []
    others = [
        stamp(chapter) + "".join(references.labels(read(chapter))[:1]) for chapter in gathered
    ]
    return _hash([library(), *code, *others], files)


def gathers(page: Path) -> bool:
    """Whether the page reports on the chapters' results, and so must run after them."""
    return any("findings" in _imports(code) for code in _code(page))


def _code(page: Path) -> list[str]:
    return [block.code for block in qmd.parse(page) if block.code]


def _imported(code: list[str]) -> list[Path]:
    """The shared support code, and each folder that an import names, directly or through one."""
    folders = {folder.name: folder for folder in (*SUPPORT.glob("*/"), ROOT / "benchmarks")}
    files = sorted(SUPPORT.glob("*.py"))
    waiting = [*code, *map(read, files)]
    while waiting:
        for name in _imports(waiting.pop()) & folders.keys():
            found = _files(folders.pop(name))
            files += found
            waiting += [read(path) for path in found if path.suffix == ".py"]
    return files


def _imports(code: str) -> set[str]:
    """Every word of every import statement, and perhaps a few more."""
    return set(re.findall(r"\w+", " ".join(_IMPORT.findall(code))))


def _files(folder: Path) -> list[Path]:
    """What a folder holds, but for compiled code, notes and the files that editors hide."""
    return [
        path
        for path in folder.rglob("[!.]*")
        if "__pycache__" not in path.parts and path.suffix != ".md" and path.is_file()
    ]


@cache
def _versions() -> list[str]:
    """Each pinned package as it is installed, which need not be as it is pinned."""
    found = []
    for line in read(ROOT / "requirements.txt").splitlines():
        if "==" in line:
            # Only the first on the path is imported. setuptools, once loaded, adds later copies.
            copies = metadata.distributions(name=line.split("==")[0])
            found += [each.version for each in copies][:1]
    return found


def _hash(texts: Iterable[str], files: Iterable[Path]) -> str:
    parts = [text.encode() for text in texts]
    for path in sorted(files):
        parts += [path.relative_to(ROOT).as_posix().encode(), path.read_bytes()]
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()
