"""Exact searches for one column's mean by functional pruning (Rigaill 2015; Maidstone et al. 2017).

The best cost up to a row, as a function of the last segment's mean, is the lower envelope of one parabola
for each possible last change. A change whose parabola leaves the envelope never returns, and on noisy data
about log n stay. With a minimum size, a change joins the envelope that many rows late.

Under a penalty, a block of rows that provably holds no whole segment is crossed in one leap, and only the few
places in it where a single change could lie join the envelope.
"""

import math
from typing import Any

import numpy as np

from cpstats.core.compile import inline_kernel, kernel, vector_kernel
from cpstats.core.limits import require_memory, require_time
from cpstats.core.problem import PathStep
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.search.dynamic import trace_layers, trace_penalised

_SLICE_PIECES = 30_000_000
# A piece of the envelope: where it ends, its parabola value + rows · (μ − mean)², and its last change.
_PIECE = np.dtype(
    [("edge", "f8"), ("value", "f8"), ("rows", "f8"), ("mean", "f8"), ("origin", "i8")], align=True
)
# The moments of a first segment this short are quicker summed afresh than looked up.
_SHORT = 8
# Neither changes the answer. Longer blocks keep fewer places, but fail their test more often.
_BLOCK_ROWS = 256
# A shorter series takes milliseconds row by row, and is spared the compiling of the leap.
_FEWEST_FOR_BLOCKS = 20_000
# Keeps rounding from passing a block whose test is a tie.
_SAFE_SHARE = 1 - 1e-6
_INSTEAD = "Use method='seedbs'."


def penalised_mean(y: Floats, min_size: int, penalty: float) -> PathStep:
    """Minimise the residual sum of squares plus `penalty` for each change."""
    best = np.empty(len(y) + 1)
    best[0], best[1:min_size] = 0.0, np.inf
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
    advance = _advance_by_blocks if penalty > 0 and len(y) >= _FEWEST_FOR_BLOCKS else _advance
    while row <= len(y):
        if 4 * count + 2 > len(pieces):
            # A smooth, noise-free curve keeps every change alive, and the search turns quadratic.
            require_time(10.0 * count * (len(y) - row), "An exact search of so smooth a series", _INSTEAD)
            pieces = np.tile(pieces.reshape(2, -1), 2).ravel()
        row, count = advance(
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


@inline_kernel
def _merge(
    pieces: Any,
    old: Any,
    new: Any,
    count: int,
    weight: float,
    latest: float,
    fresh: tuple[float, float, float, int],
    low: float,
    high: float,
) -> tuple[int, float, int]:
    """Write the envelope at `old` to `new`, with the parabola `fresh`: its value, rows, mean and origin.

    With a `weight` of 1, and not 0, the old ones first take in the row `latest`. They must then have more
    rows than `fresh`. Return the number of pieces, and the least value with its origin.
    """
    # Unsigned indices spare every access a test for negative ones.
    one = np.uint64(1)
    fresh_value, size, fresh_mean, start = fresh
    least, chosen = fresh_value, start
    covered = right = low
    at, above = new, True
    for i in range(old, old + np.uint64(count)):
        piece = pieces[i]
        begin, right, origin, rows = right, piece.edge, piece.origin, piece.rows + weight
        mean, value = piece.mean, piece.value
        if weight:
            step = latest - mean
            mean += step / rows
            value += step * (latest - mean)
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
    return int(np.int64(at - new)), least, chosen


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
    old, new = np.uint64(0), np.uint64(len(pieces) // 2)
    if row & 1:
        old, new = new, old
    work, share = 0, 1 / size
    while row <= len(y) and work < _SLICE_PIECES and 4 * count + 2 <= len(pieces):
        start, latest = row - size, y[row - 1]
        if len(windows):
            mean, squares = windows[start, 0], windows[start, 1]
        else:
            total = squares = 0.0
            for earlier in range(start, row - 1):
                total += y[earlier] - latest
                squares += (y[earlier] - latest) ** 2
            mean = latest + total * share
            squares -= total * total * share
        fresh = before[start] + squares + (penalty if start else 0.0), float(size), mean, start
        work += count + 1
        count, best[row], previous[row] = _merge(pieces, old, new, count, 1.0, latest, fresh, low, high)
        row, old, new = row + 1, new, old
    return row, count


@kernel
def _largest_gain(
    y: Floats, centre: float, size: int, penalty: float, sums: Floats, squares: Floats
) -> float:
    """Bound (Σ(y − centre))² / rows over all runs of `size` rows or more; inf if that may reach `penalty`.

    Fill in the running `sums` and `squares` about `centre`. Page's CUSUM with drift b gives the least a such
    that every |Σ| ≤ a + b·rows. One drift serves the short runs, and one the long.
    """
    short, long = math.sqrt(size), math.sqrt(len(y))
    middle, root = math.sqrt(short * long), math.sqrt(penalty)
    # The slopes of the chords of √(penalty · rows).
    steep, gentle = root / (short + middle), root / (middle + long)
    up = down = slow_up = slow_down = quick = slow = total = square = sums[0] = squares[0] = 0.0
    for i in range(len(y)):
        step = y[i] - centre
        total += step
        square += step * step
        sums[i + 1], squares[i + 1] = total, square
        up, down = max(up + (step - steep), 0.0), max(down - (step + steep), 0.0)
        slow_up, slow_down = max(slow_up + (step - gentle), 0.0), max(slow_down - (step + gentle), 0.0)
        quick, slow = max(quick, max(up, down)), max(slow, max(slow_up, slow_down))
        if quick >= steep * short * middle:
            return np.inf
    # (a + b·rows) / √rows is greatest at an end of each range.
    of_short = max(quick / short + steep * short, quick / middle + steep * middle)
    return max(of_short, slow / middle + gentle * middle, slow / long + gentle * long) ** 2


@kernel
def _mark_hull(sums: Floats, first: int, last: int, stack: Ints, marked: Bools) -> None:
    """Mark the corners of the convex hull of the points (i, sums[i]), for i from `first` to `last`."""
    lowest = highest = first
    least = most = sums[first]
    for i in range(first, last + 1):
        if sums[i] < least:
            lowest, least = i, sums[i]
        if sums[i] > most:
            highest, most = i, sums[i]
    for quarter in range(4):
        # From either end to the peak, only a point that sets a record can be a corner.
        sign, peak = (1.0, highest) if quarter < 2 else (-1.0, lowest)
        i, way = (first, 1) if quarter & 1 else (last, -1)
        stack[0], top, record = i, 0, sign * sums[i]
        marked[peak] = True
        while i != peak:
            i += way
            if sign * sums[np.uint64(i)] > record:
                record = sign * sums[i]
                while top:
                    a, b = stack[top - 1], stack[top]
                    if way * sign * ((sums[b] - sums[a]) * (i - a) - (sums[i] - sums[a]) * (b - a)) > 0:
                        break
                    top -= 1
                top += 1
                stack[top] = i
        for k in range(top + 1):
            marked[stack[k]] = True


@vector_kernel
def _leap(
    y: Floats,
    size: int,
    penalty: float,
    low: float,
    high: float,
    best: Floats,
    previous: Ints,
    pieces: Any,
    spare: Any,
    row: int,
    count: int,
) -> int:
    """Carry the envelope from `row` to the end of `y` in one step, and return its count; 0 if that is unsafe.

    Let U(t) be the cost up to t if the best last segment so far ran on with its present mean, and let the
    envelope's parabolas fall at most `slack` below U. A change that is not yet in the envelope can then
    start a best segment that ends within the block only if that segment gains `penalty` − `slack` over U. If
    no run of rows does, the block holds one change at most. Its cost is concave in the point (t, Σy), so it
    lies at a corner of those points' convex hull, or else within `size` rows of the block's end.
    """
    half, first = len(pieces) // 2, row - size
    envelope, rows = pieces[half * (row & 1) :][:count], len(y) - first
    # Places count from `first`, the earliest change that is not in the envelope, which has reached `now`.
    now, centre, least = size - 1, 0.0, np.inf
    for piece in envelope:
        if piece.value < least:
            least, centre = piece.value, piece.mean
    sums, squares = np.empty(rows + 1), np.empty(rows + 1)
    gain = _largest_gain(y[first:], centre, size, penalty, sums, squares)
    if not gain < penalty:
        return 0
    marked, places = np.ones(rows + 1, np.bool_), np.empty(rows + 1, np.int64)
    marked[size : rows - now] = False
    _mark_hull(sums, now, rows - now, places, marked)
    found = 0
    for place in range(rows + 1):
        places[found] = place
        found += marked[place]

    slack = 0.0
    for place in places[:found]:
        # What is written here and not used is written again, row by row.
        if place > now:
            length, total = place - now, sums[place] - sums[now]
            lowest, origin = np.inf, 0
            for piece in envelope:
                offset = piece.mean - centre
                value = (piece.rows * offset * (length * offset - 2 * total) - total * total) / (
                    piece.rows + length
                ) + piece.value
                origin = piece.origin if value < lowest else origin
                lowest = min(lowest, value)
            best[first + place], previous[first + place] = lowest + (squares[place] - squares[now]), origin
        slack = max(slack, least + (squares[place] - squares[now]) - best[first + place])
    if not gain + slack < _SAFE_SHARE * penalty:
        return 0

    length, total = rows - now, sums[rows] - sums[now]
    within = squares[rows] - squares[now] - total * total / length
    for i in range(count):
        spare[i] = envelope[i]
        piece = spare[i]
        step, share = centre - piece.mean + total / length, length / (piece.rows + length)
        piece.value += within + piece.rows * share * step * step
        piece.mean += share * step
        piece.rows += length
    old, new = np.uint64(0), np.uint64(half)
    for place in places[: found - size]:
        if 4 * count + 2 > len(spare):
            return 0
        length, total = rows - place, sums[rows] - sums[place]
        value = best[first + place] + penalty + (squares[rows] - squares[place] - total * total / length)
        fresh = value, float(length), centre + total / length, first + place
        count = _merge(spare, old, new, count, 0.0, 0.0, fresh, low, high)[0]
        old, new = new, old
    for i in range(count):
        pieces[half * ((len(y) + 1) & 1) + i] = spare[np.int64(old) + i]
    return count


@kernel
def _advance_by_blocks(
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
    """As `_advance`, with `before` the same as `best`. That is then filled in only where a change may lie."""
    spare, work = np.empty_like(pieces), 0
    while row <= len(y) and work < _SLICE_PIECES and 4 * count + 2 <= len(pieces):
        head = y[: row - 1 + max(_BLOCK_ROWS, 8 * size)]
        work += (count + 1) * (len(head) + 1 - row)
        leapt = 0
        if row > 2 * size and len(head) > row + 2 * size:
            leapt = _leap(head, size, penalty, low, high, best, previous, pieces, spare, row, count)
        if leapt:
            row, count = len(head) + 1, leapt
        else:
            row, count = _advance(
                head, windows, size, penalty, low, high, before, best, previous, pieces, row, count
            )
    return row, count
