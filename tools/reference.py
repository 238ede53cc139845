"""The reference appendix, written from the library's docstrings."""

import inspect
import textwrap
from collections.abc import Iterator
from functools import cached_property
from types import UnionType
from typing import Any, get_type_hints

import bayestreat as bt
from bayestreat.models.priors import Prior
from bayestreat.results.fit import Fit
from bayestreat_book.text import Markdown

from .docstrings import code, markdown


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


def members(kind: type) -> dict[str, Any]:
    """The public methods and properties that a class adds. Most of a prior's serve the samplers."""
    names = vars(Prior) if issubclass(kind, Prior) else vars(kind)
    found = {name: inspect.getattr_static(kind, name) for name in names if name[0] != "_"}
    return {
        name: member
        for name, member in found.items()
        if inspect.isfunction(member) or isinstance(member, property | cached_property)
    }


def index() -> Markdown:
    """A link to each function, with the first paragraph of its docstring."""
    lines = []
    for name, function in functions().items():
        summary = " ".join(markdown(function.__doc__).partition("\n\n")[0].split())
        lines.append(f"- {_link(name)}. {summary}")
    return Markdown("\n".join(lines))


def entries() -> Markdown:
    """A section for each function and class, and a subsection for each of a class's members."""
    blocks: list[str] = []
    for name, function in functions().items():
        blocks += _function(name, function)
    for name, kind in classes().items():
        blocks.append(_heading("##", name))
        if not issubclass(kind, BaseException):
            blocks.append(code(_call(name, kind)))
        blocks += [markdown(kind.__doc__), *_members(name, kind)]
    for name, kind in fits().items():
        blocks += [_heading("##", name), markdown(kind.__doc__)]
        if parents := [_link(base.__name__) for base in kind.__bases__ if _is_ours(base)]:
            blocks.append(f"It has everything that is listed under {' and '.join(parents)}.")
        blocks += _members(name, kind)
    return Markdown("\n\n".join(blocks))


def _public() -> dict[str, Any]:
    return {name: getattr(bt, name) for name in bt.__all__}


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("bayestreat.")


def _function(name: str, function: Any) -> Iterator[str]:
    yield _heading("##", name)
    yield code(_call(name, function))
    yield markdown(function.__doc__)
    if kinds := [_link(kind.__name__) for kind in returns(function) if kind in fits().values()]:
        yield f"The result's methods are under {' or '.join(kinds)}."


def _members(owner: str, kind: type) -> Iterator[str]:
    for name, member in members(kind).items():
        yield _heading("###", f"{owner.removeprefix('bt.')}.{name}")
        if inspect.isfunction(member):
            yield code(_call(f".{name}", member))
        yield markdown(inspect.getdoc(getattr(kind, name)))


def _heading(level: str, name: str) -> str:
    return f"{level} `{name}` {{#{_anchor(name)} .unnumbered}}"


def _link(name: str) -> str:
    return f"[`{name}`](#{_anchor(name)})"


def _anchor(name: str) -> str:
    return name.replace(".", "-")


def _call(name: str, item: Any) -> str:
    """The signature without annotations, wrapped to fit a page."""
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(item).parameters.values()
        if p.name != "self"
    ]
    text = name + str(inspect.Signature(parameters))
    return textwrap.fill(text, 72, subsequent_indent="    ", break_on_hyphens=False)
