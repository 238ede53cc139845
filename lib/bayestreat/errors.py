"""The library's one error and one warning."""

import inspect
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result that should not be trusted as it stands. It also stays in ``fit.warnings``."""


def warn(message: str) -> FitWarning:
    """Issue a `FitWarning` that points at the caller's own line, and return it."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("bayestreat.", "functools")):
        level, frame = level + 1, frame.f_back
    warning = FitWarning(message)
    warnings.warn(warning, stacklevel=level)
    return warning


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quote the first few items for a message: ``'a', 'b', 'c' and 4 more``."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def row_count(count: float) -> str:
    return "1 row" if count == 1 else f"{count:,.0f} rows"
