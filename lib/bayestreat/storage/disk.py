"""Check a path, and replace a file only with a whole one."""

import glob
import os
import shutil
import stat
import uuid
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from bayestreat.errors import InputError

PathName: TypeAlias = str | os.PathLike[str]

_MAX_STEM = 50  # characters, so that a draft's name stays within a file system's 255 bytes
_MARK_LENGTH = 8  # hexadecimal digits, which keep the drafts of two saves apart


def to_read(path: PathName) -> Path:
    source = _file_name(path)
    if not source.is_file():
        raise InputError(f"There is no file {path}.")
    return source


def to_write(path: PathName) -> Path:
    """The file that a save would create or replace, after any links."""
    target = _file_name(path).resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot save {path}: there is no folder {target.parent}.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot save {path}: it is not a regular file. Choose another name.")
    if target.exists() and _is_read_only(target):
        raise InputError(
            f"Cannot save {path}: the file is read-only. Choose another name, or make it writable."
        )
    return target


def replace(target: Path, content: bytes) -> None:
    """Write a draft beside the target, and give it the target's name once it is whole.

    A process that is killed in between leaves its draft in plain view, and the next save of that
    target removes it. If the draft was that of a save still under way, that one starts again.
    """
    stem = target.name[:_MAX_STEM]
    replaced = False
    while not replaced:
        mark = uuid.uuid4().hex[:_MARK_LENGTH]
        replaced = _replace_through(target.with_name(f"{stem}.{mark}.partial"), target, content)
    any_mark = "[0-9a-f]" * _MARK_LENGTH
    for draft in target.parent.glob(f"{glob.escape(stem)}.{any_mark}.partial"):
        with suppress(OSError):  # another user's, or gone already
            draft.unlink()


def _replace_through(draft: Path, target: Path, content: bytes) -> bool:
    """False if another save removed the draft first."""
    file = draft.open("xb")
    try:
        with file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except FileNotFoundError:
        return False
    finally:
        draft.unlink(missing_ok=True)
    return True


def _file_name(path: PathName) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name or a Path, not {type(path).__name__}.")
    if Path(path).expanduser().is_dir():
        raise InputError(f"{str(path)!r} is a folder. Name a file, such as 'fit.zip'.")
    return Path(path).expanduser()


def _is_read_only(file: Path) -> bool:
    """The system lets root write anything, so the file's own permissions count too."""
    anybody = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    is_writable_by_somebody = bool(file.stat().st_mode & anybody)
    return not is_writable_by_somebody or not os.access(file, os.W_OK)
