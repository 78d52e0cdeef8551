"""Exact searches for one column's mean by functional pruning (Rigaill 2015; Maidstone et al. 2017).

The best cost up to a row, as a function of the last segment's mean, is the lower envelope of one parabola
for each possible last change. A change whose parabola leaves the envelope never returns, and on noisy data
about log n stay. With a minimum size, a change joins the envelope that many rows late.
"""

import math
from typing import Any

import numpy as np

from cpstats.core.compile import kernel, vector_kernel
from cpstats.core.limits import require_memory, require_time
from cpstats.core.problem import PathStep
from cpstats.core.typing import Floats, Ints
from cpstats.search.dynamic import trace_layers, trace_penalised

_SLICE_PIECES = 30_000_000
# A piece of the envelope: where it ends, its parabola value + rows · (μ − mean)², and its last change.
_PIECE = np.dtype(
    [("edge", "f8"), ("value", "f8"), ("rows", "f8"), ("mean", "f8"), ("origin", "i8")], align=True
)
# The moments of a first segment this short are quicker summed afresh than looked up.
_SHORT = 8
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
    pieces, count, row = np.empty(512, _PIECE), 0, min_size
    while row <= len(y):
        if 4 * count + 2 > len(pieces):
            # A smooth, noise-free curve keeps every change alive, and the search turns quadratic.
            require_time(10.0 * count * (len(y) - row), "An exact search of so smooth a series", _INSTEAD)
            pieces = np.tile(pieces.reshape(2, -1), 2).ravel()
        row, count = _advance(
            y, windows, min_size, penalty, low, high, before, best, previous, pieces, row, count
        )


def _windows(y: Floats, size: int) -> Floats:
    return np.empty((0, 2)) if size <= _SHORT else _window_moments(y, size)


@kernel
def _window_moments(y: Floats, size: int) -> Floats:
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


@vector_kernel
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
    pieces: Any,
    row: int,
    count: int,
) -> tuple[int, int]:
    """Carry the envelope on from `row` until the series, the slice or the room ends. Return where it got.

    The two halves of `pieces` take turns to hold the envelope.
    """
    # Unsigned indices spare every access a test for negative ones.
    one = np.uint64(1)
    old, new = np.uint64(0), np.uint64(len(pieces) // 2)
    if row & 1:
        old, new = new, old
    work, share = 0, 1 / size
    while row <= len(y) and work < _SLICE_PIECES and 4 * count + 2 <= len(pieces):
        start, latest = row - size, y[row - 1]
        if len(windows):
            fresh_mean, squares = windows[start, 0], windows[start, 1]
        else:
            total = squares = 0.0
            for earlier in range(start, row - 1):
                total += y[earlier] - latest
                squares += (y[earlier] - latest) ** 2
            fresh_mean = latest + total * share
            squares -= total * total * share
        fresh_value = before[start] + squares + (penalty if start else 0.0)
        least, chosen = fresh_value, start
        covered = right = low
        at, above = new, True
        for i in range(old, old + np.uint64(count)):
            piece = pieces[i]
            begin, right, origin, rows = right, piece.edge, piece.origin, piece.rows + 1
            step = latest - piece.mean
            mean = piece.mean + step / rows
            value = piece.value + step * (latest - mean)
            chosen = origin if value < least else chosen
            least = min(least, value)
            # The old parabola less the new is convex, so it wins on one stretch of its piece: on all of it
            # if it wins at both edges. The envelope is continuous, so neighbours share an edge's verdict.
            lead, end, was_above = fresh_value - value, right, above
            above = rows * (right - mean) ** 2 - size * (right - fresh_mean) ** 2 > lead
            if above or was_above:
                inverse = 1 / (rows - size)
                shift = size * (mean - fresh_mean) * inverse
                depth = lead + rows * shift * (mean - fresh_mean)
                radius = math.sqrt(max(depth, 0.0) * inverse)
                begin, end = max(begin, mean + shift - radius), min(end, mean + shift + radius)
                if depth <= 0 or begin > end:
                    continue
                if begin > covered:
                    piece = pieces[at]
                    piece.edge, piece.value, piece.mean = begin, fresh_value, fresh_mean
                    piece.rows, piece.origin = size, start
                    at += one
            piece = pieces[at]
            piece.edge, piece.value, piece.mean, piece.rows, piece.origin = end, value, mean, rows, origin
            at += one
            covered = end
        if covered < high and fresh_value < np.inf:
            piece = pieces[at]
            piece.edge, piece.value, piece.mean = high, fresh_value, fresh_mean
            piece.rows, piece.origin = size, start
            at += one
        best[row], previous[row] = least, chosen
        work += count + 1
        row, count, old, new = row + 1, int(np.int64(at - new)), new, old
    return row, count
