"""Compile with numba: cached on disk where possible, and never in silence."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from bayestreat.mcmc import progress
from bayestreat.mcmc.jit_cache import DiskCache

F = TypeVar("F", bound=Callable[..., Any])

#: Lets sums be reordered and fused, which vectorises them, but keeps NaN and infinity.
REORDER = {"reassoc", "contract", "arcp", "nsz"}


def compiled(**options: Any) -> Callable[[F], F]:
    """``numba.njit`` with a disk cache, or without one if no folder can be written.

    Let the caller allocate: each NumPy function that a loop calls is compiled too.
    """

    settings: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def decorate(function: F) -> F:
        dispatcher: Any = numba.njit(**settings)(function)
        with suppress(RuntimeError):  # numba found nowhere to keep the cache
            dispatcher._cache = DiskCache(function)  # as numba's own cache=True does
        return cast(F, dispatcher)

    return decorate


def inlined(function: F) -> F:
    """For a step of a compiled loop. LLVM pastes it in, which takes less time than numba does."""
    options = {"forceinline": True, "fastmath": REORDER, "error_model": "numpy"}
    return cast(F, register_jitable(**options)(function))


class _Notice(event.Listener):
    """Says once why the first fit is slow. Loading cached code raises no event."""

    said = False

    def on_start(self, started: event.Event) -> None:
        ours = str(started.data["dispatcher"].py_func.__module__).startswith("bayestreat.")
        if ours and not self.said and progress.wanted():
            self.said = True
            progress.say("bayestreat: compiling the sampler; later fits reuse it.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
