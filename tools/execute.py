"""Run pages in fresh kernels. An error, a warning or a raw DataFrame stops the build."""

import os
import re
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import nbformat
from joblib import Parallel, delayed
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

from . import qmd
from .project import BUILD, ROOT, BuildError, is_chapter, read, write

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def execute(page: Path, *, reuse: bool = False) -> NotebookNode:
    """The page's notebook with its outputs; with `reuse`, the last ones if its code is the same."""
    notebook = qmd.notebook(qmd.parse(page))
    last = BUILD / "executed" / f"{page.stem}.ipynb"
    if reuse and last.exists() and same_code(previous := nbformat.reads(read(last), 4), notebook):
        return previous
    if notebook.cells:
        start = time.monotonic()
        try:
            run(notebook, ROOT)
        except BuildError as error:
            raise BuildError(f"{page.name}: {error}") from None
        print(f"Executed {page.name} in {time.monotonic() - start:.0f} s", flush=True)
        write(last, nbformat.writes(notebook))
    return notebook


def execute_all(pages: Sequence[Path], *, reuse: bool = False) -> dict[Path, NotebookNode]:
    """Run the chapters side by side, and then the pages that gather their results."""
    executed: dict[Path, NotebookNode] = {}
    # The later chapters take longest, so they start first.
    chapters = [page for page in reversed(pages) if is_chapter(page)]
    for group in (chapters, [page for page in pages if not is_chapter(page)]):
        jobs = (delayed(execute)(page, reuse=reuse) for page in group)
        executed.update(zip(group, Parallel(n_jobs=-1, prefer="threads")(jobs), strict=True))
    return {page: executed[page] for page in pages}


def run(notebook: NotebookNode, folder: Path) -> None:
    """Execute a notebook in place, in a kernel that works in `folder`."""
    with tempfile.TemporaryDirectory() as sockets:
        local = {"transport": "ipc", "ip": f"{sockets}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            notebook,
            km=AsyncKernelManager(**local),
            record_timing=False,
            coalesce_streams=True,
            on_cell_executed=lambda cell, **_: _check(cell),
        )
        try:
            client.execute(cwd=str(folder), env=_ONE_THREAD | os.environ, cleanup_kc=True)
        except CellExecutionError as error:
            raise BuildError(_COLOURS.sub("", str(error))) from None


def same_code(first: NotebookNode, second: NotebookNode) -> bool:
    return [cell.source for cell in first.cells] == [cell.source for cell in second.cells]


def _check(cell: NotebookNode) -> None:
    for output in cell.outputs:
        if output.get("name") == "stderr":
            raise BuildError(f"this cell warned:\n{cell.source}\n\n{output.text}")
        if "text/html" in output.get("data", {}):
            raise BuildError(f"this cell shows HTML; pass a frame to table():\n{cell.source}")
