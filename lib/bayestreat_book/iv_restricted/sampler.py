"""Runs of the textbook sampler that record the counterfactuals which it imputes."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayestreat.textbook import roy_joint
from bayestreat.textbook.draws import Array, Sweep, run

from ..roy_joint.reported import EFFECTS

_BURN = 500


def by_kind(model: roy_joint.Model, sweep: Sweep, count: int) -> Array:
    """The mean imputed outcome of each of the sparse example's six kinds, at each sweep."""
    kinds = np.tile(np.eye(6), len(model.d) // 6) * 6 / len(model.d)
    return _watch(model, sweep, lambda state: kinds @ np.where(model.d, *state.outcomes), count)


def slopes_and_effects(model: roy_joint.Model, sweep: Sweep, count: int) -> pd.DataFrame:
    """`describe` the completed outcomes at each sweep."""
    return describe(model, _watch(model, sweep, lambda state: state.outcomes, count))


def describe(model: roy_joint.Model, completed: Array) -> pd.DataFrame:
    """For each pair (Y_0, Y_1), the slopes on z in a regression on w = (x, z), and the effects."""
    slopes = completed @ np.linalg.pinv(model.w)[-1]
    effects = [roy_joint.imputed_effects(model, outcomes) for outcomes in completed]
    return pd.DataFrame(np.c_[slopes, effects], columns=["slope0", "slope1", *EFFECTS])


def _watch(
    model: roy_joint.Model, sweep: Sweep, look: Callable[[roy_joint.State], Array], count: int
) -> Array:
    rng = np.random.default_rng(1)
    start = roy_joint.start(rng, model)
    return run(rng, sweep, start, model, lambda now, _: {"seen": look(now)}, count, _BURN)["seen"]
