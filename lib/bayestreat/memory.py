"""Refuse work that would not fit in memory, before any of it is allocated."""

from pathlib import Path

import psutil

from bayestreat.errors import InputError

GB = 1024**3
MAX_BYTES = 2 * GB  # in one array, on any machine
_BYTES_PER_VALUE = 8
_REMEDY = "Ask for fewer draws, rows or terms."

# Where Linux shows a container its limit, in versions 2 and 1 of control groups.
_CONTAINER_LIMITS = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)


def check_memory(values: int, what: str, copies: int = 3) -> None:
    """Refuse an array that is too large, or whose ``copies`` would not all fit at once.

    Most work holds an array, an intermediate result of the same size, and the result.
    """
    size = _BYTES_PER_VALUE * values
    if size > MAX_BYTES:
        raise InputError(
            f"{what} needs {size / GB:,.1f} GB; the limit is {MAX_BYTES / GB:.0f} GB. {_REMEDY}"
        )
    check_peak(copies * values, what)


def check_peak(values: int, what: str) -> None:
    """Refuse work that holds more values at its peak than this process has room for."""
    peak = _BYTES_PER_VALUE * values
    room = free_bytes()
    if peak > room:
        raise InputError(
            f"{what} needs about {peak / GB:,.1f} GB of memory at its peak, and this process has "
            f"room for {room / GB:,.1f} GB. {_REMEDY}"
        )


def free_bytes() -> int:
    """What this process may still take, within its machine, its container and its ``ulimit``.

    Other programs are not counted, since the system can move them aside.
    """
    process = psutil.Process()
    held = process.memory_info()
    rooms = [psutil.virtual_memory().total - held.rss]
    for file in _CONTAINER_LIMITS:
        limit = file.read_text().strip() if file.is_file() else "max"
        if limit.isdigit():
            rooms.append(int(limit) - held.rss)
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            rooms.append(address_space - held.vms)
    return max(0, min(rooms))
