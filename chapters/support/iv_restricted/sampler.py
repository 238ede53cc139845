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


def kinds_and_binned_mte(model: roy_joint.Model, sweep: Sweep, count: int) -> tuple[Array, Draws]:
    """Two views of the sparse example, at each of this many sweeps of one chain.

    The first is the mean imputed outcome of each of the six kinds. The second is the notes'
    weighted averages of the MTE, which in each hundredth of resistance is the mean imputed gain
    of those who fall in it.
    """
    groups = np.array([model.d >= 0, model.d == 1, model.d == 0])
    weights = groups / groups.sum(axis=1, keepdims=True)
    kinds = np.tile(np.eye(6), len(model.d) // 6) * 6 / len(model.d)

    def look(state: roy_joint.State) -> Array:
        y0, y1 = state.outcomes[0], state.outcomes[1]
        bins = (100 * special.ndtr(model.means(state.b)[2] - state.latent)).astype(int)
        mte = np.bincount(bins, y1 - y0)[bins] / np.bincount(bins)[bins]
        return np.concatenate([kinds @ np.where(model.d, y0, y1), weights @ mte])

    seen = _watch(model, sweep, look, count)
    return seen[:, :6], dict(zip(EFFECTS, seen[:, 6:].T, strict=True))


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
