"""Runs of the textbook sampler that record the counterfactuals which it imputes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayestreat.textbook import roy_joint
from bayestreat.textbook.draws import Array, Draws, Sweep, run
from bayestreat.textbook.iv_restricted import RestrictedSweep

from ..roy_joint.printed import EFFECTS

_BURN = 500


def binned_mte(model: roy_joint.Model, sweep: Sweep, count: int) -> Draws:
    """The notes' weighted averages of the MTE, at each of this many sweeps.

    The MTE in each hundredth of resistance is the mean imputed gain of those who fall in it.
    """

    def averages(state: roy_joint.State) -> list[float]:
        resistance = special.ndtr(model.means(state.b)[2] - state.latent)
        bins, gain = (100 * resistance).astype(int), state.outcomes[1] - state.outcomes[0]
        mte = np.bincount(bins, gain)[bins] / np.bincount(bins)[bins]
        return [mte.mean(), mte[model.d == 1].mean(), mte[model.d == 0].mean()]

    return dict(zip(EFFECTS, _watch(model, sweep, averages, count).T, strict=True))


def counterfactuals_by_kind(model: roy_joint.Model, sweep: Sweep, count: int) -> Array:
    """The mean imputed outcome of each of the sparse example's six kinds, at each sweep."""
    imputed = _watch(model, sweep, lambda state: np.where(model.d, *state.outcomes), count)
    return imputed.reshape(count, -1, 6).mean(axis=1)


def slopes_and_effects(model: roy_joint.Model, sweep: Sweep, count: int) -> pd.DataFrame:
    """`describe` the completed outcomes at each sweep."""
    return describe(model, _watch(model, sweep, lambda state: state.outcomes, count))


def describe(model: roy_joint.Model, completed: Array) -> pd.DataFrame:
    """For each pair (Y_0, Y_1), the slopes on z in a regression on w = (x, z), and the effects."""
    slopes = completed @ np.linalg.pinv(model.w)[-1]
    effects = [roy_joint.imputed_effects(model, outcomes) for outcomes in completed]
    return pd.DataFrame(np.c_[slopes, effects], columns=["slope0", "slope1", *EFFECTS])


def told_the_truth(model: roy_joint.Model, truth: Array, count: int) -> Draws:
    """The correlations' draws if every imputation is replaced by the true counterfactuals."""
    sweep = RestrictedSweep(roy_joint.impute, lambda _: truth, roy_joint.update)
    Sigma = _watch(model, sweep, lambda state: state.Sigma, count)
    pairs = {"rho1": (1, 2), "rho0": (0, 2), "rho10": (0, 1)}
    return {
        name: Sigma[:, i, j] / np.sqrt(Sigma[:, i, i] * Sigma[:, j, j])
        for name, (i, j) in pairs.items()
    }


def _watch(
    model: roy_joint.Model, sweep: Sweep, look: Callable[[roy_joint.State], Any], count: int
) -> Array:
    rng = np.random.default_rng(1)
    start = roy_joint.start(rng, model)
    return run(rng, sweep, start, model, lambda now, _: {"seen": look(now)}, count, _BURN)["seen"]
