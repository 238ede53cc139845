"""The sparse example's variants, and the repeated-sample experiment on the restriction."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import norm

from bayestreat.arrays import Array
from bayestreat.inputs.roy_designs import prototypical, sample_effects
from bayestreat.inputs.selection import read_selection
from bayestreat.models import classical
from bayestreat.models.law import Law
from bayestreat.models.roy import RoyFit, heckman, roy_joint
from bayestreat.models.roy.joint import gibbs
from bayestreat.models.roy.joint.model import JointPosterior
from bayestreat.models.roy.restriction import Restriction
from bayestreat.results import tables

from . import roy_printed
from .ledger import Entry, published, reproduce
from .roy_printed import EFFECTS, NOTES_PRIOR

_BURN = 500
_BASIS = "four standard errors of the gap between two runs of the same length"


def enter(item: str, draws: dict[str, Array], reason: str = "") -> Entry:
    """Enter a table of the notes' statistics in the ledger. Their data are the same as ours."""
    rows = list(published("notes-9", item).index)
    tolerance = 4 * np.sqrt(2) * roy_printed.monte_carlo_error(draws, rows)
    ours = roy_printed.statistics(draws, rows)
    return reproduce("notes-9", item, ours, tolerance=tolerance, basis=_BASIS, reason=reason)


class Sampler:
    """The library's Gibbs sampler on the sparse example, opened up to show its latent data."""

    def __init__(self, people: pd.DataFrame, treatment: str, *, restricted: bool = True) -> None:
        selection = read_selection("y ~ 1", treatment, people, None)
        self.posterior = JointPosterior(selection, Law(), NOTES_PRIOR)
        self.data = self.posterior.data
        self.truth = people[["y0", "y1"]].to_numpy(float)[self.data.order].T
        self.model = self.posterior.gibbs_model(Restriction(self.data) if restricted else None)

    def pinned(self) -> "Sampler":
        """From now on, replace every draw of the counterfactuals by the true values."""
        self.model = replace(self.model, restriction=cast(Restriction, _Pin(self.truth)))
        return self

    def states(self, count: int, seed: int) -> Iterator[gibbs.State]:
        """This many states, after a burn-in."""
        return islice(self._chain(np.random.default_rng(seed)), _BURN, _BURN + count)

    def _chain(self, rng: np.random.Generator) -> Iterator[gibbs.State]:
        start, latent = self.posterior.dispersed_start(rng)
        outcomes = np.array([self.data.y] * 2)
        state = gibbs.State(outcomes, latent, start.coefficients[0], start.covariance[0])
        while True:
            yield (state := gibbs.sweep(self.model, rng, state))


class _Pin:
    def __init__(self, outcomes: Array) -> None:
        self.outcomes = outcomes

    def project(self, _: Array) -> Array:
        return self.outcomes


def correlations(sampler: Sampler, count: int, seed: int) -> dict[str, Array]:
    """Draws of the errors' three correlations."""
    Sigma = np.array([state.Sigma for state in sampler.states(count, seed)])
    sd = np.sqrt(np.diagonal(Sigma, axis1=1, axis2=2))
    pairs = {"rho1": (1, 2), "rho0": (0, 2), "rho10": (1, 0)}
    return {name: Sigma[:, i, j] / (sd[:, i] * sd[:, j]) for name, (i, j) in pairs.items()}


def binned_mte(sampler: Sampler, count: int, seed: int) -> dict[str, Array]:
    """The notes' weighted averages of the MTE, at each of this many sweeps.

    The MTE in each hundredth of resistance is the mean imputed gain of those who fall in it.
    """
    averages, d = [], sampler.data.d
    for state in sampler.states(count, seed):
        resistance = special.ndtr(sampler.model.means(state.b)[2] - state.latent)
        bins, gain = (100 * resistance).astype(int), state.outcomes[1] - state.outcomes[0]
        mte = np.bincount(bins, gain)[bins] / np.bincount(bins)[bins]
        averages.append([mte.mean(), mte[d].mean(), mte[~d].mean()])
    return dict(zip(EFFECTS, np.transpose(averages), strict=True))


def enter_binned(item: str, averages: dict[str, Array], reason: str = "") -> Entry:
    """Enter the result of `binned_mte` in the ledger."""
    return reproduce(
        "notes-9",
        item,
        pd.DataFrame(averages).mean(),
        tolerance=4 * np.sqrt(2) * roy_printed.monte_carlo_error(averages, ["mean"]).loc["mean"],
        basis="four Monte Carlo standard errors of a gap, taking the notes' error to equal ours",
        reason=reason,
    )


def two_step(people: pd.DataFrame, treatment: str) -> pd.Series:
    """Heckman's estimates as the notes give them, one arm at a time, even if the other fails.

    An arm whose control is constant loses that term, so its intercept is its mean outcome.
    """
    s = read_selection("y ~ 1", treatment, people, None)
    theta = classical.binary_ml(s.w, s.d).coefficients
    index, d = s.w.matrix @ theta, s.d.astype(int)
    control = roy_printed.controls(index, d)
    found = {f"treatment:{name}": value for name, value in zip(s.w.names, theta, strict=True)}
    found["pseudo-R2"] = roy_printed.pseudo_r2(index, d)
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


def ordinary(n: int, seed: int, *, skewed: bool) -> pd.DataFrame:
    """The standard design with a strong instrument.

    With ``skewed``, the part of each outcome error that is independent of the choice is
    exponential, with the same mean and variance as before.
    """
    people = prototypical(n, seed, strength=3)
    if skewed:
        tau = np.sqrt(1 - 0.7**2)
        expected = {"y0": 1 + 2 * people.x - 0.7 * people.v, "y1": 2 + 10 * people.x + 0.7 * people.v}
        for name, mean in expected.items():
            people[name] = mean - tau * (norm.logsf((people[name] - mean) / tau) + 1)
        people["y"] = people["y1"].where(people["d"] == 1, people["y0"])
    return people


def experiment(n: int, replications: int) -> pd.DataFrame:
    """Each method's error in the sample's true effects, a row for each sample and effect."""
    results = {
        (errors, method, seed): result
        for errors in ("normal", "skewed")
        for seed in range(replications)
        for method, result in _one_sample(ordinary(n, seed, skewed=errors == "skewed"), seed).items()
    }
    return pd.concat(results, names=["errors", "method", "sample", "effect"])


def score(results: pd.DataFrame) -> pd.DataFrame:
    """Bias, root mean squared error, mean reported spread and coverage of 95% intervals."""
    groups = results.assign(square=results["error"] ** 2).groupby(
        ["effect", "errors", "method"], sort=False
    )
    means = groups.mean()
    columns = {"bias": means["error"], "RMSE": np.sqrt(means["square"])}
    return pd.DataFrame(columns | {"reported s.d.": means["sd"], "coverage": means["covers"]})


def _one_sample(people: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    model, truth = ("y ~ x", "d ~ x + z"), sample_effects(people)[EFFECTS]
    with roy_printed.warnings_on_fits():
        plain = roy_joint(*model, people, chains=1, draws=400, seed=seed)
        restricted = roy_joint(
            *model, people, restrict_instruments=True, chains=1, draws=600, burn=150, seed=seed
        )
        classic = heckman(*model, people)
    return {
        "posterior": _judged(plain.imputed_effects(), truth, _ess(plain)),
        "restricted": _judged(restricted.effects(), truth, _ess(restricted)),
        "two-step": _judged(classic.effects(), truth, np.nan),
    }


def _ess(fit: RoyFit) -> float:
    return float(tables.mixing(fit.imputed_draws)["ess"].min())


def _judged(effects: pd.DataFrame, truth: pd.Series, ess: float) -> pd.DataFrame:
    found = effects.loc[EFFECTS]
    covers = (found["lower"] <= truth) & (truth <= found["upper"])
    return pd.DataFrame(
        {"error": found["mean"] - truth, "sd": found["sd"], "covers": covers, "ess": ess}
    )
