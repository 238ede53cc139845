"""The distribution of gains, for each value of the correlation that no data can reveal."""

from dataclasses import replace

import numpy as np

from bayestreat.models.roy import RoyFit
from bayestreat.models.roy.effects import Mixture, new_people

from ..movable import Frame, Mark, Movable, Panel, Slider, bars
from ..text import num, percent

_WAGES = 4.5, 8.0  # the ends of both axes
_MEN = 300  # dots; more would hide one another
_DRAWS = 100  # of the parameters, which are enough for a histogram


def gains(fit: RoyFit, seed: int) -> Movable:
    """For a fit without confounding, in which rho10 is the partial correlation itself."""
    draws, x, law = fit._for_distributions
    if draws.omega.any():
        raise ValueError("gains() takes a fit with confounded=False")
    mixture = Mixture(draws.beta_gap, x, law)
    gaps = draws.beta_gap @ x.T
    mean = gaps.mean()
    explained = gaps.var(axis=1)
    edges = np.arange(-20, 23) / 10
    zero = np.searchsorted(edges, 0)
    some = slice(None, None, len(draws) // _DRAWS)
    rng = np.random.default_rng(seed)
    men = x[rng.integers(len(x), size=_MEN)]
    their_draws = draws[rng.integers(len(draws), size=_MEN)]

    def frame(rho10: float) -> Frame:
        scale = draws.gain_scale(rho10)
        shares = np.diff([mixture.cdf(edge, scale, some).mean() for edge in edges])
        tied = replace(their_draws, partial=np.full(_MEN, rho10))
        y0, y1 = new_people(np.random.default_rng(seed), tied, men, law)[0].T
        wages = [
            Mark("dots", "blue", y0[y1 > y0], y1[y1 > y0]),
            Mark("dots", "red", y0[y1 <= y0], y1[y1 <= y0]),
            Mark("dashes", "ink", _WAGES, _WAGES, "No gain"),
        ]
        histogram = [
            Mark("area", "red", *bars(edges[: zero + 1], shares[:zero]), "Men who lose"),
            Mark("area", "blue", *bars(edges[zero:], shares[zero:]), "Men who gain"),
            Mark("dashes", "ink", (0, 0), (0, 0.3)),
        ]
        readout = {
            "Mean gain": num(mean, 2),
            "S.d. of gains": num(np.sqrt(explained + scale**2).mean(), 2),
            "Share who gain": percent(1 - mixture.cdf(0, scale).mean()),
        }
        return Frame([wages, histogram], readout)

    panels = [
        Panel("Log wage without college", _WAGES, "Log wage with college", _WAGES),
        Panel("Gain in log wage", (edges[0], edges[-1]), "Share of men", (0, 0.3)),
    ]
    slider = Slider("Correlation ρ₁₀", np.arange(-10, 11) / 10, 1, start=10)
    return Movable([slider], panels, frame, stills=[(0,), (10,), (20,)])
