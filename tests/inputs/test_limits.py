"""Input past a limit is refused. The benchmark of the same calls measures how soon."""

import re

import pytest

from benchmarks import refusals
from tools.project import ROOT, read

CALLS = refusals.calls(refusals.wide(1000))


@pytest.mark.parametrize("label", CALLS)
def test_the_refusal_gives_the_limit_and_the_manual_lists_it(label):
    call, words = CALLS[label]
    assert words in refusals.refusal(call)
    limits = read(ROOT / "docs" / "inputs.md").partition("## Limits")[2]
    assert all(number in limits for number in re.findall(r"\d[\d,]*", words))


@pytest.mark.slow
def test_an_identifier_in_a_long_table_is_refused_from_its_first_rows():
    for call, words in refusals.long_calls().values():
        assert words in refusals.refusal(call)
