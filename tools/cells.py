"""A page's code as the cells of a notebook."""

from pathlib import Path
from typing import Any

from nbformat import NotebookNode, v4

from . import qmd

KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook(blocks: list[qmd.Block]) -> NotebookNode:
    """A notebook with one cell for each block that has something to run."""
    cells = []
    for source, may_fail in qmd.runnable(blocks):
        metadata = {"tags": ["raises-exception"]} if may_fail else {}
        cells.append(v4.new_code_cell(source, metadata=metadata))
    return v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def opening(page: Path) -> str:
    """The code that runs before a page's own, in the build and under nbval."""
    return f'import tools.records\ntools.records.begin("{page.stem}")'


def with_outputs(
    blocks: list[qmd.Block], executed: NotebookNode
) -> list[tuple[qmd.Block, list[Any]]]:
    """Pair each block with what its cell showed."""
    cells = iter(executed.cells)
    return [(block, next(cells).outputs if block.code else []) for block in blocks]
