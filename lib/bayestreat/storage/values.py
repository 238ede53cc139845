"""A record's values as JSON, and back, without running anything that they hold.

JSON's own values stand for themselves. Stored other is an object with one key, which starts with
``$`` and names its type. Keys that start with ``_`` belong to pickles, and no file has them.
"""

import datetime as dt
import math
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.storage.schema.records import Stored


class _Type(NamedTuple):
    """How to take a value apart, and how to build it from those parts."""

    kind: type
    parts: Callable[[Stored], list[Stored]]
    build: Callable[..., Stored]


def _text(value: object) -> list[str]:
    return [str(value)]


def _timestamp_parts(moment: pd.Timestamp) -> list[Stored]:
    """The text has the offset from UTC, which is all that is kept of a zone without a name."""
    zone = getattr(moment.tz, "key", None) or getattr(moment.tz, "zone", None)  # zoneinfo, pytz
    return [moment.isoformat(), moment.unit, zone]


def _timestamp(text: str, unit: str, zone: str | None) -> pd.Timestamp:
    moment = pd.Timestamp(text).as_unit(unit)
    return moment if zone is None else moment.tz_convert(zone)


# The first that matches is used, so a subclass comes before its parent.
_TYPES = {
    "$scalar": _Type(np.generic, lambda number: [np.array(number)], lambda array: array[()]),
    "$float": _Type(float, _text, float),  # JSON has no infinity and no NaN
    "$tuple": _Type(tuple, list, lambda *items: items),
    "$timestamp": _Type(pd.Timestamp, _timestamp_parts, _timestamp),
    "$timedelta": _Type(pd.Timedelta, lambda span: [span.asm8], pd.Timedelta),
    "$period": _Type(pd.Period, lambda period: [period.start_time, period.freqstr], pd.Period),
    "$interval": _Type(pd.Interval, lambda bin: [bin.left, bin.right, bin.closed], pd.Interval),
    "$datetime": _Type(dt.datetime, _text, dt.datetime.fromisoformat),
    "$date": _Type(dt.date, _text, dt.date.fromisoformat),
    "$time": _Type(dt.time, _text, dt.time.fromisoformat),
    "$decimal": _Type(Decimal, _text, Decimal),
    "$uuid": _Type(uuid.UUID, _text, uuid.UUID),
}


def encode(value: Stored, store: Callable[[Array], str]) -> Stored:
    """``store`` keeps an array, and returns its name."""
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float and math.isfinite(value):
        return value
    if type(value) is list:
        return [encode(item, store) for item in value]
    if type(value) is dict:
        return {key: encode(item, store) for key, item in value.items() if key[0] != "_"}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return {"$array": store(value)}
    for key, known in _TYPES.items():
        if isinstance(value, known.kind):
            return {key: encode(known.parts(value), store)}
    raise cannot_save(value)


def cannot_save(value: object) -> InputError:
    return InputError(
        f"This fit cannot be saved: it uses the class {type(value).__qualname__}, and a file takes "
        "only the library's classes and plain values. Nothing was written; pickle the fit instead."
    )


def decode(node: Stored, fetch: Callable[[str], Array]) -> Stored:
    """``fetch`` returns the array of a name."""
    if isinstance(node, list):
        return [decode(item, fetch) for item in node]
    if not isinstance(node, dict):
        return node
    if "$array" in node:
        return fetch(node["$array"])
    for key in node:
        if key in _TYPES:
            return _TYPES[key].build(*decode(node[key], fetch))
        if key.startswith(("$", "_")):
            raise ValueError(f"it holds an unknown key, {key!r}")
    return {key: decode(item, fetch) for key, item in node.items()}
