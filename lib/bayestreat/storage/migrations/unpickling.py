"""Open a pickle that names classes and functions which have since moved or gone.

A public name is looked up wherever it now lives. Any other of the library's becomes a plain record,
which is all that `pickled_fields` needs of it.
"""

import io
import pickle
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import BinaryIO

from bayestreat.storage.migrations import stand_ins
from bayestreat.storage.migrations.pickled_fields import TUPLE_FIELDS
from bayestreat.storage.migrations.tree import Old

_PUBLIC_MODULES = ("bayestreat.textbook", "bayestreat.simulate", "bayestreat.storage")
_OLD_SIMULATORS = (
    "bayestreat.inputs.roy_designs",
    "bayestreat.inputs.panel_designs",
    "bayestreat.models.gp.simulate",
)


def unpickle(file: BinaryIO, public_classes: Mapping[str, type]) -> Old:
    """The next pickle in a file.

    A fit also holds objects of formulaic and of the textbook. They are first read as themselves,
    since the user may have stored some of their own. If their classes have changed, the pickle is
    read again with them as plain records too.
    """
    if not file.seekable():
        file = io.BytesIO(file.read())
    start = file.tell()
    with suppress(Exception):  # whatever else is wrong fails again below
        return _Unpickler(file, public_classes).load()
    file.seek(start)
    return _UnpicklerOfRecords(file, public_classes).load()


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: BinaryIO, public_classes: Mapping[str, type]) -> None:
        super().__init__(file)
        self.public_classes = public_classes

    def find_class(self, module: str, name: str) -> Old:
        if not module.startswith("bayestreat."):
            return stand_ins.find(module, name) or super().find_class(module, name)
        if module in _OLD_SIMULATORS:
            return getattr(import_module("bayestreat.simulate"), name)
        if module.startswith(_PUBLIC_MODULES):
            with suppress(ImportError, AttributeError):
                return super().find_class(module, name)
        elif name in self.public_classes:
            return self.public_classes[name]
        elif name in import_module("bayestreat").__all__:
            return super().find_class("bayestreat", name)
        return _record_class(module, name.rpartition(".")[2])


class _UnpicklerOfRecords(_Unpickler):
    def find_class(self, module: str, name: str) -> Old:
        if module.startswith(("formulaic.", "bayestreat.textbook.mte")):
            return _record_class(module, name.rpartition(".")[2])
        return super().find_class(module, name)


class _RecordClass(type):
    def __getattr__(cls, name: str) -> type:
        """Below protocol 4, a class within a class is pickled as an attribute."""
        if not name[0].isupper():
            raise AttributeError(name)
        return _record_class(cls.__module__, name)


class _Record(metaclass=_RecordClass):
    """The fields of an object, as attributes."""

    def __new__(cls, *values: Old, **_: Old) -> "_Record":
        record = super().__new__(cls)
        vars(record).update(zip(TUPLE_FIELDS.get(cls.__name__, ()), values, strict=False))
        return record

    def __setstate__(self, state: Old) -> None:
        """A class with slots has its state in two parts, and the first may be None."""
        parts = state if isinstance(state, tuple) else [state]
        for fields in parts:
            vars(self).update(fields or {})


@cache
def _record_class(module: str, name: str) -> type:
    return _RecordClass(name, (_Record,), {"__module__": module})
