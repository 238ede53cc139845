"""The data sets and the calls that are timed."""

import math
from typing import Any

import numpy as np
import pandas as pd

import bayestreat as bt
from bayestreat.simulate import chib_jacobi, prototypical
from benchmarks.speed.names import BINARY
from benchmarks.speed.targets import binary, panel, roy
from benchmarks.speed.targets.shared import Target

_SEED = 1


class Case:
    """A model on its source's simulated design, under the library's default prior.

    With ``covariates``, each equation is filled up to that many by normal covariates that
    have correlation 0.5 with one another and true coefficients of zero.
    """

    def __init__(self, model: str, rows: int, covariates: int = 0) -> None:
        self.model, self.rows, self.covariates = model, rows, covariates
        self.data = self._simulate()

    @property
    def is_binary(self) -> bool:
        return self.model in BINARY

    @property
    def x(self) -> list[str]:
        """The outcome equation's terms."""
        return self._filled(["v1", "v2"] if self.model == "roy_panel" else ["x"])

    @property
    def w(self) -> list[str]:
        """The treatment equation's terms."""
        return self._filled(["v1", "v2", "z"] if self.model == "roy_panel" else ["x", "z"])

    def fit(self, **options: Any) -> Any:
        """The call as a user would write it."""
        formulas = [f"y ~ {' + '.join(self.x)}", f"d ~ {' + '.join(self.w)}"][self.is_binary :]
        if self.model == "roy_marginal":
            options |= {"nu": roy.NU}
        if self.model == "roy_panel":
            options |= {"unit": "id", "time": "t", "random": f"1 + {panel.SLOPE}", "nu": panel.NU}
        return getattr(bt, self.model)(*formulas, data=self.data, progress=False, **options)

    def target(self, prior: Any) -> Target:
        """The same posterior for NUTS, given the prior of a fit."""
        if self.is_binary:
            return binary.Binary(self.data, self.w, prior, logistic=self.model == "logit")
        if self.model == "roy_panel":
            return panel.Panel(self.data, self.x, self.w, prior)
        return roy.Roy(self.data, self.x, self.w, prior, joint=self.model == "roy_joint")

    def _filled(self, terms: list[str]) -> list[str]:
        return terms + [f"c{k}" for k in range(self.covariates - len(terms))]

    def _simulate(self) -> pd.DataFrame:
        rng = np.random.default_rng(_SEED)
        if self.is_binary:
            x, z = rng.random((2, self.rows))
            error = (rng.normal if self.model == "probit" else rng.logistic)(size=self.rows)
            data = pd.DataFrame({"d": (x + z - 1 + error > 0).astype(int), "x": x, "z": z})
        elif self.model == "roy_panel":
            data = chib_jacobi(self.rows // panel.T, rng, nu=panel.NU)
        else:
            data = prototypical(
                self.rows, rng, nu=math.inf if self.model == "roy_joint" else roy.NU
            )
        common = rng.standard_normal(len(data))
        extra = {f"c{k}": common + rng.standard_normal(len(data)) for k in range(self.covariates)}
        return data.assign(**extra)
