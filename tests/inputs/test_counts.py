"""Counts of people with one outcome are data. Counts beside a mean are not."""

import numpy as np
import pandas as pd
import pytest

import bayestreat as bt
from tests.models.gp.examples import fit, people

DATA = people(20_000).assign(site=np.arange(20_000) % 20)
OUTCOMES = {
    "binary": 1 * (DATA["y"] > 1.5),
    "a rating": DATA["y"].round().clip(-1, 4),
    "tenths": DATA["y"].round(1),
}


@pytest.mark.parametrize("outcome", [DATA["y"], OUTCOMES["binary"], DATA["y"] * DATA["d"]])
@pytest.mark.parametrize("by", [[], ["x"], ["site"]])
@pytest.mark.parametrize("digits", [2, 12])
def test_means_with_counts_are_refused(outcome, by, digits):
    means = DATA.assign(y=outcome).groupby([*by, "z", "d"])["y"].agg(y="mean", n="size")
    with pytest.raises(bt.InputError, match=r"each row's mean.*accept='counts'"):
        fit(means.round(digits).reset_index(), counts="n")


def test_means_that_are_rounded_to_whole_scores_are_refused():
    scores = DATA.assign(y=10 * DATA["y"] + 50).groupby(["site", "z", "d"])["y"]
    with pytest.raises(bt.InputError, match="each row's mean"):
        fit(scores.agg(y="mean", n="size").round().reset_index(), counts="n")


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_a_table_of_outcomes_gives_what_the_people_do(outcome):
    rows = DATA.assign(y=OUTCOMES[outcome])
    table = rows.groupby(["z", "d", "y"]).size().reset_index(name="n")
    pd.testing.assert_frame_equal(fit(table, counts="n").effects(), fit(rows).effects())


def test_two_halves_at_a_cells_mean_and_deviation_do_too():
    even = DATA.groupby(["z", "d"]).head(1000)
    cells = even.groupby(["z", "d"])["y"].agg(mean="mean", sd=lambda y: y.std(ddof=0))
    halves = pd.concat([cells.eval(f"y = mean {sign} sd") for sign in "+-"]).assign(n=500)
    with pytest.warns(bt.FitWarning):  # equal cells leave the instrument nothing to move
        found, expected = fit(halves.reset_index(), counts="n"), fit(even)
    pd.testing.assert_frame_equal(found.cells(), expected.cells())


def test_the_refusal_can_be_waived():
    copies = people().assign(n=7)
    repeated = copies.loc[copies.index.repeat(7)]
    found = fit(copies, counts="n", accept="counts")
    pd.testing.assert_frame_equal(found.effects(), fit(repeated).effects())
