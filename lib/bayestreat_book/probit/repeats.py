"""The slides' probit example, repeated on new samples."""

import numpy as np
import pandas as pd

from bayestreat.inputs.selection import read_choices
from bayestreat.models.classical import binary_ml
from bayestreat.textbook import probit

from ..repeats import study
from ..summaries import QUANTILES, statistics
from .studies import simulate


@study(199)
def slides(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    people = simulate(1000, rng)
    choices = read_choices("d ~ x1 + x2", people, None)
    ml = binary_ml(choices.w, choices.d)
    names = list(choices.w.names)
    w = np.column_stack([np.ones(1000), people["x1"], people["x2"]])
    model = probit.Model(people["d"].to_numpy(), w, np.zeros(3), np.eye(3) / 10**2)
    theta = probit.sample(rng, model, draws=5000, burn=200)["theta"]
    return {
        "maximum likelihood": pd.DataFrame([ml.coefficients, ml.se], ["estimate", "se"], names),
        "posterior": statistics(dict(zip(names, theta.T, strict=True)), QUANTILES),
    }
