"""The commands behind the Makefile: `python -m tools.book --help`."""

import argparse
import sys
import tempfile
from pathlib import Path

from . import project, references, stored, students
from .execute import execute, execute_all
from .project import BUILD, OUTPUT, ROOT, BuildError, read
from .qmd import parse
from .render import find_quarto, render
from .weave import weave


def check(_: argparse.Namespace) -> None:
    """Check every page's cell options, references and citations, without running it."""
    if absent := [_name(page) for page in project.pages() if not page.exists()]:
        raise BuildError(f"_quarto.yml lists pages that do not exist: {', '.join(absent)}")
    for page in project.pages():
        parse(page)
    references.check({_name(page): read(page) for page in project.pages()})


def build(options: argparse.Namespace) -> None:
    """Execute every page once, and write HTML, PDF and students' notebooks to _book/."""
    check(options)
    quarto = find_quarto(options.renderer)
    executed = execute_all(project.pages(), reuse=options.reuse)
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        texts = {_name(p): weave(p, nb, (stage / _name(p)).parent) for p, nb in executed.items()}
        references.check(texts)
        render(texts, stage, OUTPUT, quarto)
    students.write_all(executed, OUTPUT / "notebooks")
    print("The book is in _book/: open index.html or the PDF.")


def draft(options: argparse.Namespace) -> None:
    """Build one page alone in _build/draft/, showing references that leave it as plain keys."""
    page = project.find(options.page)
    quarto = find_quarto(options.renderer)
    executed = execute(page, reuse=options.reuse)
    output = BUILD / "draft" / page.stem
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        texts = {
            "index.qmd": "# Draft {.unnumbered}\n",
            _name(page): _alone(weave(page, executed, (stage / _name(page)).parent)),
            "chapters/references.qmd": read(project.find("references")),
        }
        references.check(texts)
        render(texts, stage, output, quarto)
    students.write_all({page: executed}, output / "notebooks")
    print(f"The draft is in {output.relative_to(ROOT)}/.")


def accept(options: argparse.Namespace) -> None:
    """Rewrite the stored outputs of one page, or of all."""
    pages = [project.find(options.page)] if options.page else project.pages()
    kept = {page: nb for page in pages if options.reuse and (nb := stored.load(page))}
    executed = kept | execute_all([page for page in pages if page not in kept])
    for page, notebook in executed.items():
        if notebook.cells:
            stored.save(page, notebook)
            stored.save_readme_figure(page, notebook)


def notebooks(_: argparse.Namespace) -> None:
    """Write students' notebooks to _book/notebooks/, from the stored outputs if they apply."""
    chapters = filter(project.is_chapter, project.pages())
    executed = {page: stored.load(page) or execute(page) for page in chapters}
    students.write_all(executed, OUTPUT / "notebooks")
    print("The students' notebooks are in _book/notebooks/.")


def run(options: argparse.Namespace) -> None:
    """Execute one page, which renews its record for the appendices."""
    execute(project.find(options.page))


def _name(page: Path) -> str:
    return page.relative_to(ROOT).as_posix()


def _alone(text: str) -> str:
    outside = references.mentions(text) - {*references.labels(text), *references.citable()}
    elsewhere = {label for p in project.all_sources() for label in references.labels(read(p))}
    if unknown := sorted(outside - elsewhere):
        print("Defined nowhere yet, which `make book` will refuse:", ", ".join(unknown))
    return references.disarm(text, outside)


def main() -> None:
    commands = {f.__name__: f for f in (build, draft, accept, notebooks, check, run)}
    parser = argparse.ArgumentParser(
        prog="python -m tools.book",
        epilog="\n".join(f"{name:10} {f.__doc__}" for name, f in commands.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("page", nargs="?", default="", help="a file name or its start, such as 08")
    parser.add_argument("--renderer", choices=["auto", "quarto", "preview"], default="auto")
    parser.add_argument("--reuse", action="store_true", help="keep outputs of unchanged pages")
    options = parser.parse_args()
    try:
        commands[options.command](options)
    except BuildError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
