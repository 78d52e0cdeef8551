"""Candidate changes in the mean of standardised columns: seeded binary segmentation in linear time.

Each width is scanned at a stride in proportion to it, so all widths together cost O(n) windows.
"""

import math

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Bools, Floats, Ints

# A window is a candidate once its score passes 2·log(n / h) by this much: well short of significance.
_MARGIN = 3.0


@vector_kernel
def _score(prefix: Floats, weights: Floats, levels: Floats, start: int, split: int, stop: int) -> float:
    """Return about −2 log p for a change at `split`: the better of a dense and a sparse statistic.

    `levels` holds the z² above which a column counts as large, and the least size for the dense statistic.
    """
    a, b, q = split - start, stop - split, len(weights)
    share, factor = a / (a + b), (a + b) / (a * b)
    total, above = 0.0, 0.0
    for j in range(q):
        cusum = prefix[split, j] - prefix[start, j] - share * (prefix[stop, j] - prefix[start, j])
        square = cusum * cusum * factor * weights[j]
        total += square
        above += max(square - levels[0], 0.0)
    if q == 1:
        return total
    if factor * levels[1] > 1:
        return above - 1 + 1e-3 * total / q
    dense = total - q - q * math.log(total / q) + 2 if total > q else 2 * total / q
    return max(dense, above - 1)


@vector_kernel
def _scan(
    prefix: Floats, weights: Floats, levels: Floats, bounds: Ints, width: int, size: int, out: Floats
) -> int:
    """Write (score, start, stop) of the promising windows of one width, and return their number."""
    count = 0
    for k in range(len(bounds) - 1):
        first, last = bounds[k], bounds[k + 1]
        if width < last - first:
            for split in range(first + size, last - size + 1, max(1, width // 3)):
                start, stop = max(first, split - width), min(last, split + width)
                score = _score(prefix, weights, levels, start, split, stop)
                room = bounds[-1] * (stop - start) / ((split - start) * (stop - split))
                if score > _MARGIN and score > 2 * math.log(room) + _MARGIN:
                    out[count, 0], out[count, 1], out[count, 2] = score, start, stop
                    count += 1
    return count


@vector_kernel
def _accept(
    prefix: Floats, weights: Floats, levels: Floats, windows: Ints, size: int, margin: float, taken: Bools
) -> None:
    """Mark the best split of each window in turn, unless the window already holds a change."""
    n = len(taken) - 1
    for w in range(len(windows)):
        start, stop = windows[w, 0], windows[w, 1]
        first, last = start + 1, stop - 1
        for i in range(max(start - size + 1, 0), min(stop + size, n + 1)):
            if taken[i]:
                if i <= start:
                    first = max(first, i + size)
                else:
                    last = min(last, i - size if i >= stop else -1)
                    break
        best, place = -np.inf, -1
        for split in range(first, last + 1):
            score = _score(prefix, weights, levels, start, split, stop)
            if score > best:
                best, place = score, split
        if (
            place > 0
            and best > 2 * math.log(n * (stop - start) / ((place - start) * (stop - place))) + margin
        ):
            taken[place] = True


def candidates(
    prefix: Floats,
    weights: Floats,
    bounds: Ints,
    min_size: int,
    every_segment: bool,
    dense_from: float = 0.0,
    whole: bool = True,
) -> Ints:
    """Return further change points, none within `min_size` of another or of `bounds`.

    `prefix` holds the running sums of the columns, and `weights` their inverse variances. With
    `every_segment`, return the best split of each segment, however weak, and nothing else. Windows of an
    effective size below `dense_from` are scored by their largest columns alone. Without `whole`, the segments
    that remain are not tried as windows too.
    """
    n, levels = int(bounds[-1]), np.array([max(2 * math.log(len(weights)) - 1, 0.0), dense_from])
    taken = np.zeros(n + 1, dtype=bool)
    taken[bounds] = True
    if not every_segment:
        found, width = [np.empty((0, 3))], min_size
        while width < n:
            out = np.empty((n // max(1, width // 3) + len(bounds), 3))
            found.append(out[: _scan(prefix, weights, levels, bounds, width, min_size, out)].copy())
            width *= 2
        windows = np.concatenate(found)
        ranked = np.ascontiguousarray(windows[np.argsort(-windows[:, 0], kind="stable"), 1:], dtype=np.int64)
        _accept(prefix, weights, levels, ranked, min_size, -np.inf, taken)
    if whole:
        points = np.flatnonzero(taken)
        segments = np.column_stack([points[:-1], points[1:]])
        _accept(prefix, weights, levels, segments, min_size, -np.inf if every_segment else 0.0, taken)
    taken[bounds] = False
    return np.flatnonzero(taken)


def running_sums(values: Floats) -> Floats:
    prefix = np.zeros((len(values) + 1, values.shape[1]))
    _accumulate(np.ascontiguousarray(values), prefix)
    return prefix


@vector_kernel
def _accumulate(values: Floats, prefix: Floats) -> None:
    # np.cumsum walks down one column at a time, which is several times slower on wide arrays.
    for i in range(len(values)):
        for j in range(values.shape[1]):
            prefix[i + 1, j] = prefix[i, j] + values[i, j]
