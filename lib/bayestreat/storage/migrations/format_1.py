"""Read the manifest of format 1 into its tree.

There, None, booleans, numbers and text stand for themselves. Anything else is a list: a tag, then
its parts. The tag of one of the library's classes is a folder and a name, as in "roy.Run".
"""

import datetime as dt
import uuid
from collections.abc import Callable
from decimal import Decimal

import numpy as np
import pandas as pd

from bayestreat.storage.migrations.tree import Factor, Node, Old

_CLASSES_BY_FOLDER = {
    "inputs": "Cells Choices Contrast Design Equation Known Panel Records Roles Rows Selection "
    "Survey",
    "mcmc": "Evidence Mode Sampled Settings",
    "models": "Estimate Gaussian Group Law NormalPrior Population",
    "binary": "BinaryFit LOGIT PROBIT",
    "roy": "HeckmanFit JointPosterior MarginalPosterior Parameters RoyData RoyFit RoyJointPrior "
    "RoyMarginalPrior Run",
    "panel": "Layout PanelFit PanelPrior Parameters Problem Run",
    "gp": "Conditioned GPFit Heckit Hyper HyperPrior Model OneArm Polynomial Posterior Process "
    "Request Sample SquaredExponential Targets",
    "mte": "Loadings MTEFit MTEPrior Series Study",
    "textbook": "Model Moments",
}
CLASS_TAGS: set[str] = set()
for _folder, _names in _CLASSES_BY_FOLDER.items():
    CLASS_TAGS.update(f"{_folder}.{name}" for name in _names.split())


def _frame(index: pd.Index, names: pd.Index, *columns: list[Old]) -> pd.DataFrame:
    series = [pd.Series(values, index, dtype) for values, dtype in columns]
    return pd.DataFrame(dict(enumerate(series)), index).set_axis(names, axis="columns")


def _factor(code: str, kind: str, constants: dict[str, Old] | None = None) -> Factor:
    return Factor(code, kind, constants or {})


def _formula(*terms: list[tuple[Old, ...]]) -> list[list[Factor]]:
    return [[_factor(*parts) for parts in term] for term in terms]


#: How each other tag's value is built from its parts.
VALUE_TAGS: dict[str, Callable[..., Old]] = {
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "dict": lambda *pairs: dict(pairs),
    "scalar": lambda array: array[()],
    "float": float,
    "objects": lambda *items: np.fromiter(items, object),
    "warning": str,
    "factor": _factor,
    "formula": _formula,
    "frame": _frame,
    "categorical": pd.Categorical.from_codes,
    "range": lambda name, *limits: pd.RangeIndex(*limits, name=name),
    "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda name, values, dtype: pd.Index(values, dtype, name=name, tupleize_cols=False),
    "timestamp": lambda moment, zone: pd.Timestamp(moment, tz="UTC").tz_convert(zone),
    "timedelta": pd.Timedelta,
    "period": pd.Period,
    "interval": pd.Interval,
    "datetime": dt.datetime.fromisoformat,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "decimal": Decimal,
    "uuid": uuid.UUID,
}


def decode(node: Old, fetch: Callable[[str], Old]) -> Old:
    if not isinstance(node, list):
        return node
    tag, *parts = node
    if tag == "array":
        return fetch(*parts)
    if tag in VALUE_TAGS:
        return VALUE_TAGS[tag](*[decode(part, fetch) for part in parts])
    if tag not in CLASS_TAGS:
        raise ValueError(f"it holds an unknown kind of object, {tag!r}")
    fields = parts[0] if parts else {}  # the two links have none
    class_name = tag.partition(".")[2]
    return Node(class_name, {name: decode(item, fetch) for name, item in fields.items()})
