"""Find the names that a checkout's book and documentation take from the library."""

import ast
import inspect
import pkgutil
import re
from importlib import import_module

import bayestreat as bt

_IMPORT = re.compile(r"^ *from bayestreat[\w.]* import (?:\([^)]*\)|.*)", re.MULTILINE)
_DOTTED = re.compile(r"(?<![\w./])([A-Za-z_]\w*)((?:\.\w+)+)")
_PAGES = ("chapters/**/*.qmd", "chapters/support/*.py", "index.qmd", "README.md", "docs/*.md")


def names(root):
    """Map each ``module:dotted.name`` to its parameters, or to None if it is not callable."""
    found = set(_exported())
    for pattern in _PAGES:
        for page in root.glob(pattern):
            found |= set(_used(page.read_text(encoding="utf-8")))
    return {name: parameters(resolve(name)) for name in found}


def resolve(name):
    """What ``from module import first`` gives, followed along the remaining attributes."""
    module, _, dotted = name.partition(":")
    first, *rest = dotted.split(".")
    item = getattr(__import__(module, fromlist=[first]), first)
    for attribute in rest:
        item = getattr(item, attribute)
    return item


def parameters(item):
    """In order. Keyword-only ones start with ``*``, and those with a default end with ``=``."""
    item = getattr(item, "py_func", item)
    if not callable(item) or not getattr(item, "__module__", "").startswith("bayestreat"):
        return None
    if inspect.isclass(item) and (issubclass(item, BaseException) or _is_fit(item)):
        return None  # users are handed these, and do not construct them
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(item).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def _is_fit(kind):
    return kind.__name__.endswith("Fit")


def _exported():
    """Everything in an ``__all__``, and the methods that the reference appendix lists."""
    found = ["bayestreat.models.gp.fit:GPFit", "bayestreat.models.panel.fit:PanelFit"]
    modules = [module.name for module in pkgutil.walk_packages(bt.__path__, "bayestreat.")]
    for module in ("bayestreat", *modules):
        found += [f"{module}:{name}" for name in getattr(import_module(module), "__all__", ())]
    for name in found:
        yield name
        if inspect.isclass(kind := resolve(name)):
            listed = dir(kind) if _is_fit(kind) else ("replace", "sample", "scaled")
            yield from _methods(name, listed)


def _used(text):
    bound = {}
    for statement in _IMPORT.findall(text):
        node = ast.parse(statement.strip()).body[0]
        bound |= {alias.asname or alias.name: f"{node.module}:{alias.name}" for alias in node.names}
    yield from bound.values()
    for head, tail in _DOTTED.findall(_IMPORT.sub("", text)):
        if head in ("bt", "bayestreat"):
            yield from _existing(f"bayestreat:{tail[1:]}")
        elif head in bound:
            yield from _existing(bound[head] + tail)
    for name in bound.values():  # a method of an imported class may be called on an instance
        if inspect.isclass(kind := resolve(name)) and not _is_fit(kind):
            yield from _methods(name, re.findall(r"\.(\w+)\(", text))


def _existing(name):
    """The name, if it is the library's: prose and local variables can look like one."""
    try:
        resolve(name)
    except AttributeError:
        return []
    return [name]


def _methods(name, wanted):
    kind = resolve(name)
    for method in wanted:
        if method[0] != "_" and callable(getattr(kind, method, None)):
            yield f"{name}.{method}"
