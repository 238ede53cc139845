"""Run a notebook in a fresh kernel. An error, a warning or a raw DataFrame stops the build."""

import os
import re
import tempfile
from pathlib import Path

from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

from .project import BuildError

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def run(notebook: NotebookNode, folder: Path, **variables: str) -> None:
    """Execute a notebook in place, in a kernel that works in `folder` with these `variables`."""
    with tempfile.TemporaryDirectory() as sockets:
        local = {"transport": "ipc", "ip": f"{sockets}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            notebook,
            km=AsyncKernelManager(**local),
            record_timing=False,
            coalesce_streams=True,
            on_cell_executed=lambda cell, **_: _check(cell),
        )
        env = _ONE_THREAD | os.environ | variables
        try:
            client.execute(cwd=str(folder), env=env, cleanup_kc=True)
        except CellExecutionError as error:
            raise BuildError(_COLOURS.sub("", str(error))) from None


def _check(cell: NotebookNode) -> None:
    for output in cell.outputs:
        if output.get("name") == "stderr":
            raise BuildError(f"this cell warned:\n{cell.source}\n\n{output.text}")
        if "text/html" in output.get("data", {}):
            raise BuildError(f"this cell shows HTML; pass a frame to table():\n{cell.source}")
