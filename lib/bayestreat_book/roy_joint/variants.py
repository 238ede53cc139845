"""Departures from the text of the slides and the notes that account for their numbers."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayestreat.textbook.draws import Draws

from . import reported


def no_selection_on_x() -> pd.Series:
    """Both groups have everybody's mean of $x$, and the mean index's Mills ratio, rounded."""
    y0 = 1 + 2 * 0.5
    y1 = 2 + 10 * 0.5
    mills = round(norm.pdf(0) / norm.cdf(0), 1)
    ate = y1 - y0
    ols = (y1 + 0.7 * mills) - (y0 + 0.7 * mills)
    return pd.Series({"ATE": ate, "ATT": ate + 1.4 * mills, "ATUT": ate - 1.4 * mills, "OLS": ols})


def two_step_at_mean_x(people: pd.DataFrame, estimates: pd.Series) -> pd.Series:
    """The ATT and ATUT take each group's mean Mills ratio, but everybody's mean of $x$."""
    controls = reported.controls(reported.index(people, estimates), people["d"].to_numpy())
    through_v = (estimates["omega1"] - estimates["omega0"]) * pd.Series(controls)
    untreated, treated = estimates["ATE"] + through_v.groupby(people["d"]).mean()
    return pd.Series({**estimates, "ATT": treated, "ATUT": untreated})


def notes_prior(rng: np.random.Generator, people: pd.DataFrame, draws: int) -> Draws:
    """The prior is that of section 9.8.1 of the notes, with $B_0 = 100I$ and $S_0 = 12I$."""
    return reported.gibbs(rng, people, 100, [12, 12, 12], draws)
