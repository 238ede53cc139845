"""Rewrite Quarto's labels, references and citations as Markdown that Jupyter can show."""

import itertools
import re
from pathlib import Path

from . import numbering, programs, project, qmd, references
from .project import BIBLIOGRAPHY, BuildError, name_of

_BREAK = "CELLBREAK"
_GITHUB_MARKDOWN = "gfm-tex_math_gfm-raw_html-footnotes"
_DIV = re.compile(r"^:::(?P<attributes>.*)(\s+#+ (?P<heading>.*))?", re.MULTILINE)
_SECTION = re.compile(r"^## (?!.*\.unnumbered)", re.MULTILINE)
_EQUATION_END = re.compile(r"\$\$\s*\{#(?P<label>eq-[\w-]+)[^}]*\}")
_TABLE_CAPTION = re.compile(
    r"^: (?P<caption>(?:.+\n)*?.*)\{#(?P<label>tbl-[\w-]+)[^}]*\}", re.MULTILINE
)
_REFERENCE = re.compile(r"(?<![\w\\])@([A-Za-z]+-[\w-]*\w)")


def convert(texts: list[str], page: Path) -> list[str]:
    """The texts of a page's cells. They go through pandoc together, for one list of references."""
    names = numbering.names()
    text = f"\n\n{_BREAK}\n\n".join(qmd.FRONT_MATTER.sub(_title, text) for text in texts)
    text = _divs_as_titles(text, names)
    text = _number_sections(text, page)
    text = _number_equations_and_tables(text, names)
    text = _name_references(text, names, _links(page))
    text = re.sub(r"^```\{(dot|mermaid)\}", r"```\1", text, flags=re.MULTILINE)
    return [keep_dollars(part.strip()) for part in _pandoc(text).split(_BREAK)]


def keep_dollars(text: str) -> str:
    """JupyterLab sets what lies between two escaped dollar signs as mathematics, if it can.

    It looks no further than the element that holds the first.
    """
    maths_or_code = r"```.*?```|`[^`]+`|\$\$.*?\$\$|\$(?:\\.|[^$\\])+\$"
    pattern = re.compile(rf"(?P<dollar>\\\$)|\\.|{maths_or_code}", re.DOTALL)
    return pattern.sub(lambda m: r"<span>\$</span>" if m["dollar"] else m[0], text)


def _title(header: re.Match[str]) -> str:
    title = qmd.front_matter(header[0]).get("title")
    return f"# {title}" if title else ""


def _divs_as_titles(text: str, names: dict[str, str]) -> str:
    """An exercise or a theorem gets a heading, and a callout its title in bold."""

    def title(div: re.Match[str]) -> str:
        words = div["heading"] or "".join(re.findall(r'title="([^"]*)"', div["attributes"]))
        label = "".join(references.labels(div["attributes"]))
        if label in names:
            return f"### {names[label]}. {words}\n"
        return f"**{words}**\n" if words else ""

    return _DIV.sub(title, text)


def _number_sections(text: str, page: Path) -> str:
    chapter = int(page.stem[:2])
    count = itertools.count(1)
    return _SECTION.sub(lambda _: f"## {chapter}.{next(count)} ", text)


def _number_equations_and_tables(text: str, names: dict[str, str]) -> str:
    text = _EQUATION_END.sub(lambda m: rf"\tag{{{names[m['label']].split()[-1]}}}$$", text)
    return _TABLE_CAPTION.sub(lambda m: f"**{names[m['label']]}.** {m['caption']}", text)


def _name_references(text: str, names: dict[str, str], links: dict[str, str]) -> str:
    def name(mention: re.Match[str]) -> str:
        label = mention[1].lower()
        if label in links:
            return f"[{names[label]}]({links[label]})"
        return names.get(label, mention[0])

    return _REFERENCE.sub(name, text)


def _links(page: Path) -> dict[str, str]:
    """Where each label of the other pages is: on the site if it has an address, or else nearby."""
    site = project.config()["book"].get("site-url", "..").rstrip("/")
    return {
        label: f"{site}/{name_of(other.with_suffix('.html'))}#{label}"
        for other in project.pages()
        if other != page
        for label in numbering.names_in(other)
    }


def _pandoc(text: str) -> str:
    options = ["--citeproc", f"--bibliography={BIBLIOGRAPHY}", "--wrap=none", "--quiet"]
    formats = ["--from=markdown", f"--to={_GITHUB_MARKDOWN}"]
    done = programs.quarto("pandoc", *formats, *options, input=text, capture_output=True)
    if done.returncode:
        raise BuildError(f"Pandoc failed:\n{done.stderr}")
    return done.stdout
