"""Read a pickled fit without two packages that the library does not need.

Where pyarrow is installed, pandas 3 keeps text in it, such as a design's column names. Where dask
has been imported, tblib pickles every warning. The machine that opens the pickle may have neither.
"""

from importlib.util import find_spec

import numpy as np
import pandas as pd

from bayestreat.storage.migrations.tree import Old

_OFFSET_TYPES = {"string": np.int32, "large_string": np.int64}


def _texts(parts: tuple[Old, ...]) -> list[str | None]:
    """Arrow's layout: a bit for each cell that has a value, the cells' offsets, and their bytes."""
    type_name, length, _, first, (present, offsets, content), *_ = parts
    if type_name not in _OFFSET_TYPES:
        raise ModuleNotFoundError("No module named 'pyarrow'")
    offsets = np.frombuffer(offsets, _OFFSET_TYPES[type_name])
    texts: list[str | None] = []
    for cell in range(first, first + length):
        byte, bit = divmod(cell, 8)
        if present is None or (present[byte] >> bit) & 1:
            texts.append(content[offsets[cell] : offsets[cell + 1]].decode())
        else:
            texts.append(None)
    return texts


def _python_dtype(storage: str, *missing_value: Old) -> pd.StringDtype:
    return pd.StringDtype("python", *missing_value)


class _ArrowStringArray(pd.arrays.StringArray):
    """Becomes pandas' own array of Python strings."""

    def __setstate__(self, state: dict[str, Old]) -> None:
        array = pd.array(state["_pa_array"], dtype=state["_dtype"])
        self.__class__ = type(array)
        self.__setstate__(array.__reduce__()[2])


def _exception(kind: type, arguments: tuple[Old, ...], *traceback_and_causes: Old) -> Old:
    return kind(*arguments)


def _exception_with_attributes(kind: type, attributes: dict[str, Old], *traceback: Old) -> Old:
    return kind(*attributes["args"])


# For each package, what takes the place of the names that need it.
_STAND_INS: dict[str, dict[str, Old]] = {
    "pyarrow": {
        "pyarrow.type_for_alias": str,
        "pyarrow.py_buffer": bytes,
        "pyarrow._restore_array": _texts,
        "pandas.StringDtype": _python_dtype,
        "pandas.ArrowStringArray": _ArrowStringArray,
    },
    "tblib": {
        "tblib.unpickle_exception": _exception,
        "tblib.unpickle_exception_with_attrs": _exception_with_attributes,
    },
}


def find(module: str, name: str) -> Old:
    """The stand-in for a name whose package is not installed, and None for any other."""
    key = f"{module.partition('.')[0]}.{name}"
    for package, stand_ins in _STAND_INS.items():
        if key in stand_ins and find_spec(package) is None:
            return stand_ins[key]
    return None
