"""The long studies of the chapter on the instrument restriction."""

import numpy as np
import pandas as pd

from bayestreat.textbook.roy_joint import Model

from ..repeats import study
from . import experiment, sparse, variants


@study(20)
def stated_chains(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The sparse example's five runs, under the prior of the notes' section 9.2.2."""
    return _chains(rng, {s: sparse.model(s, 4, [3, 3, 1]) for s in sparse.INSTRUMENTS})


@study(40)
def later_chains(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The same under the prior of their section 9.8.1."""
    return _chains(rng, {s: variants.later_prior(s) for s in sparse.INSTRUMENTS})


@study(40)
def true_chains(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The run with four instruments, given the true counterfactuals."""
    return variants.true_counterfactuals(rng)


@study(500)
def samples(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Three methods on an ordinary sample, with normal errors and with skewed ones."""
    return experiment.tables(rng)


def _chains(rng: np.random.Generator, models: dict[str, Model]) -> dict[str, pd.DataFrame]:
    found: dict[str, pd.DataFrame] = {}
    for section, model in models.items():
        found |= sparse.tables(rng, section, model, sparse.sweep(section, model))
    return found
