"""Hand a fit to ArviZ, of either major version."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.results import tables

#: An ``InferenceData``, a ``DataTree`` or a ``Dataset``. Their packages are optional.
Exported: TypeAlias = Any

_SAMPLE = ("chain", "draw")
_DATA = ("observation", "period")  # only a panel's outcome has the second
_PLAIN_LABELS = ("integer", "floating", "string")


class Pointwise(NamedTuple):
    """The responses, each with a row for each observation, and their joint log likelihood."""

    observed: dict[str, Array]
    log_likelihood: Array  # (chain, draw, observation)
    periods: Sequence[str] = ()
    labels: pd.Index | None = None  # of the observations


def to_arviz(
    draws: dict[str, Array],
    effects: Mapping[Hashable, Array],
    about: dict[str, str],
    pointwise: Pointwise | None,
) -> Exported:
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
    sample = {"chain": np.arange(chains), "draw": np.arange(length)}
    variables = {_legal(name): (_SAMPLE, values) for name, values in posterior.items()}
    groups: dict[str, Exported] = {"posterior": xarray.Dataset(variables, sample, about)}

    if pointwise is not None:
        rows = {"observation": _observations(pointwise)}
        periods = {"period": list(pointwise.periods)} if pointwise.periods else {}
        observed = {
            _legal(name, *periods): (_DATA[: values.ndim], values.astype(float))
            for name, values in pointwise.observed.items()
        }
        # ArviZ pairs a log likelihood with the observed variable of the same name.
        first_response = next(iter(observed))
        log_likelihood = {first_response: ((*_SAMPLE, "observation"), pointwise.log_likelihood)}
        groups["log_likelihood"] = xarray.Dataset(log_likelihood, sample | rows)
        groups["observed_data"] = xarray.Dataset(observed, rows | periods)

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def shareable(warnings: Sequence[str], quotes_data: Callable[[str], bool]) -> list[str]:
    """The warnings, with a count in place of those that can quote one person's value."""
    messages = [warning for warning in warnings if not quotes_data(warning)]
    withheld = len(warnings) - len(messages)
    if withheld:
        messages.append(
            f"{withheld} warning(s) about the data are left out, as they can quote its values. "
            "They are in the fit's report."
        )
    return messages


def _observations(pointwise: Pointwise) -> Array:
    """The caller's labels, if NetCDF can hold them and they tell the observations apart."""
    labels = pointwise.labels
    if labels is None or labels.has_duplicates or labels.inferred_type not in _PLAIN_LABELS:
        return np.arange(pointwise.log_likelihood.shape[-1])
    return np.array(labels.tolist())


def _legal(name: str, *more_dimensions: str) -> str:
    """NetCDF takes a slash for a folder, and no variable may have a dimension's name."""
    if name in (*_SAMPLE, "observation", *more_dimensions):
        return f"{name}_"
    return name.replace("/", "÷")
