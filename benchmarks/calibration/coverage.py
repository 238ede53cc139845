"""Repeated samples from one fixed design: coverage, bias and RMSE with the default priors.

The Roy models' refusal is waived, to show what it prevents, and counts here as a warning.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayestreat as bt
from bayestreat.arrays import Array
from bayestreat.inputs.matrices.first_stage import regress
from bayestreat.models import classical
from bayestreat.simulate import prototypical
from benchmarks.calibration.replicate import Attempt, attempt, incidents
from benchmarks.calibration.truth import true_effects

_RHO = 0.7  # rho1, and minus rho0
_FORMULAS = "y ~ x", "d ~ x + z"
EFFECTS = ["ATE", "ATT", "ATUT", "LATE"]
_GRID = (np.arange(2000) + 0.5) / 2000


@dataclass(frozen=True)
class CoverageStudy:
    """The notes' standard design, with a binary instrument whose coefficient is ``strength``."""

    replications: int
    n: int = 1000
    strength: float = 1.0
    skewed: bool = False

    def __call__(self, rng: np.random.Generator) -> dict[str, Any]:
        people = self.simulate(rng)
        sample = self.truth(people["x"].to_numpy(), people["z"].to_numpy())
        population = self.truth(np.tile(_GRID, 2), np.repeat([0, 1], len(_GRID)))
        options: dict[str, Any] = {"seed": rng, "accept": "misfit"}
        methods: dict[str, Any] = {
            "roy_joint": partial(bt.roy_joint, *_FORMULAS, **options),
            "roy_marginal": partial(bt.roy_marginal, *_FORMULAS, **options),
            "heckman": partial(bt.heckman, *_FORMULAS),
        }
        fits = {
            name: errors(_marked(attempt(fit, people)), sample) for name, fit in methods.items()
        }
        fits["2SLS"] = attempt(_two_stage_errors, people, population)
        f = regress(people["d"].to_numpy(), _columns(people, "x"), people[["z"]].to_numpy(float)).f
        return {"fits": fits, "first_stage_f": f, "population": population}

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """Skewness changes no variance, no correlation with V_D and no true effect."""
        design = {"rho0": -_RHO, "rho1": _RHO, "strength": self.strength}
        return prototypical(self.n, rng, binary_instrument=True, skewed=self.skewed, **design)

    def truth(self, x: Array, z: Array) -> dict[str, float]:
        """The effects on people with these covariates."""
        indices = x - 0.5 + self.strength * np.array([[-0.5], [0.5]])
        return true_effects(1 + 8 * x, 2 * _RHO, z, indices)

    def summarise(self, replications: list[dict[str, Any]]) -> dict[str, Any]:
        methods = {m: [one["fits"][m] for one in replications] for m in replications[0]["fits"]}
        return {
            "replications": len(replications),
            "n": self.n,
            "median_f": float(np.median([one["first_stage_f"] for one in replications])),
            "population": replications[0]["population"],
            "incidents": {method: incidents(fits) for method, fits in methods.items()},
            "rows": [
                {"method": method, "effect": effect, **performance(fits, effect)}
                for method, fits in methods.items()
                for effect in (["LATE"] if method == "2SLS" else EFFECTS)
            ],
        }


def performance(fits: list[Attempt], effect: str) -> dict[str, float]:
    """Counts over all the fits, and averages over those that gave an answer.

    A fit that raised an error, or gave no number, has no interval and so counts as a miss.
    """
    found = [[np.nan] * 3 if fit.error else fit.value.loc[effect] for fit in fits]
    error, lower, upper = np.array(found, dtype=float).T
    answered, missed = np.isfinite(error + lower + upper), ~((lower <= 0) & (upper >= 0))
    warned = np.array([bool(fit.warnings) for fit in fits])
    flags = {"unanswered": ~answered, "missed": missed, "warned": warned}
    counts = {k: int(v.sum()) for k, v in (flags | {"missed_and_warned": missed & warned}).items()}
    error, width = pd.Series(error[answered]), pd.Series((upper - lower)[answered])
    return counts | {
        "bias": error.mean(),
        "bias_se": error.sem(),
        "rmse": math.sqrt((error**2).mean()),
        "median_error": error.abs().median(),
        "median_width": width.median(),
    }


def errors(fit: Attempt, truth: dict[str, float]) -> Attempt:
    """Replace a fit by each estimate and the ends of its interval, less the truth."""
    if fit.error:
        return fit
    table = fit.value.effects().loc[EFFECTS, ["mean", "lower", "upper"]]
    return fit._replace(value=table.sub(pd.Series(truth), axis=0))


def _marked(fit: Attempt) -> Attempt:
    if fit.error or not any("accept='misfit'" in note for note in fit.value.notes):
        return fit
    return fit._replace(warnings=[*fit.warnings, "refusal waived"])


def _two_stage_errors(people: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    """The instrument is independent of x, so 2SLS estimates the population's LATE."""
    y, d, z = people["y"].to_numpy(), people["d"].to_numpy(), people[["z"]].to_numpy(float)
    estimate, se = classical.naive_effects(y, d, _columns(people, "x"), z).loc["2SLS"]
    ends = estimate + special.ndtri([0.5, 0.025, 0.975]) * se
    return pd.DataFrame([ends - truth["LATE"]], ["LATE"], ["mean", "lower", "upper"])


def _columns(people: pd.DataFrame, *names: str) -> Array:
    return np.column_stack([np.ones(len(people)), people[list(names)]])
