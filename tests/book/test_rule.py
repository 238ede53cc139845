"""The rule for published tables from simulated samples, on tables whose origin is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayestreat_book import rule


def skewed_tables(rng, count, entries):
    """Entries that are neither normal nor independent."""
    return np.exp(0.5 * (rng.normal(size=(count, 1)) + rng.normal(size=(count, entries))))


def test_a_distance_is_measured_from_the_other_tables():
    tables = skewed_tables(np.random.default_rng(1), 12, 3)
    for table, found, i in zip(tables, rule.distances(tables), range(12), strict=True):
        others = np.delete(tables, i, axis=0)
        gaps = np.abs(table - others.mean(axis=0)) / others.std(axis=0, ddof=1)
        assert found == pytest.approx(gaps.max())


@pytest.mark.parametrize("entries", [1, 100])
def test_one_true_table_in_a_hundred_is_rejected_whatever_its_size(entries):
    rng, trials = np.random.default_rng(1), 3000
    samples = (skewed_tables(rng, 100, entries) for _ in range(trials))
    rate = np.mean([rule.judge(t[0], t[1:], 1e-6)[0] <= rule.LEVEL for t in samples])
    assert abs(rate - 0.01) < 4 * np.sqrt(0.01 * 0.99 / trials)


def test_one_wrong_entry_among_a_hundred_is_rejected():
    tables = np.random.default_rng(1).normal(size=(200, 100))
    assert rule.judge(tables[0], tables[1:], 1e-6)[0] > rule.LEVEL
    tables[0, 17] += 8
    assert rule.judge(tables[0], tables[1:], 1e-6)[0] <= rule.LEVEL


@pytest.mark.parametrize(("reported", "passes"), [(0.33, True), (0.34, False)])
def test_an_entry_that_never_varies_is_held_to_the_rounding(reported, passes):
    noise = np.random.default_rng(1).normal(size=(99, 2))
    tables = [1 / 3, 0] + noise * [1e-16, 1]
    assert (rule.judge(np.array([reported, 0]), tables, 0.01)[0] > rule.LEVEL) == passes


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(99, 400), st.floats(0, 12))
def test_a_table_passes_exactly_when_every_entry_is_within_its_allowance(seed, count, shift):
    tables = skewed_tables(np.random.default_rng(seed), count + 1, 4)
    reported, ours = tables[0] + [shift, 0, 0, 0], tables[1:]
    p_value, allowed = rule.judge(reported, ours, 0.01)
    assert (p_value > rule.LEVEL) == all(abs(reported - ours.mean(axis=0)) <= allowed + 0.005)


def test_too_few_samples_are_refused():
    with pytest.raises(ValueError, match="99 samples or more"):
        rule.judge(np.zeros(2), np.ones((98, 2)), 0.01)
