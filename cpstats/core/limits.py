"""Refuses a request that cannot finish, before any of it is allocated or computed."""

import os
from pathlib import Path

# About an hour of compiled arithmetic on one core.
MAX_OPERATIONS = 1e13
_ASSUMED_MEMORY = 16 * 2**30


def _memory() -> float:
    """Return the bytes of physical memory, or a container's limit if that is lower."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(size: float, what: str, instead: str) -> None:
    """Refuse work that needs `size` bytes if that is over 80% of the machine's memory."""
    if size > 2**28 and size > 0.8 * (total := _memory()):
        raise ValueError(
            f"{what} needs about {size / 1e9:,.0f} GB of memory, and this machine has "
            f"{total / 1e9:,.0f} GB. {instead}"
        )


def require_time(operations: float, what: str, instead: str) -> None:
    """Refuse work of more than `MAX_OPERATIONS` arithmetic steps."""
    if operations > MAX_OPERATIONS:
        hours = operations / MAX_OPERATIONS
        raise ValueError(f"{what} needs about {operations:.0e} operations, or {hours:,.0f} h. {instead}")
