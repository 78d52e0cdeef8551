"""Exact searches for one column's mean by functional pruning (Rigaill 2015; Maidstone et al. 2017).

The best cost up to a row, as a function of the last segment's mean, is the lower envelope of one parabola
for each possible last change. A change whose parabola leaves the envelope never returns, and on noisy data
about log n stay. With a minimum size, a change joins the envelope that many rows late.
"""

import math

import numpy as np

from cpstats._compile import kernel
from cpstats._limits import require_memory, require_time
from cpstats._problem import PathStep
from cpstats._typing import Floats, Ints
from cpstats.search.dynamic import trace_layers, trace_penalised

_SLICE_PIECES = 30_000_000
# The columns of a piece: where it ends, its parabola value + count · (μ − mean)², and its last change.
_EDGE, _VALUE, _COUNT, _MEAN, _ORIGIN = range(5)
_INSTEAD = "Use method='seedbs'."


def penalised_mean(y: Floats, min_size: int, penalty: float) -> PathStep:
    """Minimise the residual sum of squares plus `penalty` for each change."""
    best = np.full(len(y) + 1, np.inf)
    best[0] = 0.0
    previous = np.zeros(len(y) + 1, np.int64)
    _sweep(y, _windows(y, min_size), min_size, penalty, best, best, previous)
    changes = trace_penalised(previous)
    return PathStep(changes, float(best[-1] - penalty * len(changes)))


def mean_path(y: Floats, min_size: int, max_changes: int) -> dict[int, PathStep]:
    """Minimise the residual sum of squares for each count up to `max_changes`."""
    n = len(y)
    what = f"The best segmentations of {n:,} rows with up to {max_changes:,} changes"
    require_memory(8.0 * (max_changes + 6) * n, what, "Give a penalty to method='pelt'.")
    require_time(300.0 * max_changes * n, what, "Give a penalty to method='pelt'.")
    windows = _windows(y, min_size)
    before = np.full(n + 1, np.inf)
    before[0] = 0.0
    previous = np.zeros((max_changes + 2, n + 1), np.int64)
    path = {}
    for changes in range(min(max_changes + 1, n // min_size)):
        best = np.full(n + 1, np.inf)
        _sweep(y, windows, min_size, 0.0, before, best, previous[changes + 1])
        path[changes] = PathStep(trace_layers(previous, changes), float(best[-1]))
        before = best
    return path


def _sweep(
    y: Floats, windows: Floats, min_size: int, penalty: float, before: Floats, best: Floats, previous: Ints
) -> None:
    low, high = float(y.min()), float(y.max())
    low, high = low - 1 - abs(low), high + 1 + abs(high)
    pieces, count, row = np.empty((2, 256, 5)), 0, min_size
    while row <= len(y):
        if 2 * count + 1 > pieces.shape[1]:
            # A smooth, noise-free curve keeps every change alive, and the search turns quadratic.
            require_time(10.0 * count * (len(y) - row), "An exact search of so smooth a series", _INSTEAD)
            pieces = np.concatenate([pieces, pieces], axis=1)
        row, count = _advance(
            y, windows, min_size, penalty, low, high, before, best, previous, pieces, row, count
        )


@kernel
def _windows(y: Floats, size: int) -> Floats:
    """Return the mean and the residual sum of squares of the `size` rows from each start.

    Each window holds one row whose index is a multiple of `size`. Sums run outwards from it, about its
    value, so nothing large is ever subtracted.
    """
    out = np.empty((len(y) - size + 1, 2))
    for anchor in range(0, len(y), size):
        total = squares = 0.0
        first = max(anchor - size + 1, 0)
        for start in range(anchor, first - 1, -1):
            step = y[start] - y[anchor]
            total += step
            squares += step * step
            if start < len(out):
                out[start, 0], out[start, 1] = total, squares
        total = squares = 0.0
        for row in range(anchor, min(anchor + size, len(y))):
            step = y[row] - y[anchor]
            total += step
            squares += step * step
            start = row - size + 1
            if start >= 0:
                shift = (out[start, 0] + total) / size
                out[start, 1] = max(out[start, 1] + squares - size * shift * shift, 0.0)
                out[start, 0] = y[anchor] + shift
    return out


@kernel
def _advance(
    y: Floats,
    windows: Floats,
    size: int,
    penalty: float,
    low: float,
    high: float,
    before: Floats,
    best: Floats,
    previous: Ints,
    pieces: Floats,
    row: int,
    count: int,
) -> tuple[int, int]:
    """Carry the envelope on from `row` until the series, the slice or the room ends. Return where it got."""
    work = 0
    while row <= len(y) and work < _SLICE_PIECES and 2 * count + 1 <= pieces.shape[1]:
        old, new = row & 1, 1 - (row & 1)
        start = row - size
        fresh_mean = windows[start, 0]
        fresh_value = before[start] + windows[start, 1] + (penalty if start else 0.0)
        least, chosen = np.inf, 0.0
        left, covered, kept = low, low, 0
        for i in range(count + 1):
            if i < count:
                right, origin = pieces[old, i, _EDGE], pieces[old, i, _ORIGIN]
                rows = pieces[old, i, _COUNT] + 1
                step = y[row - 1] - pieces[old, i, _MEAN]
                mean = pieces[old, i, _MEAN] + step / rows
                value = pieces[old, i, _VALUE] + step * (y[row - 1] - mean)
                if value < least:
                    least, chosen = value, origin
                # The old parabola less the new is convex, so it wins on one stretch of its piece.
                begin, end, left = left, right, right
                lead = fresh_value - value
                at_begin = rows * (begin - mean) ** 2 - size * (begin - fresh_mean) ** 2
                at_end = rows * (end - mean) ** 2 - size * (end - fresh_mean) ** 2
                if max(at_begin, at_end) > lead:
                    inverse = 1 / (rows - size)
                    shift = size * (mean - fresh_mean) * inverse
                    depth = lead + rows * shift * (mean - fresh_mean)
                    if depth <= 0:
                        continue
                    radius = math.sqrt(depth * inverse)
                    begin, end = max(begin, mean + shift - radius), min(end, mean + shift + radius)
                    if begin > end:
                        continue
            else:
                begin = high
            if begin > covered and fresh_value < np.inf:
                pieces[new, kept, _EDGE], pieces[new, kept, _VALUE] = begin, fresh_value
                pieces[new, kept, _COUNT], pieces[new, kept, _MEAN] = size, fresh_mean
                pieces[new, kept, _ORIGIN] = start
                kept += 1
            if i < count:
                pieces[new, kept, _EDGE], pieces[new, kept, _VALUE] = end, value
                pieces[new, kept, _COUNT], pieces[new, kept, _MEAN] = rows, mean
                pieces[new, kept, _ORIGIN] = origin
                kept += 1
                covered = end
        if fresh_value < least:
            least, chosen = fresh_value, start
        best[row], previous[row] = least, int(chosen)
        work += count + 1
        row, count = row + 1, kept
    return row, count
