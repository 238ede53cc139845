"""The slides' probit design, and how far two samples from it may differ."""

import numpy as np
import pandas as pd

from bayestreat.inputs.selection import read_choices
from bayestreat.models.binary import BinaryFit
from bayestreat.models.classical import binary_ml

from ..summaries import monte_carlo_error

FORMULA = "d ~ x1 + x2"
ROWS = ["mean", "median", "sd", "0.025", "0.975"]


def simulate(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """The slides' design: D* = -1 + x1 + x2 + V, with uniform covariates."""
    x1, x2 = rng.random((2, n))
    utility = -1 + x1 + x2 + rng.standard_normal(n)
    return pd.DataFrame({"d": utility > 0, "x1": x1, "x2": x2})


def sampling_spread(n: int, samples: int, rng: np.random.Generator) -> pd.DataFrame:
    """The standard deviation, over samples, of the ML estimates and of their standard errors."""
    results = []
    for _ in range(samples):
        choices = read_choices(FORMULA, simulate(n, rng), None)
        ml = binary_ml(choices.w, choices.d)
        results.append([ml.coefficients, ml.se])
    spread = np.std(results, axis=0, ddof=1)
    return pd.DataFrame(spread, ["estimate", "se"], list(choices.w.names))


def posterior_spread(fit: BinaryFit, spread: pd.DataFrame) -> pd.DataFrame:
    """The same for each posterior summary, with the Monte Carlo error of one run added."""
    sampling = spread.loc[["se" if row == "sd" else "estimate" for row in ROWS]].set_axis(ROWS)
    return (sampling**2 + monte_carlo_error(fit.draws, ROWS) ** 2) ** 0.5
