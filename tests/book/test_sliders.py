"""Figures with sliders, before they reach a browser."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.simulate import prototypical
from bayestreat_book.movable import Frame, Mark, Movable, Panel, Slider
from bayestreat_book.roy_joint import sliders
from bayestreat_book.text import MINUS


def slopes(limits=(0, 1), last=3.0):
    def frame(slope):
        return Frame([[Mark("line", "blue", (0, 1), (0, last if slope == 3 else slope))]], {})

    panel = Panel("x", limits, "y", (0, 4))
    return Movable([Slider("Slope", (1, 2, 3), 0, start=0)], [panel], frame, [(0,)])


def test_a_change_in_a_frame_that_print_leaves_out_is_noticed():
    assert slopes().fingerprint() == slopes(last=3 + 1e-12).fingerprint()
    assert slopes().fingerprint() != slopes(last=3.05).fingerprint()


@given(st.floats(-100, 100), st.floats(0.5, 1000))
def test_ticks_lie_on_the_axis_and_say_where_they_are(low, span):
    ticks = slopes((low, low + span)).for_the_web()["panels"][0]["x"]["ticks"]
    assert len(dict(ticks)) == len(ticks) >= 2
    for place, text in ticks:
        assert low <= place <= low + span
        assert float(text.replace(MINUS, "-").replace(",", "")) == pytest.approx(place)


@pytest.mark.slow
def test_the_gains_at_the_true_correlation_are_those_of_the_simulated_people():
    people = prototypical(20_000, seed=1, rho0=0, rho1=0, rho10=0.5)
    # Shrink the gains to the figure's range, and centre them near zero.
    people = people.assign(y1=(people["y1"] - 4) / 5, y0=people["y0"] / 5)
    people["y"] = people["y1"].where(people["d"] == 1, people["y0"])
    fit = bt.roy_joint("y ~ x", "d ~ x + z", data=people, confounded=False, seed=1)
    frame = sliders.gains(fit, seed=1).frames[15,]
    losers, gainers, _ = frame.marks[1]
    drawn = np.r_[losers.y[1:-1:2], gainers.y[1:-1:2]]
    edges = np.unique(np.r_[losers.x, gainers.x])
    true = np.histogram(people["y1"] - people["y0"], edges)[0] / len(people)
    error = np.sqrt(np.maximum(drawn, 1 / len(people)) / len(people))
    assert (np.abs(drawn - true) < 4 * error).all()
