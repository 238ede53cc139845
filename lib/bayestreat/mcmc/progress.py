"""Tell a waiting user what is going on. ``BAYESTREAT_QUIET=1`` turns that off."""

import os
import sys
from typing import TextIO

from tqdm import tqdm

_PATIENCE = 2.0  # seconds before an automatic bar appears


def wanted() -> bool:
    """Whether the environment allows unrequested messages."""
    return os.environ.get("BAYESTREAT_QUIET", "0") in ("", "0")


def say(message: str) -> None:
    """Print a line, above any bar."""
    tqdm.write(message, file=_stream())


def bar(total: int | None, label: str, progress: bool | None) -> tqdm:
    """A bar that shows always (True), never (False), or on long interactive runs (None)."""
    interactive = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    shown = (interactive and wanted()) if progress is None else progress
    delay = 0 if progress else _PATIENCE
    return tqdm(
        total=total,
        desc=label,
        unit=" draws",
        file=_stream(),
        disable=not shown,
        delay=delay,
        leave=False,
    )


def _stream() -> TextIO:
    """Standard error, except in a notebook, which would show it in the red of a failure."""
    return sys.stdout if _in_notebook() else sys.stderr


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel.")
