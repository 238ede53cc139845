"""The docstrings that become the reference appendix."""

import doctest
import importlib
import inspect
import pkgutil
import re
from contextlib import nullcontext
from functools import cached_property

import pandas as pd
import pytest

import bayestreat as bt
from tools import docstrings, reference

LOADERS = ("bt.load_fit", "bt.load_pickle")  # which return whatever was stored
MODULES = [module.name for module in pkgutil.walk_packages(bt.__path__, "bayestreat.")]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name), extraglobs={"bt": bt})
    if test.examples
]


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=[test.name for test in EXAMPLES])
def test_the_example_runs(example):
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with pytest.warns(bt.FitWarning) if "# warns" in example.docstring else nullcontext():
        assert runner.run(example, out=report.append).failed == 0, "".join(report)


@pytest.mark.parametrize("name", reference.functions())
def test_every_public_function_has_an_example(name):
    assert ">>>" in reference.functions()[name].__doc__


def is_call(member):
    return inspect.isfunction(member) or isinstance(member, property | cached_property)


def test_every_public_method_and_property_is_documented():
    undocumented = [
        f"{title}.{name}"
        for title, kind in (reference.classes() | reference.fits()).items()
        for name, member in inspect.getmembers(kind, is_call)
        if name[0] != "_" and not inspect.getdoc(member)
    ]
    assert undocumented == []


def test_the_appendix_has_a_section_for_every_public_name():
    sections = re.findall(r"^## `bt\.(\w+)`", reference.entries(), re.MULTILINE)
    assert sorted(sections) == sorted(bt.__all__)


@pytest.mark.parametrize("kind", reference.fits().values(), ids=list(reference.fits()))
def test_the_appendix_has_every_method_and_property_of_a_fit(kind):
    listed = re.findall(r"^### `(\w+)\.(\w+)`", reference.entries(), re.MULTILINE)
    family = {base.__name__ for base in kind.__mro__}
    public = {name for name, _ in inspect.getmembers(kind, is_call) if name[0] != "_"}
    assert {name for owner, name in listed if owner in family} == public


def test_a_docstring_becomes_markdown_and_its_example_loses_its_prompts():
    docstring = """Costs $5 when ``x_i`` > 0.

    Parameters
    ----------
    a, b
        Two
        lines.

    Examples
    --------
    >>> total = sum(
    ...     [1, 1])
    >>> total
    2
    """
    assert docstrings.markdown(docstring).split("\n\n") == [
        r"Costs \$5 when ``x_i`` \> 0.",
        "*Parameters*",
        "`a, b`",
        ":   Two\n    lines.",
        "*Examples*",
        "```python\ntotal = sum(\n    [1, 1])\ntotal\n```",
        "::: {.cell-output}\n```\n2\n```\n:::",
    ]


@pytest.mark.parametrize("name", reference.functions() | reference.classes() | reference.fits())
def test_no_word_of_a_docstring_is_lost(name):
    item = (reference.functions() | reference.classes() | reference.fits())[name]
    members = reference.members(item).values() if inspect.isclass(item) else []
    for docstring in (each.__doc__ or "" for each in (item, *members)):
        shown = docstrings.markdown(docstring).replace("\\", "")
        lost = set(re.findall(r"\w+", docstring)) - set(re.findall(r"\w+", shown))
        assert lost <= {"default", "optional"}  # which the signature shows


@pytest.mark.parametrize("name", reference.functions())
def test_what_a_function_returns_is_in_the_appendix(name):
    returned = set(reference.returns(reference.functions()[name]))
    assert returned <= {pd.DataFrame, *reference.fits().values()} or name in LOADERS
