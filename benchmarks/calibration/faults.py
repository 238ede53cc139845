"""Mistakes planted through the public interface, each of which the rank test should catch."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.calibration.worlds import BINARY, MARGINAL, World


def rows_twice(world: World) -> World:
    """Count every row twice, which makes the posterior too narrow."""
    return world._replace(data=pd.concat([world.data] * 2, ignore_index=True))


def data_ignored(world: World) -> World:
    """Replace a binary model's draws by the prior's. Only the misfit can notice."""

    def fit(data: pd.DataFrame, seed: np.random.Generator, **options: object) -> object:
        found = world.fit(data, seed=seed, **options)
        shape = found.draws["x"].shape
        drawn = BINARY.named(list(found.draws)).sample(shape[0] * shape[1], seed)
        found.draws = {name: drawn[name].to_numpy().reshape(shape) for name in drawn}
        return found

    return world._replace(fit=fit)


def jacobian_lost(world: World) -> World:
    """Sample each log tau^2 of `roy_marginal` without its Jacobian.

    That divides the posterior by tau^2, which is the same as adding 2 to the prior's ``df``.
    """
    return world._replace(fit=partial(world.fit, prior=MARGINAL.replace(df=MARGINAL.df + 2)))
