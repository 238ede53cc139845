"""The slides' probit design, and a trial of the book's rule on its tables."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayestreat.arrays import Array
from bayestreat.inputs.selection import read_choices
from bayestreat.models.classical import binary_ml

from .. import rule


def simulate(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """The slides' design: D* = -1 + x1 + x2 + V, with uniform covariates."""
    x1, x2 = rng.random((2, n))
    utility = -1 + x1 + x2 + rng.standard_normal(n)
    return pd.DataFrame({"d": utility > 0, "x1": x1, "x2": x2})


def planted(tables: pd.DataFrame) -> pd.Series:
    """How often the rule rejects one of our tables, given the others, once an error is put in."""
    mean = ("mean", "x1")
    sd = ("sd", "x1")
    errors = {
        "None": {},
        "One mean is too high by 0.3": {mean: tables[mean] + 0.3},
        "One mean is too high by 0.8": {mean: tables[mean] + 0.8},
        "One mean has the wrong sign": {mean: -tables[mean]},
        "One s.d. is too high by a fifth": {sd: tables[sd] * 1.2},
        "One s.d. is published as a variance": {sd: tables[sd] ** 2},
    }
    rejected = {}
    for name, changes in errors.items():
        wrong = pd.DataFrame(dict(tables) | changes).to_numpy()
        others = (np.delete(tables.to_numpy(), i, axis=0) for i in range(len(tables)))
        p_values = [rule.judge(*pair, unit=1e-4)[0] for pair in zip(wrong, others, strict=True)]
        rejected[name] = np.less_equal(p_values, rule.LEVEL).mean()
    return pd.Series(rejected)


def delta_method(formula: str, data: pd.DataFrame, w: Array) -> tuple[float, float]:
    """A probit's maximum-likelihood probability at the covariates ``w``, and its standard error."""
    choices = read_choices(formula, data)
    ml = binary_ml(choices.w, choices.d)
    index = w @ ml.coefficients
    return norm.cdf(index), norm.pdf(index) * np.sqrt(w @ ml.covariance @ w)
