"""Shares the passes over a large array among threads, for kernels that release the GIL.

The parts depend on the array's shape alone, so an answer is the same whatever the number of threads.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Output = TypeVar("Output")

# A part takes a millisecond or so: long beside handing it to a thread, and short beside a Ctrl-C.
_PART_CELLS = 2**20
# Narrower strips of a C-ordered array are read more slowly than whole rows.
_STRIP_COLUMNS = 240
# An array of this size stays in the cache, so it matters little in which order it is read.
SMALL_CELLS = 200_000

_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let `in_parts` use this many threads. As in joblib, −1 is one for each core."""
    count = n_jobs or 1
    if count < 0:
        import joblib

        count += joblib.cpu_count() + 1
    if count <= 1:
        yield
        return
    with ThreadPoolExecutor(count) as pool:
        token = _POOL.set(pool)
        try:
            yield
        finally:
            _POOL.reset(token)


def _split(count: int, parts: int) -> list[tuple[int, int]]:
    if parts <= 1:
        return [(0, count)]
    # A power of two shares out evenly among the usual numbers of threads.
    parts = 1 << (int(parts).bit_length() - 1)
    return [(count * k // parts, count * (k + 1) // parts) for k in range(parts)]


def blocks(count: int, cells_each: int) -> list[tuple[int, int]]:
    """Return the (first, last) of parts of `count` items, such as rows, that each take so many cells."""
    return _split(count, min(count * cells_each // _PART_CELLS, count))


def strips(rows: int, columns: int) -> list[tuple[int, int]]:
    """Return the (first, last) columns of parts, for a pass that must take the rows in order."""
    return _split(columns, min(rows * columns // _PART_CELLS, columns // _STRIP_COLUMNS))


def in_parts(work: Callable[[int, int], Output], parts: Sequence[tuple[int, int]]) -> list[Output]:
    """Return `work(first, last)` of each part, in order."""
    if len(parts) == 1 or (pool := _POOL.get()) is None:
        return [work(first, last) for first, last in parts]
    return list(pool.map(work, *zip(*parts, strict=True)))
