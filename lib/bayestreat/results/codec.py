"""Turn a fit into JSON and arrays, and back, without running anything that they hold.

In the JSON manifest, None, booleans, numbers and text stand for themselves. Anything else is a
list: a tag, then its parts. Tags are looked up in closed tables, and are part of the format.
"""

import dataclasses
import datetime as dt
import hashlib
import io
import math
import uuid
import zipfile
from collections.abc import Callable
from decimal import Decimal
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from bayestreat.errors import FitWarning, InputError
from bayestreat.inputs import factors, vetting

# The library's classes, and two constants that hold functions. A tag is a folder and a name, as in
# "roy.Run", and must outlive any move. The fits import this module, so they are found on first use.
_CLASSES = {
    "inputs.cells": ["Cells", "Records", "Known"],
    "inputs.designs": ["Design"],
    "inputs.formulas": ["Equation"],
    "inputs.frames": ["Rows"],
    "inputs.grouping": ["Roles"],
    "inputs.panels": ["Panel"],
    "inputs.selection": ["Choices", "Selection", "Contrast"],
    "inputs.surveys": ["Survey"],
    "mcmc.chains": ["Settings"],
    "mcmc.engine": ["Sampled"],
    "mcmc.evidence": ["Evidence"],
    "mcmc.modes": ["Mode"],
    "models.binary.fit": ["BinaryFit"],
    "models.binary.posterior": ["PROBIT", "LOGIT"],
    "models.classical": ["Estimate"],
    "models.gp.effects": ["Targets"],
    "models.gp.fit": ["GPFit"],
    "models.gp.hyperparameters": ["Model"],
    "models.gp.posterior": ["Posterior", "Sample"],
    "models.gp.priors": ["Hyper", "HyperPrior"],
    "models.gp.process": [
        *("Process", "OneArm", "SquaredExponential", "Polynomial", "Heckit", "Conditioned")
    ],
    "models.gp.solving": ["Request"],
    "models.law": ["Law"],
    "models.mte.fit": ["MTEFit"],
    "models.mte.posterior": ["Loadings", "Series"],
    "models.mte.priors": ["MTEPrior"],
    "models.mte.study": ["Study"],
    "models.panel.fit": ["PanelFit"],
    "models.panel.model": ["Parameters"],
    "models.panel.posterior": ["Run"],
    "models.panel.priors": ["PanelPrior", "Layout"],
    "models.panel.problem": ["Problem"],
    "models.population": ["Population", "Group"],
    "models.priors": ["Gaussian", "NormalPrior"],
    "models.roy.fit": ["RoyFit"],
    "models.roy.model": ["RoyData", "Parameters"],
    "models.roy.posterior": ["Run", "JointPosterior", "MarginalPosterior"],
    "models.roy.priors": ["RoyJointPrior", "RoyMarginalPrior"],
    "models.roy.two_step": ["HeckmanFit"],
    "textbook.mte": ["Model", "Moments"],
}

# The caches that take sampling or a formula to fill. All others are rebuilt on demand.
_KEPT = {"_stored_evidence", "effect_draws", "imputed_draws", "_compliers"}


class _Form(NamedTuple):
    """How to take a value of one kind apart, and how to put it together from those parts."""

    kind: type
    parts: Callable[[Any], Any]
    build: Callable[..., Any]


def _as_text(kind: type, parse: Callable[[str], Any]) -> _Form:
    return _Form(kind, lambda value: [str(value)], parse)


def _typed(values: pd.Index | pd.Series) -> list[Any]:
    """The values, and the name of their dtype unless they carry it themselves."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return [values.array, None]
    return [values.to_numpy(), str(values.dtype)]


def _frame(index: pd.Index, names: pd.Index, *columns: list[Any]) -> pd.DataFrame:
    series = [pd.Series(values, index, dtype) for values, dtype in columns]
    return pd.DataFrame(dict(enumerate(series)), index).set_axis(names, axis="columns")


def _factor_parts(factor: Factor) -> tuple[Any, ...]:
    """The caller's constants are kept, if there are any. Functions never are."""
    constants = dict(factors.constants(factor))
    return factor.expr, factor.eval_method.value, *[constants] * bool(constants)


def _timestamp(moment: np.datetime64, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(moment, tz="UTC").tz_convert(zone)


# The first that matches is used, so a subclass comes before its parent.
_FORMS = {
    "list": _Form(list, list, lambda *items: list(items)),
    "tuple": _Form(tuple, list, lambda *items: items),
    "dict": _Form(dict, lambda d: d.items(), lambda *pairs: dict(pairs)),
    "scalar": _Form(np.generic, lambda number: [np.array(number)], lambda array: array[()]),
    "float": _as_text(float, float),  # JSON has no infinity and no NaN
    "objects": _Form(np.ndarray, list, lambda *items: np.fromiter(items, object)),
    "warning": _as_text(FitWarning, FitWarning),
    "factor": _Form(Factor, _factor_parts, vetting.from_file),
    "formula": _Form(
        SimpleFormula,
        lambda terms: [[*map(_factor_parts, term.factors)] for term in terms],
        lambda *terms: SimpleFormula(
            [Term(vetting.from_file(*f) for f in term) for term in terms], _ordering="none"
        ),
    ),
    "frame": _Form(
        pd.DataFrame, lambda f: [f.index, f.columns, *(_typed(c) for _, c in f.items())], _frame
    ),
    "categorical": _Form(
        pd.Categorical, lambda c: [c.codes, c.categories, c.ordered], pd.Categorical.from_codes
    ),
    "range": _Form(
        pd.RangeIndex,
        lambda i: [i.name, i.start, i.stop, i.step],
        lambda name, *limits: pd.RangeIndex(*limits, name=name),
    ),
    "levels": _Form(
        pd.MultiIndex,
        lambda i: map(i.get_level_values, range(i.nlevels)),
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    "index": _Form(
        pd.Index,
        lambda i: [i.name, *_typed(i)],
        lambda name, values, dtype: pd.Index(values, dtype, name=name, tupleize_cols=False),
    ),
    # What a category, a unit or a period can be called.
    "timestamp": _Form(pd.Timestamp, lambda t: [t.asm8, t.tz and str(t.tz)], _timestamp),
    "timedelta": _Form(pd.Timedelta, lambda t: [t.asm8], pd.Timedelta),
    "period": _Form(pd.Period, lambda p: [p.start_time, p.freqstr], pd.Period),
    "interval": _Form(pd.Interval, lambda i: [i.left, i.right, i.closed], pd.Interval),
    "datetime": _as_text(dt.datetime, dt.datetime.fromisoformat),
    "date": _as_text(dt.date, dt.date.fromisoformat),
    "time": _as_text(dt.time, dt.time.fromisoformat),
    "decimal": _as_text(Decimal, Decimal),
    "uuid": _as_text(uuid.UUID, uuid.UUID),
}


class Codec:
    """Turns objects into the manifest's nodes and back. Arrays are members of the archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.classes = {
            f"{module.split('.')[-2]}.{name}": resolve_name(f"bayestreat.{module}:{name}")
            for module, names in _CLASSES.items()
            for name in names
        }
        self.arrays: dict[str, np.ndarray] = {}

    def encode(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return ["array", self._store(value)]
        for tag, entry in self.classes.items():
            if entry is kind:
                return [tag, {name: self.encode(item) for name, item in _state(value).items()}]
            if type(entry) is kind and entry == value:
                return [tag]
        for tag, form in _FORMS.items():
            if isinstance(value, form.kind) and not hasattr(kind, "_fields"):  # no named tuples
                return [tag, *map(self.encode, form.parts(value))]
        raise InputError(
            f"This fit cannot be saved: it holds a {kind.__qualname__}, and a file takes only the "
            "library's own classes and plain values. Nothing was written; pickle the fit instead."
        )

    def decode(self, node: Any) -> Any:
        if not isinstance(node, list):
            return node
        tag, *parts = node
        if tag == "array":
            return self._fetch(*parts)
        if tag in _FORMS:
            return _FORMS[tag].build(*map(self.decode, parts))
        if tag not in self.classes:
            raise ValueError(f"it holds an unknown kind of object, {tag!r}")
        if not isinstance(entry := self.classes[tag], type):
            return entry
        return _restore(entry, {name: self.decode(item) for name, item in parts[0].items()})

    def _store(self, array: np.ndarray) -> str:
        """Members are named after their contents, so that an array is stored once."""
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        name = hashlib.sha256(buffer.getbuffer()).hexdigest()[:32] + ".npy"
        if name not in self.arrays:
            self.archive.writestr(name, buffer.getbuffer())
            self.arrays[name] = array
        return name

    def _fetch(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            member = io.BytesIO(self.archive.read(name))  # reading it all checks its CRC
            self.arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
        return self.arrays[name]


def _state(value: Any) -> dict[str, Any]:
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    else:
        names = [name for name in vars(value) if not hasattr(type(value), name)]  # not caches
    return {name: getattr(value, name) for name in (*names, *sorted(_KEPT & vars(value).keys()))}


def _restore(kind: Any, state: dict[str, Any]) -> Any:
    """Constructors are passed over: a fit's would sample, or issue its warnings again."""
    if issubclass(kind, tuple):
        return kind(**state)
    value = object.__new__(kind)
    vars(value).update(state)
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        getattr(value, field.name)  # fails if one is missing and has no default
    return value
