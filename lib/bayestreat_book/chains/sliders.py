"""A Metropolis chain, for each of several step sizes."""

from collections.abc import Callable

import numpy as np

from bayestreat.arrays import Array
from bayestreat.results.tables import mixing
from bayestreat.textbook.markov_chains import metropolis

from ..movable import Frame, Mark, Movable, Panel, Slider, bars
from ..text import num, percent

_SIZES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)
_DRAWS = 4000
_SHOWN = 200  # steps of the trace; more could not be told apart
_START = 0.3  # near the mode, so that no burn-in is needed


def step_size(
    log_target: Callable[[float], float], density: Callable[[Array], Array], seed: int
) -> Movable:
    """Every size gets the same random numbers, so that only the size differs."""
    edges = np.linspace(0, 0.7, 29)
    grid = np.linspace(0, 0.7, 71)

    def frame(step: float) -> Frame:
        chain = metropolis(np.random.default_rng(seed), log_target, _START, step, _DRAWS)
        path = np.r_[_START, chain]
        counts, _ = np.histogram(chain, edges)
        heights = counts / np.diff(edges) / _DRAWS
        judged = mixing({"share": chain[None]}).loc["share"]
        trace = [Mark("line", "blue", np.arange(_SHOWN + 1), path[: _SHOWN + 1])]
        histogram = [
            Mark("area", "blue", *bars(edges, heights), "Draws"),
            Mark("line", "ink", grid, density(grid), "Exact posterior"),
        ]
        readout = {
            "Accepted": percent((np.diff(path) != 0).mean()),
            "Effective draws": num(judged["ess"], 0),
            "Mean of the draws": num(chain.mean()),
        }
        return Frame([trace, histogram], readout)

    panels = [
        Panel("Step", (0, _SHOWN), "ψ", (0, 0.7)),
        Panel("ψ", (0, 0.7), "Density", (0, 8)),
    ]
    slider = Slider("Step size", _SIZES, digits=3, start=2)
    return Movable([slider], panels, frame, stills=[(0,), (5,), (9,)])
