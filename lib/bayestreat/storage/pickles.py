"""A fit pickles itself as its record. Older pickles, of its fields, go through the migrations."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from dataclasses import fields
from typing import Any, BinaryIO, TypeAlias

from bayestreat.errors import InputError
from bayestreat.storage import disk, migrations, schema
from bayestreat.storage.disk import PathName
from bayestreat.storage.schema import SomeFit
from bayestreat.storage.schema.records import Record

Unpickled: TypeAlias = Any  # a pickle can hold anything
_File: TypeAlias = Any  # a binary file; the compressed kinds have no type in common

_OPENERS: dict[str, Callable[..., _File]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def reduce(fit: object, base_class: type) -> tuple[object, ...]:
    """The user's own attributes, such as ``fit.label``, go as state: they may refer to the fit."""
    ours = {field.name for field in fields(base_class)} | set(dir(base_class))  # with its caches
    attributes = {name: value for name, value in vars(fit).items() if name not in ours}
    subclass = None if type(fit) is base_class else type(fit)
    return restore, (schema.VERSION, schema.write(fit), subclass), attributes or None


def restore(version: int, record: Record, subclass: type | None) -> SomeFit:
    """Every pickled fit names this function, so it keeps its name and its module."""
    if version > schema.VERSION:
        raise InputError(
            f"This pickle is newer than this library: it holds a fit in format {version}, and "
            f"this version reads up to format {schema.VERSION}. Upgrade."
        )
    fit = schema.read(record)
    if subclass is not None:
        fit.__class__ = subclass
    return fit


def set_state(fit: object, state: Record) -> None:
    """A fit that is still empty comes from before format 2, and its state is all its old fields."""
    base_class = schema.base_class(fit)
    if base_class is not None and not vars(fit):
        record = migrations.from_pickled_fields(base_class.__name__, state)
        state = dict(vars(schema.read(record)))
    vars(fit).update(state)


def load_pickle(path: PathName | BinaryIO) -> Unpickled:
    """Open a pickle that you trust, with fits of any version anywhere inside it.

    Opening a pickle can run any code. For a file that somebody else sent, ask for one that
    ``fit.save`` wrote. Each fit keeps its draws and its warnings, and can then be saved.

    Parameters
    ----------
    path
        A file's name, or a file that is open in binary mode. A name that ends in ``.gz``,
        ``.bz2`` or ``.xz`` is decompressed. For one in a zip archive, pass the opened member.

    Raises
    ------
    InputError
        If the file is missing, damaged or no pickle, or names a class or a function of yours that
        cannot be found.

    Examples
    --------
    >>> import io, pickle
    >>> import bayestreat as bt
    >>> fit = bt.gp_mte("visit", "medicaid", "lottery", bt.load("oregon"), counts="n")
    >>> file = io.BytesIO(pickle.dumps({"Oregon": fit}))
    >>> bt.load_pickle(file)["Oregon"].effects().equals(fit.effects())
    True
    """
    if hasattr(path, "read"):
        return _load(path, "The file")
    source = disk.to_read(path)
    opener = _OPENERS.get(source.suffix, open)
    with opener(source, "rb") as file:
        return _load(file, str(path))


def _load(file: _File, name: str) -> Unpickled:
    try:
        return migrations.unpickle(file, schema.PUBLIC_CLASSES)
    except (InputError, MemoryError):
        raise
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"{name} needs something that cannot be found ({error}). Install, import or define it, "
            "and try again."
        ) from error
    except Exception as error:  # a pickle can run any code, and so fail in any way
        raise InputError(
            f"{name} is damaged, is no plain pickle, or comes from a newer pandas ({error}). If "
            "fit.save wrote it, open it with bt.load_fit(path); if joblib did, with joblib.load."
        ) from error
