"""Hand a fit to ArviZ, of either major version."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayestreat.inputs.options import check_memory
from bayestreat.results import tables

if TYPE_CHECKING:
    from bayestreat.results.fit import Fit


def to_arviz(fit: "Fit") -> Any:
    """An ``InferenceData`` under ArviZ 0.x, and a ``DataTree`` under 1.x.

    Effects join the parameters in the ``posterior`` group, so that ArviZ's summaries and
    plots show both. An effect that shares a parameter's name is prefixed ``effect:``.
    """
    try:
        import arviz
        import xarray
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz h5netcdf h5py") from error

    posterior = dict(fit.draws)
    for key, values in fit.effect_draws.items():
        name = tables.label(key)
        if not np.isnan(values).all():
            posterior[f"effect:{name}" if name in fit.draws else name] = values
    chains, length = next(iter(posterior.values())).shape
    check_memory(chains * length * len(next(iter(fit.observed.values()))), "The log likelihood")
    sample = {"chain": np.arange(chains), "draw": np.arange(length)}
    pointwise = ((*sample, "observation"), fit._log_likelihood())
    about = {"model": fit.title, "method": fit.method, "seed": str(fit.settings.seed)}
    about["warnings"] = "\n".join(map(str, fit.warnings))
    groups: dict[str, Any] = {
        "posterior": xarray.Dataset(
            {_legal(name): (tuple(sample), v) for name, v in posterior.items()}, sample, about
        ),
        "log_likelihood": xarray.Dataset({_legal(next(iter(fit.observed))): pointwise}, sample),
        "observed_data": xarray.Dataset(
            {_legal(name): (f"{_legal(name)}_row", v * 1.0) for name, v in fit.observed.items()}
        ),
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def _legal(name: str) -> str:
    """NetCDF takes a slash for a folder, and three names are those of dimensions."""
    return f"{name}_" if name in ("chain", "draw", "observation") else name.replace("/", "÷")
