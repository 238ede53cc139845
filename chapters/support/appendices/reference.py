"""The reference appendix, written from the library's docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cached_property
from types import UnionType
from typing import Any, get_type_hints

import bayestreat as bt
from bayestreat.models.priors import Prior
from bayestreat.results.fit import Fit

from ..text import Markdown, escape

_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_LISTS = ("Parameters", "Attributes", "Raises", "Warns")


def functions() -> dict[str, Any]:
    return {f"bt.{name}": item for name, item in _public().items() if not inspect.isclass(item)}


def classes() -> dict[str, Any]:
    return {f"bt.{name}": item for name, item in _public().items() if inspect.isclass(item)}


def returns(function: Any) -> tuple[Any, ...]:
    """The class that a function returns, or each of them if there is a choice."""
    hint = get_type_hints(function)["return"]
    return hint.__args__ if isinstance(hint, UnionType) else (hint,)


def fits() -> dict[str, Any]:
    """The library's classes that its functions return, each after those it extends."""
    returned = [kind for function in functions().values() for kind in returns(function)]
    family = [base for kind in [Fit, *returned] for base in reversed(getattr(kind, "__mro__", ()))]
    return {kind.__name__: kind for kind in family if _is_ours(kind)}


def entries(items: dict[str, Any], *, constructed: bool = True) -> Markdown:
    """A section for each item. A class that users never construct is shown without arguments."""
    blocks = []
    for name, item in items.items():
        blocks.append(f"### `{name}`")
        if constructed and not (inspect.isclass(item) and issubclass(item, BaseException)):
            blocks.append(_code(_call(name, item)))
        blocks.append(markdown(item.__doc__))
        kind: Any = inspect.isfunction(item) and get_type_hints(item)["return"]
        if kind in fits().values() and "Returns" not in _SECTION.findall(
            inspect.getdoc(item) or ""
        ):
            blocks.append(f"It returns a `{kind.__name__}`.")
        if not constructed:
            if parents := [f"`{base.__name__}`" for base in item.__bases__ if _is_ours(base)]:
                blocks.append(f"It has everything that {' and '.join(parents)} has, and these.")
            blocks += _members(item, vars(item))
        elif inspect.isclass(item) and issubclass(item, Prior):
            blocks += _members(item, vars(Prior))  # its other methods serve the samplers
    return Markdown("\n\n".join(blocks))


def markdown(docstring: str | None) -> str:
    """A docstring in NumPy's style as Markdown."""
    summary, *sections = _SECTION.split(inspect.cleandoc(docstring or ""))
    blocks = [_paragraphs(summary)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        is_list = title in _LISTS or (re.match(r"\S.*\n {4}\S", body) and title != "Examples")
        blocks += [f"*{title}*", _list(body) if is_list else _paragraphs(body)]
    return "\n\n".join(filter(None, blocks))


def _public() -> dict[str, Any]:
    return {name: getattr(bt, name) for name in bt.__all__}


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("bayestreat.")


def _members(kind: type, names: Iterable[str]) -> Iterator[str]:
    """The documented public methods and properties among `names`, as a definition list."""
    for name in names:
        member = inspect.getattr_static(kind, name)
        is_property = isinstance(member, property | cached_property)
        if name[0] != "_" and (is_property or inspect.isfunction(member)):
            term = f".{name}" if is_property else " ".join(_call(f".{name}", member).split())
            if text := markdown(inspect.getdoc(member)):
                yield _definition(f"`{term}`", text)


def _call(name: str, item: Any) -> str:
    """The signature without annotations, wrapped to fit a page."""
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(item).parameters.values()
        if p.name != "self"
    ]
    text = name + str(inspect.Signature(parameters))
    return textwrap.fill(text, 72, subsequent_indent="    ", break_on_hyphens=False)


def _list(body: str) -> str:
    items = re.findall(r"^(\S.*)\n?((?:(?: .*)?\n?)*)", body, re.MULTILINE)
    return "\n\n".join(
        _definition(f"`{term}`", _paragraphs(textwrap.dedent(text))) for term, text in items
    )


def _definition(term: str, text: str) -> str:
    return f"{term}\n\n:   {textwrap.indent(text, '    ').lstrip()}"


def _paragraphs(text: str) -> str:
    """Prose, with examples and indented formulas kept as they are written."""
    blocks = []
    for paragraph in filter(str.strip, text.strip("\n").split("\n\n")):
        if paragraph.startswith((">>>", "  ")):
            blocks.append(_code(textwrap.dedent(paragraph), paragraph.startswith(">>>")))
        else:
            parts = re.split(r"(``.+?``|`[^`]+`)", paragraph, flags=re.DOTALL)
            parts[::2] = map(escape, parts[::2])
            blocks.append("".join(parts))
    return "\n\n".join(blocks)


def _code(text: str, python: bool = True) -> str:
    return f"```{'python' if python else ''}\n{text}\n```"
