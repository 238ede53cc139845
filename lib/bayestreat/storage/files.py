"""Save a fit as one file, and read it back or say what is wrong with the file."""

import zipfile
from contextlib import suppress
from typing import BinaryIO

from bayestreat import __version__
from bayestreat.errors import InputError
from bayestreat.storage import archive, disk, migrations, schema, values
from bayestreat.storage.disk import PathName
from bayestreat.storage.schema import SomeFit

_ZIP_START = b"PK\x03\x04"
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def save(fit: SomeFit, path: PathName) -> None:
    target = disk.to_write(path)
    is_ours = type(fit) is schema.base_class(fit)
    if not is_ours:
        raise values.cannot_save(fit)
    with suppress(InputError):  # a fit without effects is worth saving too
        fit.effects()  # kept, as they may need a term that a loaded fit will not evaluate
    disk.replace(target, archive.pack(schema.write(fit)))


def load_fit(path: PathName) -> SomeFit:
    """Open a file that ``fit.save`` wrote. Nothing is sampled, and nothing in it is run as code.

    The fit has the original's tables, plots and methods, whichever version saved it. It keeps its
    warnings, in ``fit.warnings`` and in its report, but does not issue them again.

    Raises
    ------
    InputError
        If the file is missing, truncated, damaged or edited, a pickle, of some other kind, or in a
        newer format than this library's. The message says which.

    Examples
    --------
    >>> import tempfile
    >>> import bayestreat as bt
    >>> fit = bt.gp_mte("visit", "medicaid", "lottery", bt.load("oregon"), counts="n")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/oregon.zip")
    ...     bt.load_fit(f"{folder}/oregon.zip").effects().equals(fit.effects())
    True
    """
    with disk.to_read(path).open("rb") as file:
        _check_ends(file, path)
        try:
            with zipfile.ZipFile(file) as opened:
                return schema.read(_record(archive.Reader(opened), path))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib, json, NumPy and pandas each have their own
            raise InputError(f"{path} is damaged ({error}). Use another copy.") from error


def _check_ends(file: BinaryIO, path: PathName) -> None:
    """A zip file starts with one signature, and has another just before its end."""
    start = file.read(len(_ZIP_START))
    if start.startswith(_PICKLE_STARTS):
        raise InputError(
            f"{path} is a pickle, not a saved fit, and opening a pickle can run code. If you trust "
            "it, open it with bt.load_pickle(path)."
        )
    if not _ZIP_START.startswith(start):
        raise InputError(
            f"{path} is not a saved fit: fit.save did not write it. If it is a pickle that you "
            "trust, open it with bt.load_pickle(path)."
        )
    if not zipfile.is_zipfile(file):
        raise InputError(f"{path} is truncated: its end is missing. Copy it or save it again.")


def _record(reader: archive.Reader, path: PathName) -> schema.Record:
    manifest = reader.manifest()
    if manifest is None:
        raise InputError(f"{path} is not a saved fit, but some other zip file.")
    version = manifest["version"]
    if version > schema.VERSION:
        raise InputError(
            f"{path} is newer than this library: bayestreat {manifest.get('library')} wrote it in "
            f"format {version}, and {__version__} reads up to format {schema.VERSION}. Upgrade."
        )
    if version == 1:
        return migrations.from_format_1(manifest["fit"], reader.array)
    return reader.record(manifest)
