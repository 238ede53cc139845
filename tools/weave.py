"""Put a page's outputs back into its text, giving Markdown that either renderer can set."""

import base64
import html
import json
import re
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from . import qmd
from .project import BuildError, write


def weave(page: Path, executed: NotebookNode, folder: Path, last_line: str) -> str:
    """The page as Markdown with nothing left to run. Its images are saved under `folder`."""
    parts = []
    for index, (block, outputs) in enumerate(qmd.with_outputs(qmd.parse(page), executed)):
        if isinstance(block, qmd.Prose):
            parts.append(fill(block, outputs))
        elif block.options.get("include", True):
            parts.append(_cell(block, outputs, folder / "figures" / f"{page.stem}-{index}"))
    return "".join([*parts, "\n", _div(".checked", last_line)])


def fill(prose: qmd.Prose, outputs: list[Any]) -> str:
    """Replace each inline expression by its value."""
    if len(outputs) != len(qmd.INLINE.findall(prose.text)):
        raise BuildError(f"each inline expression must show one value:\n{prose.code}")
    shown = iter(outputs)
    return qmd.INLINE.sub(lambda match: _inline(match[1], next(shown).data), prose.text)


def _inline(expression: str, data: dict[str, str]) -> str:
    if "text/markdown" in data:
        return data["text/markdown"]
    text = data["text/plain"]
    if re.fullmatch(r"-?\d+", text):
        return text
    if text[0] in "'\"":  # Quarto takes a plain string literally.
        return re.sub(r"([\\`*_{}\[\]()>#+,.!-])", r"\\\1", text[1:-1])
    raise BuildError(f"the inline expression `{expression}` gives {text}; pass it to num()")


def _cell(block: qmd.Code, outputs: list[Any], image: Path) -> str:
    options = block.options
    shown = [_output(o, block.alt, f"{image}-{i}.png") for i, o in enumerate(outputs)]
    shown = shown if options.get("output", True) else []
    if options.get("output") == "asis":
        return "\n\n".join(["", *shown, ""])
    if caption := options.get("tbl-cap") or options.get("fig-cap"):
        label = options["label"]
        start = "|" if label.startswith("tbl-") else "![]"
        if len(shown) != 1 or not shown[0].startswith(start):
            found = [text[:60] for text in shown]
            raise BuildError(f"{label} must show one table or figure and nothing else: {found}")
        shown = [_div(f"#{label}", shown[0], caption.strip())]
    if block.visible:
        fold = ' code-fold="true"' if options.get("code-fold") else ""
        shown.insert(0, f"````{{.python .cell-code{fold}}}\n{block.code}\n````")
    return _div(".cell", *shown) if shown else ""


def _output(output: Any, alt: str, image: str) -> str:
    data = output.get("data") or {"text/plain": output.text}
    if "image/png" in data:
        path = Path(image)
        write(path, base64.b64decode(data["image/png"]))
        width = output.metadata["image/png"]["width"]
        attributes = f'fig-alt="{alt}" width={width}'
        if frames := output.metadata.get("movable"):  # for theme/movable.html
            packed = json.dumps(frames, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
            attributes += f' data-movable="{html.escape(packed)}"'
        return f"![](figures/{path.name}){{{attributes}}}"
    if "text/markdown" in data:
        return data["text/markdown"]
    return _div(".cell-output .cell-output-stdout", f"````\n{data['text/plain'].rstrip()}\n````")


def _div(attributes: str, *blocks: str) -> str:
    return "\n\n".join([f"\n::: {{{attributes}}}", *blocks, ":::\n"])
