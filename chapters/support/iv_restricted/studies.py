"""The two-step estimates of the sparse example, and the experiment on the restriction."""

import numpy as np
import pandas as pd

from bayestreat.inputs.options import check_settings
from bayestreat.inputs.selection import read_selection
from bayestreat.models import classical
from bayestreat.models.law import Law
from bayestreat.models.roy import HeckmanFit, RoyFit, RoyJointPrior
from bayestreat.models.roy.posterior import JointPosterior
from bayestreat.results import tables
from bayestreat.simulate import prototypical, sample_effects

from ..roy_joint.printed import EFFECTS, controls, pseudo_r2
from ..session import warnings_on_fits


def fixed_share(instruments: pd.DataFrame) -> float:
    """The uncentred R-squared of a column of ones on one arm's instruments."""
    left = classical.residuals(np.ones(len(instruments)), instruments.to_numpy(float))
    return float(1 - np.mean(left**2))


def two_step(people: pd.DataFrame, treatment: str) -> pd.Series:
    """Heckman's estimates as the notes give them, one arm at a time, even if the other fails.

    An arm whose control is constant loses that term, so its intercept is its mean outcome.
    """
    s = read_selection("y ~ 1", treatment, people, None)
    theta = classical.binary_ml(s.w, s.d).coefficients
    index, d = s.w.matrix @ theta, s.d.astype(int)
    control = controls(index, d)
    found = {f"treatment:{name}": value for name, value in zip(s.w.names, theta, strict=True)}
    found["pseudo-R2"] = pseudo_r2(index, d)
    completed = np.array([s.y, s.y])
    for j in (0, 1):
        seen = d == j
        varies = np.ptp(control[seen]) > 1e-10
        slope, level = (
            np.polyfit(control[seen], s.y[seen], 1) if varies else (np.nan, s.y[seen].mean())
        )
        found[f"y{j}:Intercept"], found[f"omega{j}"] = level, slope
        completed[j, ~seen] = level + slope * control[~seen]
    gain = completed[1] - completed[0]
    ate = found["y1:Intercept"] - found["y0:Intercept"] if np.isfinite(gain).all() else np.nan
    return pd.Series(found | {"ATE": ate, "ATT": gain[s.d].mean(), "ATUT": gain[~s.d].mean()})


def ordinary(n: int, seed: int, *, skewed: bool = False) -> pd.DataFrame:
    """The standard design with a strong instrument."""
    return prototypical(n, seed, strength=3, skewed=skewed)


def experiment(n: int, samples: int, prior: RoyJointPrior) -> pd.DataFrame:
    """Each method's estimates and limits, less the sample's true effects."""
    results = {}
    for errors in ("normal", "skewed"):
        for seed in range(samples):
            people = ordinary(n, seed, skewed=errors == "skewed")
            for method, result in _three_methods(people, prior, seed).items():
                results[errors, method, seed] = result
    return pd.concat(results, names=["errors", "method", "sample", "effect"])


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


def _three_methods(
    people: pd.DataFrame, prior: RoyJointPrior, seed: int
) -> dict[str, pd.DataFrame]:
    """The one-line calls' fits, from one reading of the data."""
    selection, truth = read_selection("y ~ x", "d ~ x + z", people), sample_effects(people)
    posterior = JointPosterior(selection, Law(), prior)
    with warnings_on_fits():
        plain = RoyFit.of(posterior, check_settings("auto", 500, None, 1, seed, None), False)
        restricted = RoyFit.of(posterior, check_settings("gibbs", 1000, 200, 1, seed, None), True)
        classic = HeckmanFit(selection)
    ess = tables.mixing(restricted.imputed_draws)["ess"]
    return {
        "posterior": _less(plain.imputed_effects(), truth),
        "restricted": _less(restricted.imputed_effects(), truth).assign(ess=ess),
        "two-step": _less(classic.effects(), truth),
    }


def _less(effects: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    return effects.loc[EFFECTS] - np.outer(truth[EFFECTS], effects.columns != "sd")
