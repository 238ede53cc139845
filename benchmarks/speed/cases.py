"""The data sets and the calls that are timed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix

import bayestreat as bt
from bayestreat.simulate import chib_jacobi, prototypical
from benchmarks.speed.names import BINARY
from benchmarks.speed.targets import binary, panel, roy
from benchmarks.speed.targets.shared import Target

_SEED = 1
_PERIODS = 4  # of the simulated panel
_MODEST = 0.2  # the spread of a factor's effects, in standard deviations of z and of y


@dataclass(frozen=True, eq=False)
class Case:
    """A model under the library's default prior, on a frame with ``d`` and perhaps ``y id t``."""

    model: str
    data: pd.DataFrame
    x: Sequence[str]  # the outcome equation's terms
    w: Sequence[str]  # the treatment equation's
    slope: str | None = None  # a panel's random slope, beside its random intercept
    two_modes: bool = False

    @property
    def is_binary(self) -> bool:
        return self.model in BINARY

    def fit(self, **options: Any) -> Any:
        """The call as a user would write it."""
        formulas = [f"y ~ {' + '.join(self.x)}", f"d ~ {' + '.join(self.w)}"][self.is_binary :]
        if not self.is_binary:  # real data may reject the model, and the tests are timed anyway
            options |= {"accept": "misfit"}
        if self.model == "roy_marginal":
            options |= {"nu": roy.NU}
        if self.model == "roy_panel":
            random = f"1 + {self.slope}" if self.slope else "1"
            options |= {"unit": "id", "time": "t", "random": random, "nu": panel.NU}
            # The peers are given Chib and Jacobi's model, so we fit the same one.
            options |= {"prior": bt.PanelPrior(rho_sd=2**0.5)}
        return getattr(bt, self.model)(*formulas, data=self.data, progress=False, **options)

    def coded(self) -> "Case":
        """The same case as the peers need it, with a numeric column for each coefficient."""
        x, w = (model_matrix(" + ".join(["1", *terms]), self.data) for terms in (self.x, self.w))
        data = pd.DataFrame({**self.data, **x, **w})
        return replace(self, data=data, x=list(x.columns[1:]), w=list(w.columns[1:]))

    def target(self, prior: Any) -> Target:
        """The same posterior for NUTS, given the prior of a fit."""
        c = self.coded()
        if self.is_binary:
            return binary.Binary(c.data, c.w, prior, logistic=self.model == "logit")
        if self.model == "roy_panel":
            return panel.Panel(c.data, c.x, c.w, self.slope, prior)
        return roy.Roy(c.data, c.x, c.w, prior, joint=self.model == "roy_joint")


def simulated(model: str, rows: int, covariates: int = 0, levels: int = 0) -> Case:
    """A model on its source's design.

    With ``covariates``, each equation is filled up to that many by normal covariates that
    have correlation 0.5 with one another and true coefficients of zero. With ``levels``, each
    also has a factor ``C(g)``.
    """
    rng = np.random.default_rng(_SEED)
    data, is_panel = _design(rng, model, rows), model == "roy_panel"
    common = rng.standard_normal(len(data))
    extra = {f"c{k}": common + rng.standard_normal(len(data)) for k in range(covariates)}
    data = pd.DataFrame({**data, **extra})
    controls = ["v1", "v2"] if is_panel else ["x"]
    if levels:
        data = _with_factor(rng, data, levels)
        controls.append("C(g)")
    x, w = (t + [*extra][: covariates - len(t)] for t in (controls, [*controls, "z"]))
    return Case(model, data, x, w, slope="v1" if is_panel else None)


def real(model: str) -> Case:
    """A usual specification on bundled data. Those for Card's men and STAR are the book's."""
    if model == "probit":
        terms = ["inc", "I(inc**2)", "age", "I(age**2)", "marr", "male", "fsize"]
        return Case(model, bt.load("401k").rename(columns={"e401k": "d"}), [], terms)
    if model == "logit":
        terms = ["npreg", "glu", "bp", "skin", "bmi", "ped", "age"]
        return Case(model, bt.load("pima").rename(columns={"diabetes": "d"}), [], terms)
    if model != "roy_panel":
        card = bt.load("card").rename(columns={"lwage": "y", "college": "d"})
        controls = ["age", "black", "smsa", "south"]
        return Case(model, card, controls, [*controls, "nearc4"], two_modes=model == "roy_joint")
    star = bt.load("star").rename(columns={"math": "y", "small": "d", "pupil": "id", "grade": "t"})
    star["share"] = star.groupby("school")["assigned_small"].transform("mean")
    controls = ["female", "black", "free_lunch", "share"]
    star = star.dropna(subset=["y", "d", *controls])
    always_seen = star[star.groupby("id")["t"].transform("size") == star["t"].nunique()]
    return Case(model, always_seen, ["C(t)", *controls], [*controls, "assigned_small"])


def _design(rng: np.random.Generator, model: str, rows: int) -> pd.DataFrame:
    if model in BINARY:
        x, z = rng.random((2, rows))
        error = (rng.normal if model == "probit" else rng.logistic)(size=rows)
        return pd.DataFrame({"d": (x + z - 1 + error > 0).astype(int), "x": x, "z": z})
    if model == "roy_panel":
        return chib_jacobi(rows // _PERIODS, rng, nu=panel.NU)
    return prototypical(rows, rng, nu=math.inf if model == "roy_joint" else roy.NU)


def _with_factor(rng: np.random.Generator, data: pd.DataFrame, levels: int) -> pd.DataFrame:
    """Deal each arm's units into levels, the largest five times the size of the smallest.

    A level moves its outcomes, and its recorded ``z``, which its coefficient in the treatment
    equation must then make up for. So it has effects in both, and the model stays true.
    """
    unit = np.unique(data.get("id", data.index), return_inverse=True)[1]
    lots = pd.Series(rng.random(unit.max() + 1)[unit], data.index)
    place = lots.groupby(data["d"]).rank(method="dense", pct=True)
    edges = np.linspace(1, 5, levels).cumsum()
    g = np.searchsorted(edges / edges[-1], place)
    moved = {
        name: data[name] + rng.normal(0, _MODEST * data[name].std(), levels)[g]
        for name in ("z", "y")
        if name in data
    }
    return data.assign(g=g, **moved)
