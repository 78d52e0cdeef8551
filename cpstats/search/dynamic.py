"""Exact searches by dynamic programming: optimal partitioning, PELT and segment neighbourhoods.

One pass over the ends of segments serves all three. It holds the costs of a block of ends at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpstats.core.compile import kernel, vector_kernel
from cpstats.core.cost import Cost
from cpstats.core.limits import require_memory, require_time
from cpstats.core.parallel import with_progress
from cpstats.core.problem import PathStep
from cpstats.core.typing import Floats, Ints

_BLOCK_INTERVALS = 2**16
# PELT prunes between blocks, so its blocks are short.
_PRUNED_BLOCK = 64
# PELT is refused only if it would be too slow even on a series with this many changes.
_HOPED_CHANGES = 20


class Optima(NamedTuple):
    """The best segmentation for each count that is possible, and the best under the penalty."""

    path: dict[int, PathStep]
    penalised: PathStep | None


def optimal_segmentations(
    cost: Cost,
    min_size: int,
    *,
    max_changes: int | None = None,
    penalty: float | None = None,
    prune: bool = False,
    points: Ints | None = None,
    progress: bool | None = False,
) -> Optima:
    """Minimise the total cost for each count up to `max_changes`, and with `penalty` for each change.

    Changes lie on `points` (from 0 to n; by default every row). `prune` is PELT's rule, for a penalty alone.
    """
    assert not prune or max_changes is None
    layers = 0 if max_changes is None else max_changes + 1
    size = cost.n + 1 if points is None else len(points)
    # With at most one change, every segment touches an end of the series.
    ends_only = penalty is None and layers <= 2
    _require_room(cost, size, layers, ends_only, prune)
    points = np.arange(size) if points is None else points

    # Row k holds the best cost up to each point in k segments; the last row, in any number, with penalties.
    best = np.full((layers + 2, size), np.inf)
    best[0, 0] = best[-1, 0] = 0.0
    previous = np.zeros((layers + 2, size), np.int64)
    expiry = np.full(size, np.iinfo(np.int64).max)
    inner = np.flatnonzero((points >= min_size) & (points <= cost.n - min_size))
    alive = np.zeros(1, np.int64)
    blocks = list(_blocks(inner, prune, ends_only)) if layers != 1 or penalty is not None else []
    for ends in with_progress([*blocks, np.array([size - 1])], "Searching", progress):
        if prune:
            alive = alive[expiry[alive] > points[ends[0]]]
        alive = np.concatenate([alive, ends])
        candidates = alive[:1] if ends_only and ends[0] < size - 1 else alive
        counts = np.searchsorted(points[candidates], points[ends] - min_size, side="right")
        starts, stops = _fans(points[candidates], points[ends], counts)
        price = np.nan if penalty is None else penalty
        delayed = points[ends] + min_size if prune else ends[:0]
        _advance(cost.costs(starts, stops), candidates, ends, counts, price, delayed, best, previous, expiry)

    path = {
        k: PathStep(points[trace_layers(previous, k)], float(best[k + 1, -1]))
        for k in range(layers)
        if best[k + 1, -1] < np.inf
    }
    if penalty is None:
        return Optima(path, None)
    changes = points[trace_penalised(previous[-1])]
    return Optima(path, PathStep(changes, float(best[-1, -1] - penalty * len(changes))))


def trace_layers(previous: Ints, changes: int) -> Ints:
    """Follow `previous[k, end]`, the start of the last of k segments, back from the last point."""
    found = [previous.shape[1] - 1]
    for segments in range(changes + 1, 1, -1):
        found.append(previous[segments, found[-1]])
    return np.array(found[:0:-1], np.int64)


def trace_penalised(previous: Ints) -> Ints:
    """Follow `previous[end]`, the start of the last segment, back from the last point."""
    found = [len(previous) - 1]
    while found[-1]:
        found.append(previous[found[-1]])
    return np.array(found[-2:0:-1], np.int64)


def _require_room(cost: Cost, size: int, layers: int, ends_only: bool, prune: bool) -> None:
    what = f"An exact search over {size - 1:,} places"
    instead = "Use method='seedbs' or 'dcdp'" + (", or relief=0.9." if cost.work > 1000 else ".")
    intervals = 2.0 * size if ends_only else size**2 / (2 * _HOPED_CHANGES if prune else 2)
    require_time(intervals * (cost.work + 2 * layers), what, instead)
    require_memory(16.0 * (layers + 6) * size, what, instead)


def _blocks(ends: Ints, prune: bool, ends_only: bool) -> Iterator[Ints]:
    first = 0
    while first < len(ends):
        length = _BLOCK_INTERVALS if ends_only else max(1, _BLOCK_INTERVALS // (first + 256))
        if prune:
            length = _PRUNED_BLOCK
        yield ends[first : first + length]
        first += length


@kernel
def _fans(candidates: Ints, ends: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Return the intervals from each end back to its first `counts` candidates, shortest first."""
    total = 0
    for count in counts:
        total += count
    starts, stops = np.empty(total, np.int64), np.empty(total, np.int64)
    at = 0
    for i in range(len(ends)):
        for k in range(counts[i] - 1, -1, -1):
            starts[at], stops[at] = candidates[k], ends[i]
            at += 1
    return starts, stops


@vector_kernel
def _advance(
    costs: Floats,
    candidates: Ints,
    ends: Ints,
    counts: Ints,
    penalty: float,
    delayed: Ints,
    best: Floats,
    previous: Ints,
    expiry: Ints,
) -> None:
    """Extend the optima to `ends`. A NaN penalty skips the last row; an empty `delayed` skips pruning."""
    last = len(best) - 1
    top = -1
    for i in range(len(ends)):
        end = ends[i]
        top += counts[i]
        for layer in range(1, last if np.isnan(penalty) else last + 1):
            before = best[layer - 1] if layer < last else best[last]
            price = 0.0 if layer < last else penalty
            # The first segment, which starts at candidate 0, follows no change and pays nothing.
            least, chosen = before[0] + costs[top] if candidates[0] == 0 else np.inf, 0
            for k in range(1 if candidates[0] == 0 else 0, counts[i] if layer > 1 or layer == last else 0):
                value = before[np.uint64(candidates[k])] + costs[np.uint64(top - k)] + price
                if value < least:
                    least, chosen = value, candidates[k]
            best[layer, end], previous[layer, end] = least, chosen
        if len(delayed):
            # A start that loses to a change here may still win until that change can end a segment.
            for k in range(counts[i]):
                start = candidates[k]
                if best[last, start] + costs[top - k] > best[last, end] + (0.0 if start else penalty):
                    expiry[start] = min(expiry[start], delayed[i])
