"""Run a notebook in a fresh kernel. An error, a warning or a raw DataFrame stops the build."""

import os
import re
import tempfile
from pathlib import Path

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

from .project import BuildError

_COLOURS = re.compile(r"\x1b\[[\d;]*m")


def run(notebook: NotebookNode, folder: Path, **variables: str) -> None:
    """Execute a notebook in place, in a kernel that works in `folder` with these `variables`."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    with tempfile.TemporaryDirectory() as sockets:
        local = {"transport": "ipc", "ip": f"{sockets}/kernel"} if os.name == "posix" else {}
        manager = AsyncKernelManager(**local)
        manager.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])  # so that it is this Python
        client = NotebookClient(
            notebook,
            km=manager,
            record_timing=False,
            coalesce_streams=True,
            on_cell_executed=lambda cell, **_: _check(cell),
        )
        try:
            client.execute(cwd=str(folder), env=os.environ | variables, cleanup_kc=True)
        except CellExecutionError as error:
            raise BuildError(_COLOURS.sub("", str(error))) from None
    # An error that a cell may raise is shown, and the PDF would print its colours' codes.
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if "traceback" in output:
            output.traceback = [_COLOURS.sub("", line) for line in output.traceback]


def _check(cell: NotebookNode) -> None:
    for output in cell.outputs:
        if output.get("name") == "stderr":
            raise BuildError(f"this cell warned:\n{cell.source}\n\n{output.text}")
        if 'class="dataframe"' in output.get("data", {}).get("text/html", ""):
            raise BuildError(f"this cell shows a raw frame; pass it to table():\n{cell.source}")
