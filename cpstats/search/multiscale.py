"""Candidate changes in the mean of standardised columns: seeded binary segmentation in linear time.

Each width is scanned at a stride in proportion to it, so all widths together cost O(n) windows.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import itemgetter

import numpy as np

from cpstats.core.compile import inline_kernel, vector_kernel
from cpstats.core.threads import SMALL_CELLS, blocks, in_parts, strips
from cpstats.core.typing import Floats, Ints

# A window is a candidate once its score passes 2·log(n / h) by this much: well short of significance.
_MARGIN = 3.0
# So many windows are tried one by one, before the rest are sifted in lots.
_FIRST_LOT = 256
_PAGE_CELLS = 512


@inline_kernel
def _lone_score(prefix: Floats, weight: float, start: int, split: int, stop: int) -> float:
    """Return the squared CUSUM of a single column."""
    a, m, origin = float(split - start), float(stop - start), prefix[start, 0]
    cusum = m * (prefix[split, 0] - origin) - a * (prefix[stop, 0] - origin)
    return float(weight * cusum * cusum / (a * (m - a) * m))


@vector_kernel
def _score(prefix: Floats, weights: Floats, levels: Floats, start: int, split: int, stop: int) -> float:
    """Return about −2 log p for a change at `split`: the better of a dense and a sparse statistic.

    `levels` holds the z² above which a column counts as large, the least size for the dense statistic,
    and by how much a window's score must pass 2·log(n / h).
    """
    a, b, q = split - start, stop - split, len(weights)
    share, factor = a / (a + b), (a + b) / (a * b)
    total, above = 0.0, 0.0
    for j in range(q):
        cusum = prefix[split, j] - prefix[start, j] - share * (prefix[stop, j] - prefix[start, j])
        square = cusum * cusum * factor * weights[j]
        total += square
        above += max(square - levels[0], 0.0)
    if factor * levels[1] > 1:
        return above - 1 + 1e-3 * total / q
    dense = total - q - q * math.log(total / q) + 2 if total > q else 2 * total / q
    return max(dense, above - 1)


@vector_kernel
def _scan(
    prefix: Floats, weights: Floats, levels: Floats, bounds: Ints, width: int, size: int, out: Floats
) -> int:
    """Write (score, start, stop) of the promising windows of one width, and return their number."""
    # No window of this width has a lower threshold, so most need no logarithm.
    count, least = 0, 2 * math.log(2 * bounds[-1] / width) + levels[2] - 1e-9
    for k in range(len(bounds) - 1):
        first, last = bounds[k], bounds[k + 1]
        if width < last - first:
            for split in range(first + size, last - size + 1, max(1, width // 3)):
                start, stop = max(first, split - width), min(last, split + width)
                if len(weights) == 1:
                    score = _lone_score(prefix, weights[0], start, split, stop)
                else:
                    score = _score(prefix, weights, levels, start, split, stop)
                if score > least:
                    room = bounds[-1] * (stop - start) / ((split - start) * (stop - split))
                    if score > 2 * math.log(room) + levels[2]:
                        out[count, 0], out[count, 1], out[count, 2] = score, start, stop
                        count += 1
    return count


@vector_kernel
def _best_split(
    prefix: Floats, weights: Floats, levels: Floats, start: int, stop: int, first: int, last: int
) -> tuple[float, int]:
    """Return the highest score of a window's splits `first:last`, and the earliest split that has it."""
    best, place = -np.inf, -1
    for split in range(first, last):
        if len(weights) == 1:
            score = _lone_score(prefix, weights[0], start, split, stop)
        else:
            score = _score(prefix, weights, levels, start, split, stop)
        if score > best:
            best, place = score, split
    return best, place


def _accept(
    prefix: Floats,
    weights: Floats,
    levels: Floats,
    windows: Iterable[Sequence[int]],
    size: int,
    margin: float,
    taken: list[int],
) -> None:
    """Add the best split of each window in turn to the sorted `taken`, unless the window holds a change."""

    def best_in_parts(start: int, stop: int, first: int, last: int) -> tuple[float, int]:
        found = in_parts(
            lambda a, b: _best_split(prefix, weights, levels, start, stop, first + a, first + b),
            blocks(last - first, len(weights)),
        )
        return max(found, key=itemgetter(0))

    n, few_rows = taken[-1], SMALL_CELLS // len(weights)
    for start, stop in windows:
        above = bisect_right(taken, start)
        if taken[above] >= stop:
            first, last = max(start + 1, taken[above - 1] + size), min(stop, taken[above] - size + 1)
            if last - first > few_rows:
                best, place = best_in_parts(start, stop, first, last)
            elif last > first:
                best, place = _best_split(prefix, weights, levels, start, stop, first, last)
            else:
                continue
            if (
                place > 0
                and best > 2 * math.log(n * (stop - start) / ((place - start) * (stop - place))) + margin
            ):
                taken.insert(above, place)


def _promising(prefix: Floats, weights: Floats, levels: Floats, bounds: Ints, size: int) -> Ints:
    """Return the (start, stop) of the promising windows of all widths, the best first."""
    n = int(bounds[-1])
    count = ((n - 1) // size).bit_length()

    def scan(first: int, last: int) -> Floats:
        widths, used = [size << k for k in range(first, last)], 0
        out = np.empty((sum(n // max(1, width // 3) + len(bounds) for width in widths), 3))
        for width in widths:
            used += _scan(prefix, weights, levels, bounds, width, size, out[used:])
        return out[:used].copy()

    windows = np.concatenate(in_parts(scan, blocks(count, prefix.size)))
    scores = -windows[:, 0]
    order = scores.argsort(kind="stable" if len(scores) <= _FIRST_LOT else None)
    # The quicker sort orders ties differently from one processor to another.
    if len(scores) > _FIRST_LOT and not np.diff(scores[order]).all():
        order = scores.argsort(kind="stable")
    return windows[:, 1:].astype(np.int64).take(order, axis=0)


def _still_free(windows: Ints, taken: list[int]) -> Iterator[list[int]]:
    """Yield the windows in turn, but for many that hold one of the changes that are `taken` meanwhile."""
    yield from windows[:_FIRST_LOT].tolist()
    first = _FIRST_LOT
    while first < len(windows):
        lot, points = windows[first : first + first // 2], np.array(taken)
        yield from lot[points[points.searchsorted(lot[:, 0], side="right")] >= lot[:, 1]].tolist()
        first += len(lot)


def _levels(columns: int, dense_from: float = 0.0, price: float = 0.0) -> Floats:
    return np.array([max(2 * math.log(columns) - 1, 0.0), dense_from, _MARGIN + price])


def among_neighbours(prefix: Floats, weights: Floats, bounds: Ints, found: Ints, price: float) -> Ints:
    """Return those `found` that are still candidates between their neighbours, after paying `price`.

    The weakest goes first, since that widens its neighbours' windows.
    """
    levels, points = _levels(len(weights), price=price), np.union1d(bounds, found).tolist()

    def margin(k: int) -> float:
        start, split, stop = points[k - 1 : k + 2]
        score = _best_split(prefix, weights, levels, start, stop, split, split + 1)[0]
        room = points[-1] * (stop - start) / ((split - start) * (stop - split))
        return float(score - 2 * math.log(room) - levels[2])

    margins = {point: margin(bisect_right(points, point) - 1) for point in found.tolist()}
    while margins and margins[weakest := min(margins, key=margins.__getitem__)] < 0:
        k = bisect_right(points, weakest) - 1
        del points[k], margins[weakest]
        margins.update({points[j]: margin(j) for j in (k - 1, k) if points[j] in margins})
    return np.array(sorted(margins), np.int64)


def candidates(
    prefix: Floats,
    weights: Floats,
    bounds: Ints,
    min_size: int,
    every_segment: bool,
    dense_from: float = 0.0,
    whole: bool = True,
    price: float = 0.0,
) -> Ints:
    """Return further change points, none within `min_size` of another or of `bounds`.

    `prefix` holds the running sums of the columns, and `weights` their inverse variances. With
    `every_segment`, return the best split of each segment, however weak, and nothing else. Windows of an
    effective size below `dense_from` are scored by their largest columns alone. Without `whole`, the segments
    that remain are not tried as windows too. A window's score pays `price` first.
    """
    levels, taken = _levels(len(weights), dense_from, price), bounds.tolist()
    if not every_segment:
        ranked = _promising(prefix, weights, levels, bounds, int(min_size))
        _accept(prefix, weights, levels, _still_free(ranked, taken), min_size, -np.inf, taken)
    if whole:
        segments = list(pairwise(taken))
        _accept(prefix, weights, levels, segments, min_size, -np.inf if every_segment else price, taken)
    return np.array(sorted(set(taken).difference(bounds.tolist())), np.int64)


def running_sums(values: Floats, out: Floats | None = None) -> Floats:
    """Return zeros, and then the sums down to each row. `values` may be the later rows of `out`."""
    values = np.ascontiguousarray(values)
    prefix = np.empty((len(values) + 1, values.shape[1])) if out is None else out
    prefix[0] = 0.0
    if values.shape[1] == 1 or values.size <= SMALL_CELLS:
        values.cumsum(axis=0, dtype=float, out=prefix[1:])
    else:
        if out is None:
            # Strips share their pages, so one thread would wait while the other's first touch clears each.
            in_parts(lambda first, last: prefix[first:last, ::_PAGE_CELLS].fill(0.0), blocks(*prefix.shape))
        in_parts(lambda first, last: _accumulate(values, first, last, prefix), strips(*values.shape))
    return prefix


@vector_kernel
def _accumulate(values: Floats, first: int, last: int, prefix: Floats) -> None:
    # np.cumsum walks down one column at a time, which is several times slower on wide arrays.
    for i in range(len(values)):
        row, before, after = values[i, first:last], prefix[i, first:last], prefix[i + 1, first:last]
        for j in range(len(row)):
            after[j] = before[j] + row[j]
