"""Whatever the book of commit 09b5b1a took from the library can still be imported and called."""

import json

import pytest

from tests.released.census import parameters, resolve
from tests.released.records import FOLDER

NAMES = json.loads((FOLDER / "names.json").read_text())


def broken_calls(before, now):
    """The parameters at which a call that suited ``before`` would fail or change its meaning."""
    positions = [p.rstrip("=") for p in now if p[0] != "*"]
    optional = {p.strip("*="): p[-1] == "=" for p in now}
    broken = [
        p
        for position, p in enumerate(before)
        if p.strip("*=") not in optional
        or (p[0] != "*" and positions[position : position + 1] != [p.rstrip("=")])
        or (p[-1] == "=" and not optional[p.strip("*=")])
    ]
    known = {p.strip("*=") for p in before}
    return broken + [name for name in optional if name not in known and not optional[name]]


@pytest.mark.parametrize("name", NAMES)
def test_a_released_name_imports_and_accepts_its_parameters(name):
    item = resolve(name)
    assert item is not None
    if NAMES[name] is not None:
        assert callable(item)
        assert broken_calls(NAMES[name], parameters(item)) == []


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (["a", "b=", "new=", "*c="], []),
        (["a", "b="], ["*c="]),
        (["b=", "a=", "*c="], ["a", "b="]),
        (["a", "*b=", "*c="], ["b="]),
        (["a", "b", "*c="], ["b="]),
        (["a", "b=", "*c=", "*new"], ["new"]),
    ],
)
def test_a_changed_signature_is_noticed(now, broken):
    assert broken_calls(["a", "b=", "*c="], now) == broken
