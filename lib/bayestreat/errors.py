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
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("bayestreat.", "functools")):
        level += 1
        frame = frame.f_back
    warning = FitWarning(message)
    warnings.warn(warning, stacklevel=level)
    return warning


def listing(items: Iterable[object], max_items: int = 6) -> str:
    """Quote the first few items for a message: ``'a', 'b', 'c' and 4 more``."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - max_items:,} more" if len(shown) > max_items else ""
    return ", ".join(shown[:max_items]) + rest


def row_count(count: float) -> str:
    return "1 row" if count == 1 else f"{count:,.0f} rows"
