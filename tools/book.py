"""The book's commands, behind make.py and Quarto: `python -m tools.book --help`."""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from nbformat import NotebookNode

from . import project, references, stored, students
from .cache import execute, execute_all
from .project import BUILD, OUTPUT, ROOT, BuildError, name_of, read, write
from .qmd import parse
from .render import find_quarto, publish, render
from .verify import verify
from .weave import weave

_ADVICE = (
    "If you meant these changes, store them with `make accept`. "
    "docs/reproducibility.md says what else can move a result."
)


def check(_: argparse.Namespace) -> None:
    """Check every page's cell options, references and citations, without running it."""
    if absent := [name_of(page) for page in project.pages() if not page.exists()]:
        raise BuildError(f"_quarto.yml lists pages that do not exist: {', '.join(absent)}")
    for page in project.pages():
        parse(page)
    references.check({name_of(page): read(page) for page in project.pages()})


def build(options: argparse.Namespace) -> None:
    """Execute what has changed, and write HTML, PDF and students' notebooks to _book/."""
    check(options)
    _set(project.pages(), OUTPUT, options, alone=False)


def draft(options: argparse.Namespace) -> None:
    """Build one page alone in _build/draft/, showing references that leave it as plain keys."""
    page = project.find(options.page)
    _set([page], BUILD / "draft" / page.stem, options, alone=True)


def prepare(options: argparse.Namespace) -> None:
    """Before Quarto sets its pages: execute them, check them, and leave them for engine.js."""
    check(options)
    fresh = options.fresh or "fresh" in os.environ.get("QUARTO_PROFILE", "").split(",")
    listed = os.environ.get("QUARTO_PROJECT_INPUT_FILES", "").splitlines()
    sources = {page: read(page) for page in [ROOT / name for name in listed] or project.pages()}
    texts, moved = _woven(execute_all([*sources], fresh=fresh), ROOT)
    if moved:
        raise BuildError(moved)
    references.check({name_of(page): read(page) for page in project.pages()} | texts)
    for page, source in sources.items():
        woven = {"source": source, "markdown": texts[name_of(page)]}
        write(BUILD / "woven" / f"{page.stem}.json", json.dumps(woven))


def attach(_: argparse.Namespace) -> None:
    """After Quarto has set its pages: add the students' notebooks of those that are HTML."""
    listed = os.environ.get("QUARTO_PROJECT_OUTPUT_FILES", "").splitlines()
    pages = [page for page in project.chapters() if any(page.stem in name for name in listed)]
    output = Path(os.environ.get("QUARTO_PROJECT_OUTPUT_DIR", OUTPUT))
    students.write_all(execute_all(pages), output / "notebooks")


def accept(options: argparse.Namespace) -> None:
    """Rewrite the stored outputs of one page, or of all."""
    pages = [project.find(options.page)] if options.page else project.pages()
    kept = {page: nb for page in pages if options.reuse and (nb := stored.load(page))}
    executed = execute_all([page for page in pages if page not in kept], fresh=options.fresh)
    for page, notebook in (kept | executed).items():
        if notebook.cells:
            stored.save(page, notebook)
            stored.save_readme_figure(page, notebook)


def notebooks(_: argparse.Namespace) -> None:
    """Write students' notebooks to _book/notebooks/, from the stored outputs if they apply."""
    executed = {page: stored.load(page) or execute_all([page])[page] for page in project.chapters()}
    students.write_all(executed, OUTPUT / "notebooks")
    print("The students' notebooks are in _book/notebooks/.")


def run(options: argparse.Namespace) -> None:
    """Execute one page without the cache, which renews its record for the appendices."""
    execute(project.find(options.page))


def _set(pages: list[Path], output: Path, options: argparse.Namespace, *, alone: bool) -> None:
    quarto = find_quarto(options.renderer)
    executed = execute_all(pages, fresh=options.fresh)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        stage, downloads = Path(folder, "stage"), Path(folder, "notebooks")
        written = pool.submit(students.write_all, executed, downloads)
        texts, moved = _woven(executed, stage)
        if alone:
            texts = {"index.qmd": "# Draft {.unnumbered}\n"} | {
                name: _alone(text) for name, text in texts.items()
            }
            texts["chapters/references.qmd"] = read(project.find("references"))
        references.check(texts)
        finished = render(texts, stage, quarto)
        written.result()
        downloads.rename(finished / "notebooks")
        publish(finished, output)
    print(f"The book is in {name_of(output)}/: open index.html or the PDF.", flush=True)
    if moved:
        print(f"Warning: {moved}", file=sys.stderr)


def _woven(executed: Mapping[Path, NotebookNode], stage: Path) -> tuple[dict[str, str], str]:
    """Each page with its outputs and its last line, and a report if any result has moved."""
    texts, moved = {}, []
    for page, notebook in executed.items():
        verdict = verify(page, notebook)
        texts[name_of(page)] = weave(page, notebook, (stage / name_of(page)).parent, verdict.line)
        moved += verdict.report
    report = ["these results differ from their stored values.", *moved, _ADVICE]
    return texts, "\n".join(report) if moved else ""


def _alone(text: str) -> str:
    outside = references.mentions(text) - {*references.labels(text), *references.citable()}
    elsewhere = {label for p in project.all_sources() for label in references.labels(read(p))}
    if unknown := sorted(outside - elsewhere):
        print("Defined nowhere yet, which `make book` will refuse:", ", ".join(unknown))
    return references.disarm(text, outside)


def main() -> None:
    steps = (build, draft, accept, notebooks, check, run, prepare, attach)
    commands = {f.__name__: f for f in steps}
    parser = argparse.ArgumentParser(
        prog="python -m tools.book",
        epilog="\n".join(f"{name:10} {f.__doc__}" for name, f in commands.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("page", nargs="?", default="", help="a file name or its start, such as 08")
    parser.add_argument("--renderer", choices=["auto", "quarto", "preview"], default="auto")
    parser.add_argument("--fresh", action="store_true", help="compute everything from nothing")
    parser.add_argument("--reuse", action="store_true", help="accept: run only pages with new code")
    options = parser.parse_args()
    try:
        commands[options.command](options)
    except BuildError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
