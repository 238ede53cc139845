"""A notebook for each chapter, with self-checks in place of its solutions, and its problem set.

Each needs only Jupyter and the wheel, which installs the support code as `bayestreat_book`.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
from hatchling.builders.wheel import WheelBuilder
from nbformat import NotebookNode, v4

from chapters.support.exercises import seal

from . import qmd, references
from .pandoc import pandoc
from .project import BIBLIOGRAPHY, ROOT, all_sources, is_chapter, write
from .weave import fill

WHEEL = f"bayestreat-{WheelBuilder(str(ROOT)).metadata.version}-py3-none-any.whl"
_FOLDED = {"jupyter": {"source_hidden": True}}
_BREAK = "\n\nCELLBREAK\n\n"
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
    for page, outputs in executed.items():
        if is_chapter(page):
            write(folder / f"{page.stem}.ipynb", nbformat.writes(notebook(page, outputs)))
            if problems := problem_notebook(page):
                write(folder / f"problems-{page.stem}.ipynb", nbformat.writes(problems))
    list(WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"]))


def notebook(page: Path, executed: NotebookNode) -> NotebookNode:
    """The student's notebook, taking the prose's numbers and the answers from `executed`."""
    names = {k: v for source in all_sources() for k, v in references.names(source).items()}
    cells = [
        v4.new_markdown_cell(_INTRODUCTION),
        v4.new_code_cell("from bayestreat_book.exercises import check as self_check"),
        *_cells(qmd.with_outputs(qmd.parse(page), executed), names),
        v4.new_markdown_cell("## References"),
    ]
    prose = [cell for cell in cells if cell.cell_type == "markdown"]
    for cell, text in zip(prose, _plain([cell.source for cell in prose], names), strict=True):
        cell.source = text
    kept = [cell for cell in cells if cell.source]
    return v4.new_notebook(cells=kept, metadata={"kernelspec": qmd.KERNEL})


def problem_notebook(page: Path) -> NotebookNode | None:
    """The chapter's problem set without its solutions, if it has one."""
    if not (ROOT / "teaching" / "problems").is_dir():
        return None
    from teaching.sets import problem_sets

    if page.stem not in problem_sets():
        return None
    problems = problem_sets()[page.stem].notebook(_INSTALLATION)
    problems.metadata.kernelspec = qmd.KERNEL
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
            code = re.sub(r"\bchapters\.support\b", "bayestreat_book", block.code)
            yield v4.new_code_cell(code, metadata={} if block.visible else _FOLDED)
            if caption := block.options.get("tbl-cap") or block.options.get("fig-cap"):
                yield v4.new_markdown_cell(f"**{names[block.options['label']]}.** {caption}")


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


def _plain(texts: list[str], names: Mapping[str, str]) -> list[str]:
    """Rewrite Quarto's labels, references and citations as Markdown that Jupyter can show."""
    text = _BREAK.join(texts)
    for pattern, replacement in [
        (r"^:::.*#(exr-[\w-]+).*\s+(#+ (.*))?", lambda m: f"### {names[m[1]]}. {m[3] or ''}\n\n"),
        (r'^:::(.*title="([^"]*)")?.*', lambda m: f"**{m[2]}**\n" if m[2] else ""),
        (r"\$\$\s*\{#(eq-[\w-]+)\}", lambda m: rf"\tag{{{names[m[1]].split()[-1]}}}$$"),
        (r"^: ((?:.+\n)*?.*)\{#(tbl-[\w-]+)\}", lambda m: f"**{names[m[2]]}.** {m[1]}"),
        (r"(?<![\w\\])@((?:sec|eq|fig|tbl|exr)-[\w-]*\w)", lambda m: names.get(m[1], m[1])),
    ]:
        text = re.sub(pattern, replacement, text, flags=re.MULTILINE)
    options = [f"--bibliography={BIBLIOGRAPHY}", "--citeproc", "--wrap=none", "--quiet"]
    target = "gfm-tex_math_gfm-raw_html-footnotes"
    converted = pandoc("--from=markdown", f"--to={target}", *options, text=text)
    return [part.strip() for part in converted.split(_BREAK.strip())]
