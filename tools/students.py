"""A notebook for each chapter, with self-checks in place of its solutions, and its problem set.

Each needs only Jupyter and the wheel.
"""

import re
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode, v4

from bayestreat_book.exercises import seal

from . import jupyter_markdown, numbering, qmd, wheel
from .cells import KERNEL, with_outputs
from .project import ROOT, is_chapter, write
from .weave import fill

WHEEL = wheel.NAME
_FOLDED = {"jupyter": {"source_hidden": True}}
_INTRODUCTION = f"""\
*A notebook of one chapter of* Bayesian Treatment Effects. *Download `{WHEEL}`, which
the chapter's web page links, and run `pip install {WHEEL} jupyterlab`. In the book's source folder,
`pip install . jupyterlab` does the same. Then run the cells in order. Numbers in the text are those
of the book's own run.*"""
_INSTALLATION = f"""\
*These problems need the library. Download `{WHEEL}`, which the chapter's web page
links, and run `pip install {WHEEL} jupyterlab`. On Colab, upload that file and run
`%pip install {WHEEL}` in a new cell.*"""


def write_all(executed: Mapping[Path, NotebookNode], folder: Path) -> None:
    """Write the chapters' notebooks, and beside them the wheel that they run on."""
    pages = [page for page in executed if is_chapter(page)]
    with ThreadPoolExecutor() as pool:  # most of the time goes on waiting for pandoc
        notebooks = pool.map(notebook, pages, [executed[page] for page in pages])
    for page, made in zip(pages, notebooks, strict=True):
        write(folder / f"{page.stem}.ipynb", nbformat.writes(made))
        if problems := problem_notebook(page):
            write(folder / f"problems-{page.stem}.ipynb", nbformat.writes(problems))
    wheel.write_to(folder)


def notebook(page: Path, executed: NotebookNode) -> NotebookNode:
    """The student's notebook, taking the prose's numbers and the answers from `executed`."""
    names = numbering.names()
    cells = [
        v4.new_markdown_cell(_INTRODUCTION),
        v4.new_code_cell("from bayestreat_book.exercises import check as self_check"),
        *_cells(with_outputs(qmd.parse(page), executed), names),
        v4.new_markdown_cell("## References {.unnumbered}"),
    ]
    prose = [cell for cell in cells if cell.cell_type == "markdown"]
    converted = jupyter_markdown.convert([cell.source for cell in prose], page)
    for cell, text in zip(prose, converted, strict=True):
        cell.source = text
    kept = [cell for cell in cells if cell.source]
    return v4.new_notebook(cells=kept, metadata={"kernelspec": KERNEL})


def problem_notebook(page: Path) -> NotebookNode | None:
    """The chapter's problem set without its solutions, if it has one."""
    if not (ROOT / "teaching" / "problems").is_dir():
        return None
    from teaching.sets import problem_sets

    if page.stem not in problem_sets():
        return None
    problems = problem_sets()[page.stem].notebook(_INSTALLATION)
    problems.metadata.kernelspec = KERNEL
    for cell in problems.cells:
        if cell.cell_type == "markdown":
            cell.source = jupyter_markdown.keep_dollars(cell.source)
    return problems


def _cells(
    blocks: list[tuple[qmd.Block, list[Any]]], names: Mapping[str, str]
) -> Iterator[NotebookNode]:
    divs: list[str] = []
    for block, outputs in blocks:
        if isinstance(block, qmd.Prose):
            yield v4.new_markdown_cell("\n".join(_unsolved(fill(block, outputs), divs)))
        elif _in_solution(divs):
            keys = [o.metadata.answer for o in outputs if "answer" in o.get("metadata", {})]
            yield from map(_self_check, keys)
        else:
            yield _listing(block)
            label = block.options.get("label", "")
            caption = block.options.get("tbl-cap") or block.options.get("fig-cap")
            if caption and label in names:
                yield v4.new_markdown_cell(f"**{names[label]}.** {caption}")


def _listing(block: qmd.Code) -> NotebookNode:
    """A cell to run, unless the book does not run it either, or runs it to show an error."""
    if not block.code or block.options.get("error"):
        return v4.new_markdown_cell(f"```python\n{block.listing}\n```" if block.visible else "")
    return v4.new_code_cell(block.code, metadata={} if block.visible else _FOLDED)


def _unsolved(text: str, divs: list[str]) -> Iterator[str]:
    """The lines outside solutions. `divs` holds those still open, from one block to the next."""
    for line in text.splitlines():
        if re.fullmatch(r":{3,}\s*", line):
            divs.pop()
            yield ""
            continue
        if line.startswith(":::"):
            divs.append(line)
        if not _in_solution(divs):
            yield line


def _in_solution(divs: list[str]) -> bool:
    return any("worked-solution" in div for div in divs)


def _self_check(key: dict[str, Any]) -> NotebookNode:
    count = len(key["value"])
    wanted = f"{key['what']}{f' ({count} numbers)' if count > 1 else ''}"
    return v4.new_code_cell(
        f"# Self-check: {wanted}, to within {key['tolerance']:g}.\n"
        f'my_answer = ...\nself_check(my_answer, "{seal(key)}")'
    )
