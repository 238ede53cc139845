"""Hand a fit to ArviZ, of either major version."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayestreat.arrays import Array, check_memory
from bayestreat.results import tables


def to_arviz(
    draws: dict[str, Array],
    effects: dict[Any, Array],
    observed: dict[str, Array],
    log_likelihood: Callable[[], Array],
    about: dict[str, str],
) -> Any:
    """An effect that shares a parameter's name is prefixed ``effect:``."""
    try:
        import arviz
        import xarray
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz h5netcdf h5py") from error

    posterior = dict(draws)
    for key, values in effects.items():
        name = tables.label(key)
        if not np.isnan(values).all():
            posterior[f"effect:{name}" if name in draws else name] = values
    chains, length = next(iter(posterior.values())).shape
    check_memory(chains * length * len(next(iter(observed.values()))), "The log likelihood")
    sample = {"chain": np.arange(chains), "draw": np.arange(length)}
    pointwise = ((*sample, "observation"), log_likelihood())
    groups: dict[str, Any] = {
        "posterior": xarray.Dataset(
            {_legal(name): (tuple(sample), v) for name, v in posterior.items()}, sample, about
        ),
        "log_likelihood": xarray.Dataset({_legal(next(iter(observed))): pointwise}, sample),
        "observed_data": xarray.Dataset(
            {_legal(name): (f"{_legal(name)}_row", v * 1.0) for name, v in observed.items()}
        ),
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def _legal(name: str) -> str:
    """NetCDF takes a slash for a folder, and three names are those of dimensions."""
    return f"{name}_" if name in ("chain", "draw", "observation") else name.replace("/", "÷")
