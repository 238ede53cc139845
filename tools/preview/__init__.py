"""A plain HTML and PDF from pandoc and typst, for machines where Quarto cannot be installed."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import typst

from ..pandoc import pandoc
from ..project import BuildError, is_chapter, read, write

_HERE = Path(__file__).parent


def render(stage: Path, settings: dict[str, Any]) -> None:
    """Set the woven pages in `stage`, writing to its output folder as Quarto would."""
    book, output = settings["book"], stage / settings["project"]["output-dir"]
    pdf = f"{book['output-file']}.pdf"
    write(stage / "book.md", _joined(stage, book))
    for folder in stage.glob("*/figures"):
        shutil.copytree(folder, stage / "figures", dirs_exist_ok=True)
    common = [
        "book.md",
        "--from=markdown-auto_identifiers",
        f"--lua-filter={_HERE / 'quarto.lua'}",
        *(f"--lua-filter={name}" for name in settings["filters"]),
        "--citeproc",
        f"--bibliography={settings['bibliography']}",
        f"--metadata=title:{book['title']}",
        f"--metadata=lang:{settings['lang']}",
        "--metadata=link-citations",
        "--fail-if-warnings",
    ]
    with ThreadPoolExecutor() as pool:
        scripts = settings["format"]["html"]["include-after-body"]
        html = pool.submit(_html, stage, output, scripts, [*common, f"--variable=pdf:{pdf}"])
        _pdf(stage, stage / pdf, common)
        html.result()
    (stage / pdf).rename(output / pdf)


def _joined(stage: Path, book: dict[str, Any]) -> str:
    """All pages as one document, each in a div that tells the filter which file it was."""
    pages = []
    for part in ("chapters", "appendices"):
        for name in book.get(part, []):
            path = stage / name
            notebook = f' notebook="notebooks/{path.stem}.ipynb"' if is_chapter(path) else ""
            attributes = f'.page stem="{path.stem}" part="{part}"{notebook}'
            pages.append(f"::: {{{attributes}}}\n\n{_own_notes(path)}\n\n:::\n")
    return "\n".join(pages)


def _own_notes(path: Path) -> str:
    """The page with footnote names that no other page shares."""
    text = read(path)
    for line in text.splitlines():
        if line.startswith("[^") and "]:" in line:
            name = line[2 : line.index("]:")]
            text = text.replace(f"[^{name}]", f"[^{path.stem}-{name}]")
    return text


def _html(stage: Path, output: Path, scripts: list[str], common: list[str]) -> None:
    pandoc(
        *common,
        "--to=chunkedhtml",
        "--chunk-template=%i.html",
        f"--template={_HERE / 'page.html'}",
        *(f"--include-after-body={name}" for name in scripts),
        "--toc",
        "--toc-depth=2",
        "--mathml",
        f"--output={output}",
        folder=stage,
    )
    write(output / "book.css", read(_HERE / "page.css") + read(stage / "theme" / "book.css"))


def _pdf(stage: Path, pdf: Path, common: list[str]) -> None:
    template = f"--template={_HERE / 'document.typ'}"
    typeset = pandoc(*common, "--to=typst-citations", template, "--wrap=none", folder=stage)
    write(stage / "book.typ", typeset)
    try:
        _, warnings = typst.compile_with_warnings(
            str(stage / "book.typ"), output=str(pdf), ignore_system_fonts=True
        )
    except typst.TypstError as error:
        raise BuildError(f"Typst failed:\n{error.diagnostic}") from None
    if warnings:
        raise BuildError("Typst warned:\n" + "\n".join(w.diagnostic for w in warnings))
