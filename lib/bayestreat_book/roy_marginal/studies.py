"""The experiments of the chapter on the Roy model without the joint distribution."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.integrate import quad

from bayestreat.models.roy import RoyFit, roy_marginal
from bayestreat.results import tables
from bayestreat.textbook.draws import Draws

from ..roy_joint.studies import without_late
from ..session import warnings_on_fits


def beside_fit(chain: Draws, effects: Draws, fit: RoyFit) -> pd.DataFrame:
    """The effects and correlations of one textbook chain and of a fit, with Monte Carlo errors."""
    rho = chain["omega"] / np.sqrt(chain["tau2"] + chain["omega"] ** 2)
    one = {name: v[None] for name, v in (effects | {"rho0": rho[:, 0], "rho1": rho[:, 1]}).items()}
    other = {name: (fit.draws | fit.effect_draws)[name] for name in one}
    return pd.concat({"Gibbs": _summary(one), "default": _summary(other)}, axis=1)


def _summary(draws: Draws) -> pd.DataFrame:
    moments = {name: {"mean": v.mean(), "sd": v.std(ddof=1)} for name, v in draws.items()}
    return pd.DataFrame(moments).T.join(tables.mixing(draws)["mcse"])


def spoiled(people: pd.DataFrame, size: float, count: int = 20) -> pd.DataFrame:
    """Add ``size`` to the outcomes of the first ``count`` treated people."""
    wrong = people.index.isin(people.index[people["d"] == 1][:count])
    return people.assign(y=people["y"] + size * wrong)


def is_rejected(fit: RoyFit) -> bool:
    """Whether the fit would have been refused without ``accept="misfit"``."""
    return any("accept='misfit'" in note for note in fit.notes)


def outlier_effects(
    people: pd.DataFrame, sizes: Sequence[float], nus: Sequence[float]
) -> pd.DataFrame:
    """Effects, correlations and `is_rejected`, by (nu, size of the outliers, quantity)."""
    found = {}
    for nu in nus:
        for size in sizes:
            data = spoiled(people, size)
            with warnings_on_fits():
                fit = roy_marginal("y ~ x", "d ~ x + z", data, nu=nu, accept="misfit", seed=1)
            found[nu, size] = _without_late(fit).assign(rejected=is_rejected(fit))
    return pd.concat(found, names=["nu", "size", "quantity"]).sort_index()


def effects_and_correlations(fit: RoyFit) -> pd.DataFrame:
    """The rows of `effects`, then those of rho0 and rho1."""
    effects = fit.effects()
    return pd.concat([effects, fit.summary().loc[["rho0", "rho1"], effects.columns]])


def _without_late(fit: RoyFit) -> pd.DataFrame:
    """The same but for the LATE."""
    return tables.describe(without_late(fit) | {name: fit.draws[name] for name in ("rho0", "rho1")})


def side_by_side(fits: Mapping[str, RoyFit]) -> pd.DataFrame:
    """Means and standard deviations, with a pair of columns for each fit."""
    parts = {name: effects_and_correlations(fit)[["mean", "sd"]] for name, fit in fits.items()}
    return pd.concat(parts, axis=1)


def wage_residuals(card: pd.DataFrame) -> pd.Series:
    """Residuals from the least-squares regression of log wages on college and the covariates."""
    x = card[["college", "age", "black", "smsa", "south"]].assign(one=1).to_numpy(float)
    return card["lwage"] - x @ np.linalg.lstsq(x, card["lwage"])[0]


def placebos(outcome: str, treatment: str, card: pd.DataFrame, count: int) -> pd.DataFrame:
    """Fits to wages whose residuals are shuffled among all the men, so that nothing confounds."""
    residuals = wage_residuals(card)
    rows = []
    for rng in np.random.default_rng(1).spawn(count):
        data = card.assign(lwage=card["lwage"] - residuals + rng.permutation(residuals.to_numpy()))
        with warnings_on_fits():  # the instrument is as weak as in the real data
            free = roy_marginal(outcome, treatment, data, accept="misfit", seed=1)
            fixed = roy_marginal(
                outcome, treatment, data, confounded=False, accept="misfit", seed=1
            )
        factor = free.log_evidence().value - fixed.log_evidence().value
        means = _without_late(free)["mean"]
        rows.append({**means, "log Bayes factor": factor})
    return pd.DataFrame(rows, pd.RangeIndex(1, count + 1, name="Shuffle"))


def power_of_tau2(df: float, n: int) -> float:
    """The p in (tau^2)^-p that is left when omega is integrated out of block 1 numerically.

    With every outcome error zero and a prior scale of zero, that power is the whole kernel.
    """

    def kernel(omega: float, tau2: float) -> float:
        prior = tau2 ** (-df / 2 - 1) * tau2**-0.5 * math.exp(-(omega**2) / (20 * tau2))
        return float(prior * tau2 ** (-n / 2) * math.exp(-n * omega**2 / (2 * tau2)))

    one, two = (quad(kernel, -math.inf, math.inf, args=(tau2,))[0] for tau2 in (1.0, 2.0))
    return math.log2(one / two)
