"""The experiment on repeated samples: the posterior, the restricted sampler and two steps."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.models.roy import heckman
from bayestreat.simulate import sample_effects
from bayestreat.textbook import roy_joint
from bayestreat.textbook.iv_restricted import RestrictedSweep, Restriction

from ..repeats import Study
from ..roy_joint.reported import EFFECTS
from ..session import warnings_on_fits
from .studies import ordinary

ERRORS = ("normal", "skewed")
METHODS = ("posterior", "restricted", "two-step")
RHO0 = -0.7
RHO1 = 0.7
RHO10 = -0.1
#: The correlation of the two outcomes' errors given the choice error, in the design.
PARTIAL = (RHO10 - RHO0 * RHO1) / np.sqrt((1 - RHO0**2) * (1 - RHO1**2))
_PEOPLE = 300
_BURN = 300


def tables(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Each method's errors in one sample of each kind, and the normal sample's other truths."""
    found = {}
    for errors in ERRORS:
        people = ordinary(_PEOPLE, rng, skewed=errors == "skewed")
        truth = sample_effects(people)[EFFECTS]
        with warnings_on_fits():
            two_steps = heckman("y ~ x", "d ~ x + z", people)
        classical = two_steps.effects().loc[EFFECTS, ["mean", "sd", "lower", "upper"]]
        found[f"{errors} warned"] = pd.DataFrame({"two-step": [bool(two_steps.warnings)]})
        for method, result in zip(METHODS, [*_chains(rng, people), classical], strict=True):
            found[f"{errors} {method}"] = result - np.outer(truth, result.columns != "sd")
        if errors == "normal":
            noise = rng.standard_normal(_PEOPLE)
            others = {
                "zero": _redrawn(people, 0, noise),
                "reversed": _redrawn(people, -PARTIAL, noise),
            }
            found["other truths"] = pd.DataFrame(others).sub(truth, axis=0)
    return found


def results(study: Study) -> pd.DataFrame:
    """Every sample's estimates and limits, less its true effects."""
    stacked = {(e, m): study[f"{e} {m}"].stack("row") for e in ERRORS for m in METHODS}
    return pd.concat(stacked, names=["errors", "method", "sample", "effect"])


def score(results: pd.DataFrame) -> pd.DataFrame:
    """Bias, root mean squared error, mean reported spread and coverage of 95% intervals."""
    columns = {
        "bias": results["mean"],
        "RMSE": results["mean"] ** 2,
        "reported s.d.": results["sd"],
        "coverage": (results["lower"] <= 0) & (results["upper"] >= 0),
    }
    means = pd.DataFrame(columns).groupby(["errors", "method", "effect"], sort=False).mean()
    return means.assign(RMSE=np.sqrt(means["RMSE"]))


def by_partial_correlation(study: Study) -> pd.DataFrame:
    """The posterior's scores for the ATE when only the unseen outcomes are drawn otherwise."""
    fits = study["normal posterior"]["ATE"]
    shifts = study["other truths"]["ATE"]
    rows = {}
    for partial, shift in {PARTIAL: 0, 0: shifts["zero"], -PARTIAL: shifts["reversed"]}.items():
        rows[partial] = {
            "RMSE": np.sqrt(np.mean((fits["mean"] - shift) ** 2)),
            "reported s.d.": fits["sd"].mean(),
            "coverage": np.mean((fits["lower"] <= shift) & (shift <= fits["upper"])),
        }
    return pd.DataFrame(rows).T


def _chains(rng: np.random.Generator, people: pd.DataFrame) -> list[pd.DataFrame]:
    x = np.c_[np.ones(len(people)), people["x"]]
    arrays = people["y"].to_numpy(), people["d"].to_numpy(), x, np.c_[x, people["z"]]
    model = roy_joint.Model(*arrays, np.zeros(7), np.eye(7) / 100, 12, np.diag([3, 3, 1]))
    restricted = RestrictedSweep(roy_joint.impute, Restriction(model).project, roy_joint.update)
    return [
        _summary(roy_joint.sample(rng, model, 5000, _BURN)["imputed"]),
        _summary(roy_joint.sample(rng, model, 2000, _BURN, restricted)["imputed"]),
    ]


def _summary(draws: Array) -> pd.DataFrame:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, EFFECTS)


def _redrawn(people: pd.DataFrame, partial: float, noise: Array) -> pd.Series:
    """The true effects if the unseen outcomes had this partial correlation with the seen ones."""
    x = people["x"]
    v = people["v"]
    treated = people["d"] == 1
    mean0 = 1 + 2 * x + RHO0 * v
    mean1 = 2 + 10 * x + RHO1 * v
    tau = np.sqrt(1 - RHO1**2)  # the same in both states
    seen = people["y"] - mean1.where(treated, mean0)
    unseen = mean0.where(treated, mean1) + partial * seen + tau * np.sqrt(1 - partial**2) * noise
    both = {"y0": unseen.where(treated, people["y"]), "y1": people["y"].where(treated, unseen)}
    return sample_effects(people.assign(**both))[EFFECTS]
