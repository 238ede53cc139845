"""The stored outputs in tests/notebooks/, against which nbval and each build check a page."""

import base64
import copy
from pathlib import Path

import nbformat
from nbformat import NotebookNode, v4

from . import qmd
from .cells import KERNEL, opening, with_outputs
from .project import ROOT, read, write

FOLDER = ROOT / "tests" / "notebooks"
_README_FIGURE = "fig-gp-posterior", ROOT / "docs" / "oregon.png"


def path(page: Path) -> Path:
    return FOLDER / f"{page.stem}.ipynb"


def save(page: Path, executed: NotebookNode) -> None:
    """Store the outputs without their images and frames, which have a fingerprint as their text."""
    notebook = copy.deepcopy(executed)
    notebook.metadata = {"kernelspec": KERNEL}
    # nbval starts the kernel beside the notebook, but cells run in the root.
    notebook.cells.insert(0, v4.new_code_cell(f"%cd -q ../..\n{opening(page)}"))
    for cell in notebook.cells:
        # Without ids and running counts, adding a cell changes no other.
        cell.execution_count = 1
        for output in cell.outputs:
            for part in ("data", "metadata"):
                output.get(part, {}).pop("image/png", None)
            output.get("metadata", {}).pop("movable", None)
            if "traceback" in output:  # which names the files of one machine
                output.traceback = []
            if "execution_count" in output:
                output.execution_count = 1
        cell.pop("id", None)
    notebook.nbformat_minor = 4
    write(path(page), nbformat.writes(notebook) + "\n")


def save_readme_figure(page: Path, executed: NotebookNode) -> None:
    """Renew the figure that the README shows, if this page has just drawn it."""
    label, file = _README_FIGURE
    for block, outputs in with_outputs(qmd.parse(page), executed):
        wanted = isinstance(block, qmd.Code) and block.options.get("label") == label
        if wanted and (image := outputs[0].data.get("image/png")):
            write(file, base64.b64decode(image))


def load(page: Path) -> NotebookNode | None:
    """The stored outputs, provided that the page's code has not changed since."""
    notebook = _opened(page)
    sources = [cell.source for cell in qmd.runnable(qmd.parse(page))]
    if notebook and [cell.source for cell in notebook.cells] == sources:
        return notebook
    return None


def cells(page: Path) -> list[NotebookNode]:
    """The stored cells, whatever has become of the page's code."""
    return notebook.cells if (notebook := _opened(page)) else []


def is_accepted(page: Path) -> bool:
    """Whether the page's code is as it was at the last `make accept`, or it has none."""
    return not qmd.runnable(qmd.parse(page)) or load(page) is not None


def _opened(page: Path) -> NotebookNode | None:
    if not path(page).exists():
        return None
    notebook = nbformat.reads(read(path(page)), nbformat.NO_CONVERT)
    del notebook.cells[0]
    return notebook
