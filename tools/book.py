"""The book's commands, behind make.py and Quarto: `python -m tools.book --help`."""

import argparse
import json
import os
import shutil
import sys
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from . import katex, programs, project, qmd, references, stored, students
from .cache import execute, execute_all
from .project import BUILD, OUTPUT, ROOT, BuildError, name_of, read, write
from .slides import build as slides
from .verify import verify
from .weave import weave

_ADVICE = (
    "If you meant these changes, store them with `make accept`. "
    "docs/reproducibility.md says what else can move a result."
)


def setup(_: argparse.Namespace) -> None:
    """Install KaTeX, and Quarto if it is not on PATH."""
    programs.find_katex()
    programs.find_quarto()


def build(options: argparse.Namespace) -> None:
    """Write the HTML, the PDF and the students' notebooks to _book/."""
    setup(options)
    # Quarto empties _book/ before its own pre-render step, which would then find the same faults.
    _checked(project.pages(), fresh=options.fresh, draft=False)
    _render(*(["--profile", "slides"] if options.slides else []))
    print("The book is in _book/: open index.html or the PDF.")


def draft(options: argparse.Namespace) -> None:
    """Write one page as HTML to _build/draft/, even if its results have moved."""
    page = project.find(options.page)
    profiles = "draft,fresh" if options.fresh else "draft"
    _render(name_of(page), "--to", "html", "--profile", profiles)
    print(f"The draft is {name_of(BUILD / 'draft' / name_of(page.with_suffix('.html')))}.")


def prepare(_: argparse.Namespace) -> None:
    """Quarto's pre-render step: execute and check its pages, and write what they link to."""
    listed = os.environ.get("QUARTO_PROJECT_INPUT_FILES", "").splitlines()
    pages = [ROOT / name for name in listed] or project.pages()
    output = Path(os.environ.get("QUARTO_PROJECT_OUTPUT_DIR", OUTPUT))
    profiles = os.environ.get("QUARTO_PROFILE", "").split(",")

    sources = {page: read(page) for page in pages}
    executed = _checked(pages, fresh="fresh" in profiles, draft="draft" in profiles)
    for page, notebook in executed.items():
        woven = weave(page, notebook, verify(page, notebook).line)
        for_engine = {"source": sources[page], "notebook": nbformat.writes(woven)}
        write(BUILD / "woven" / f"{page.stem}.json", json.dumps(for_engine))

    katex.copy_to(ROOT / "theme" / "katex")
    students.write_all(executed, output / "notebooks")
    if "slides" in profiles:
        slides.build()
        shutil.copytree(slides.OUTPUT, output / "slides", dirs_exist_ok=True)


def accept(options: argparse.Namespace) -> None:
    """Rewrite the stored outputs of one page, or of all."""
    pages = [project.find(options.page)] if options.page else project.pages()
    changed = [page for page in pages if not (options.reuse and stored.load(page))]
    for page, notebook in execute_all(changed, fresh=options.fresh).items():
        if notebook.cells:
            stored.save(page, notebook)
            stored.save_readme_figure(page, notebook)


def notebooks(_: argparse.Namespace) -> None:
    """Write students' notebooks to _book/notebooks/, from the stored outputs if they apply."""
    executed = {page: stored.load(page) or execute_all([page])[page] for page in project.chapters()}
    students.write_all(executed, OUTPUT / "notebooks")
    print("The students' notebooks are in _book/notebooks/.")


def check(_: argparse.Namespace) -> None:
    """Check every page's references and citations, without running it."""
    _check_references({})


def run(options: argparse.Namespace) -> None:
    """Execute one page without the cache, which renews its record for the appendices."""
    execute(project.find(options.page))


def _checked(pages: list[Path], *, fresh: bool, draft: bool) -> dict[Path, NotebookNode]:
    """Execute pages. A moved result or a loose reference is an error, or in a draft a warning."""
    if not draft:
        _check_references({})
    executed = execute_all(pages, fresh=fresh)
    try:
        _check_results(executed)
        _check_references(executed)
    except BuildError as error:
        if not draft:
            raise
        print(f"Warning: {error}", file=sys.stderr)
    return executed


def _check_results(executed: dict[Path, NotebookNode]) -> None:
    moved = [line for page, notebook in executed.items() for line in verify(page, notebook).report]
    if moved:
        report = ["these results differ from their stored values.", *moved, _ADVICE]
        raise BuildError("\n".join(report))


def _check_references(executed: dict[Path, NotebookNode]) -> None:
    """Check every page as it is written, and the outputs of those that have been executed."""
    texts = {name_of(page): qmd.text_of(page) for page in project.pages()}
    for page, notebook in executed.items():
        texts[name_of(page)] += "\n\n".join(["", *_markdown_outputs(notebook)])
    references.check(texts)


def _markdown_outputs(executed: NotebookNode) -> list[str]:
    outputs = [output.get("data", {}) for cell in executed.cells for output in cell.outputs]
    return [data["text/markdown"] for data in outputs if "text/markdown" in data]


def _render(*arguments: str) -> None:
    if programs.quarto("render", *arguments).returncode:
        raise BuildError("Quarto failed")


def main() -> None:
    steps = (setup, build, draft, accept, notebooks, check, run, prepare)
    commands = {f.__name__: f for f in steps}
    parser = argparse.ArgumentParser(
        prog="python -m tools.book",
        epilog="\n".join(f"{name:10} {f.__doc__}" for name, f in commands.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("page", nargs="?", default="", help="a file name or its start, such as 08")
    parser.add_argument("--fresh", action="store_true", help="compute everything from nothing")
    parser.add_argument("--reuse", action="store_true", help="accept: run only pages with new code")
    parser.add_argument("--slides", action="store_true", help="build: add the decks, and link them")
    options = parser.parse_args()
    try:
        commands[options.command](options)
    except BuildError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
