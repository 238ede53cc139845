"""The probit and the logit."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from benchmarks.speed.targets.shared import (
    Array,
    Coefficients,
    compiled,
    log_normal_cdf,
    normal_prior,
)


class Binary(Coefficients):
    def __init__(
        self, data: pd.DataFrame, terms: Sequence[str], prior: Any, logistic: bool
    ) -> None:
        super().__init__({"": (data, terms)}, prior.gaussian())
        signed = self.bases[""] * (2.0 * data["d"].to_numpy() - 1)
        self.arguments: tuple[Any, ...] = signed, logistic, self.prior


@compiled
def log_density(point: Array, signed: Array, logistic: bool, prior: tuple) -> tuple[float, Array]:
    value, gradient = normal_prior(point, prior)
    index = point @ signed
    for i in range(len(index)):
        term, index[i] = _log_logistic_cdf(index[i]) if logistic else log_normal_cdf(index[i])
        value += term
    return value, gradient + signed @ index


@compiled
def _log_logistic_cdf(z: float) -> tuple[float, float]:
    odds = math.exp(-z)
    return -math.log(1 + odds), odds / (1 + odds)
