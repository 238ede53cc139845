"""Rewrite Quarto's labels, references and citations as Markdown that Jupyter can show."""

import re
from pathlib import Path

from . import numbering, programs, project, qmd
from .project import BIBLIOGRAPHY, BuildError, name_of

_BREAK = "CELLBREAK"
_GITHUB_MARKDOWN = "gfm-tex_math_gfm-raw_html-footnotes"


def convert(texts: list[str], page: Path) -> list[str]:
    """The texts of a page's cells. They go through pandoc together, for one list of references."""
    names = numbering.names()
    links = _links(page)

    def statement(div: re.Match[str]) -> str:
        """An exercise or a theorem, with its title if it has one."""
        if div["label"] not in names:
            return div[0]
        return f"### {names[div['label']]}. {div['title'] or ''}\n\n"

    def reference(mention: re.Match[str]) -> str:
        label = mention[1].lower()
        if label in links:
            return f"[{names[label]}]({links[label]})"
        return names.get(label, mention[0])

    titled = [qmd.FRONT_MATTER.sub(_title, text) for text in texts]
    joined = f"\n\n{_BREAK}\n\n".join(titled)
    for pattern, replacement in [
        (r"^:::.*#(?P<label>[a-z]+-[\w-]+).*\s+(#+ (?P<title>.*))?", statement),
        (r'^:::(.*title="([^"]*)")?.*', lambda m: f"**{m[2]}**\n" if m[2] else ""),
        (r"\$\$\s*\{#(eq-[\w-]+)[^}]*\}", lambda m: rf"\tag{{{names[m[1]].split()[-1]}}}$$"),
        (r"^: ((?:.+\n)*?.*)\{#(tbl-[\w-]+)[^}]*\}", lambda m: f"**{names[m[2]]}.** {m[1]}"),
        (r"(?<![\w\\])@([A-Za-z]+-[\w-]*\w)", reference),
        (r"^```\{(\w+)\}", lambda m: f"```{m[1]}"),  # a diagram
    ]:
        joined = re.sub(pattern, replacement, joined, flags=re.MULTILINE)
    return [keep_dollars(part.strip()) for part in _pandoc(joined).split(_BREAK)]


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
