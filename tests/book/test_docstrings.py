"""The docstrings that become the reference appendix."""

import doctest
import importlib
import inspect
import pkgutil
import re
from contextlib import nullcontext

import pandas as pd
import pytest

import bayestreat as bt
from bayestreat_book.appendices import reference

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


def test_every_public_method_is_documented():
    undocumented = [
        f"{title}.{name}"
        for title, kind in (reference.classes() | reference.fits()).items()
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if name[0] != "_" and not inspect.getdoc(method)
    ]
    assert undocumented == []


def test_the_appendix_has_a_section_for_every_public_name():
    text = reference.entries(reference.functions() | reference.classes())
    assert sorted(re.findall(r"^### `bt\.(\w+)`", text, re.MULTILINE)) == sorted(bt.__all__)


@pytest.mark.parametrize("name", reference.functions())
def test_what_a_function_returns_is_in_the_appendix(name):
    returned = set(reference.returns(reference.functions()[name]))
    assert returned <= {pd.DataFrame, *reference.fits().values()} or name in LOADERS
