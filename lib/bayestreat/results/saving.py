"""Write a fit to one zip file, and read it back or say what is wrong with the file."""

import io
import json
import os
import shutil
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayestreat import __version__
from bayestreat.errors import InputError
from bayestreat.results.codec import Codec

FORMAT, VERSION, MANIFEST = "bayestreat fit", 1, "manifest.json"


class Savable:
    """A fit that can be kept in a file."""

    def save(self: Any, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, for `load_fit`. A failure leaves any older file whole.

        The file holds the columns of the data that the fit used.
        """
        with suppress(InputError):  # a fit without effects is worth saving too
            self.effects()  # kept, as they may need a term that a loaded fit will not evaluate
        target = _path(path).resolve()
        if not target.parent.is_dir():
            raise InputError(f"Cannot save {path}: there is no folder {target.parent}.")
        temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with temporary.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, temporary)
                with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                    about = {"format": FORMAT, "version": VERSION, "library": __version__}
                    tree = Codec(archive).encode(self)
                    archive.writestr(MANIFEST, json.dumps(about | {"fit": tree}))
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)


def load_fit(path: str | os.PathLike[str]) -> Any:
    """Open a file that ``fit.save`` wrote. Nothing is sampled, and nothing in it is run as code.

    The fit has the original's tables, plots and methods. It keeps its warnings, in
    ``fit.warnings`` and in its report, but does not issue them again.

    Raises
    ------
    InputError
        If the file is missing, truncated, damaged, a pickle, of some other kind, or in a newer
        format than this library's. The message says which.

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
    if not (source := _path(path)).is_file():
        raise InputError(f"There is no file {path}.")
    with source.open("rb") as file:
        _check_ends(file, path)
        try:
            with zipfile.ZipFile(file) as archive:
                fit = Codec(archive).decode(_manifest(archive, path)["fit"])
            if not isinstance(fit, Savable):
                raise ValueError("it holds no fit")
            return fit
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib, json, NumPy and pandas each have their own
            raise InputError(f"{path} is damaged ({error}). Use another copy.") from error


def _path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name or a Path, not {type(path).__name__}.")
    if Path(path).expanduser().is_dir():
        raise InputError(f"{str(path)!r} is a folder. Name a file, such as 'fit.zip'.")
    return Path(path).expanduser()


def _check_ends(file: io.BufferedReader, path: object) -> None:
    """A zip file starts with one signature, and has another just before its end."""
    start = file.read(4)
    if start[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise InputError(
            f"{path} is a pickle, not a saved fit, and opening a pickle can run code. If you trust "
            "it, convert it: pandas.read_pickle(path).save('fit.zip')."
        )
    if not b"PK\x03\x04".startswith(start):
        raise InputError(f"{path} is not a saved fit: fit.save did not write it.")
    if not zipfile.is_zipfile(file):
        raise InputError(f"{path} is truncated: its end is missing. Copy it or save it again.")


def _manifest(archive: zipfile.ZipFile, path: object) -> dict[str, Any]:
    text = archive.read(MANIFEST) if MANIFEST in archive.namelist() else b""
    if FORMAT.encode() not in text or (manifest := json.loads(text))["format"] != FORMAT:
        raise InputError(f"{path} is not a saved fit, but some other zip file.")
    if manifest["version"] > VERSION:
        raise InputError(
            f"{path} is newer than this library: bayestreat {manifest.get('library')} wrote it in "
            f"format {manifest['version']}, and {__version__} reads format {VERSION}. Upgrade."
        )
    return manifest
