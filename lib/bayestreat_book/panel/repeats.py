"""The simulations of Chib and Jacobi (2007), repeated on new samples."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayestreat.simulate import chib_jacobi

from ..repeats import study
from ..session import warnings_on_fits
from . import studies, variants
from .reported import COLUMNS, PRIOR, SIZES, as_printed


@study(99)
def as_stated(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    return _tables(chib_jacobi, rng)


@study(99)
def from_zero(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    return _tables(variants.counted_from_zero, rng)


def _tables(
    design: Callable[..., pd.DataFrame], rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    samples = {n: design(n, rng) for n in SIZES}
    with warnings_on_fits():
        fits = {
            n: studies.all_models(data, studies.PERIODS if n == 1000 else (), prior=PRIOR, seed=rng)
            for n, data in samples.items()
        }
    errors = studies.ate_errors(samples[1000], fits[1000])
    every = [fit for group in fits.values() for fit in group.values()]
    counts = {"made": len(every), "warned": sum(bool(fit.warnings) for fit in every)}
    return {item: as_printed(item, fits) for item in COLUMNS} | {
        "ATE error": errors["error"].unstack(sort=False),
        "ATE sd": errors["sd"].unstack(sort=False),
        "fits": pd.Series(counts).to_frame("count"),
    }
