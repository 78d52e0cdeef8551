"""One binary segmentation for any set of intervals, by the largest gain or the narrowest interval."""

import bisect
import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpstats.core.compile import kernel
from cpstats.core.cost import Cost
from cpstats.core.limits import require_time
from cpstats.core.parallel import with_progress
from cpstats.core.typing import Floats, Ints

_BLOCK_INTERVALS = 2**16


class Splits(NamedTuple):
    """The best split of each interval, what it gains, and the interval's cost unsplit."""

    starts: Ints
    stops: Ints
    places: Ints
    gains: Floats
    costs: Floats


class GreedyStep(NamedTuple):
    """A change, its gain in the interval that found it, and the cost of the segmentation with it."""

    place: int
    gain: float
    cost: float


def best_splits(cost: Cost, intervals: Ints, min_size: int, progress: bool | None = False) -> Splits:
    """Try every split that leaves `min_size` rows on both sides, in intervals that have one."""
    starts, stops = intervals[:, 0].copy(), intervals[:, 1].copy()
    splits = Splits(starts, stops, np.empty_like(starts), np.empty(len(starts)), np.empty(len(starts)))
    if not len(starts):
        return splits
    ends = np.cumsum(2 * (stops - starts - 2 * min_size + 1) + 1)
    cuts = [0, len(starts)]
    if ends[-1] > _BLOCK_INTERVALS:
        what = f"Searching {len(starts):,} intervals of {cost.n:,} rows"
        require_time(ends[-1] * cost.work, what, "Use fewer intervals, method='dcdp' or relief=0.9.")
        cuts = [0, *(np.flatnonzero(np.diff(ends // _BLOCK_INTERVALS)) + 1).tolist(), len(starts)]
    for block in with_progress(range(len(cuts) - 1), "Searching", progress):
        part = Splits._make(column[cuts[block] : cuts[block + 1]] for column in splits)
        _pick(cost.costs(*_fans(part.starts, part.stops, min_size)), min_size, *part)
    return splits


def greedy_steps(cost: Cost, splits: Splits, min_size: int) -> Iterator[GreedyStep]:
    """Yield changes one at a time: always the largest gain among the intervals that hold no change yet.

    The current segments count as intervals too, so with no others this is plain binary segmentation.
    """
    order = np.argsort(-splits.gains, kind="stable")
    position = 0
    bounds = [0, cost.n]
    queue: list[tuple[float, int, int, int]] = []
    segment_costs: dict[int, float] = {}

    def open_segments(segments: list[tuple[int, int]]) -> float:
        long = [segment for segment in segments if segment[1] - segment[0] >= 2 * min_size]
        found = best_splits(cost, np.array(long, np.int64).reshape(-1, 2), min_size)
        for start, stop, place, gain, whole in zip(*(column.tolist() for column in found), strict=True):
            heapq.heappush(queue, (-gain, start, stop, place))
            segment_costs[start] = whole
        for start, stop in segments:
            if stop - start < 2 * min_size:
                segment_costs[start] = float(cost.costs(np.array([start]), np.array([stop]))[0])
        return sum(segment_costs[start] for start, _ in segments)

    def is_whole(start: int, stop: int) -> bool:
        return bounds[bisect.bisect_right(bounds, start)] >= stop

    open_segments([(0, cost.n)])
    while True:
        while position < len(order) and not is_whole(
            splits.starts[order[position]], splits.stops[order[position]]
        ):
            position += 1
        while queue and not is_whole(*queue[0][1:3]):
            heapq.heappop(queue)
        if not queue:
            return
        gain, place = -queue[0][0], queue[0][3]
        if position < len(order) and splits.gains[order[position]] > gain:
            gain, place = float(splits.gains[order[position]]), int(splits.places[order[position]])
        at = bisect.bisect_right(bounds, place)
        bounds.insert(at, place)
        open_segments([(bounds[at - 1], place), (place, bounds[at + 1])])
        # Summed afresh: a running total would keep the rounding error of a huge first cost.
        yield GreedyStep(place, gain, sum(segment_costs.values()))


def accept_in_turn(intervals: Iterable[Sequence[int]], locate: Callable[[int], int | None]) -> dict[int, int]:
    """Take a change from each interval in turn, unless it holds one already. Return their intervals' numbers.

    With the narrowest first, this is the recursion of narrowest-over-threshold in one pass. `locate(i)` gives
    interval i's change or None, and is asked only about intervals that are still whole.
    """
    places: list[int] = []
    source = {}
    for i, (start, stop) in enumerate(intervals):
        at = bisect.bisect_right(places, start)
        if (at == len(places) or places[at] >= stop) and (place := locate(i)) is not None:
            places.insert(at, place)
            source[place] = i
    return {place: source[place] for place in places}


def _narrowest(splits: Splits, order: Ints) -> Ints:
    """Return the intervals that `accept_in_turn` takes from `order`, in order of their changes."""
    intervals = zip(splits.starts[order].tolist(), splits.stops[order].tolist(), strict=True)
    return order[list(accept_in_turn(intervals, splits.places[order].tolist().__getitem__).values())]


def _narrowest_first(splits: Splits, min_size: int) -> Ints:
    """Order the intervals by width, but put last those whose split `min_size` holds back from an end.

    Such an interval sees a change in its margin, and would put it up to `min_size` rows off.
    """
    held = (splits.places == splits.starts + min_size) | (splits.places == splits.stops - min_size)
    return np.lexsort((-splits.gains, splits.stops - splits.starts, held & (min_size > 1)))


def narrowest_over(splits: Splits, min_size: int, threshold: float) -> Ints:
    """Return the changes of narrowest-over-threshold (Baranowski et al. 2019) at one threshold."""
    order = _narrowest_first(splits, min_size)
    return splits.places[_narrowest(splits, order[splits.gains[order] > threshold])]


def narrowest_path(splits: Splits, min_size: int) -> Iterator[Ints]:
    """Yield the changes of narrowest-over-threshold each time that a falling threshold alters them."""
    order = _narrowest_first(splits, min_size)
    rank = np.argsort(order)
    admitted = np.zeros(len(order), bool)
    chosen: Ints = np.empty(0, np.int64)
    places: list[int] = []
    for new in np.argsort(-splits.gains, kind="stable").tolist():
        admitted[rank[new]] = True
        inside = slice(
            bisect.bisect_right(places, splits.starts[new]), bisect.bisect_left(places, splits.stops[new])
        )
        if (rank[chosen[inside]] < rank[new]).any():
            continue  # A narrower interval has already put a change in this one.
        chosen = _narrowest(splits, order[admitted])
        places = splits.places[chosen].tolist()
        yield splits.places[chosen]


@kernel
def _fans(starts: Ints, stops: Ints, min_size: int) -> tuple[Ints, Ints]:
    """Return, for each interval, its left parts, itself, and its right parts, each growing."""
    total = 0
    for i in range(len(starts)):
        total += 2 * (stops[i] - starts[i] - 2 * min_size + 1) + 1
    lows, highs = np.empty(total, np.int64), np.empty(total, np.int64)
    at = 0
    for i in range(len(starts)):
        count = stops[i] - starts[i] - 2 * min_size + 1
        for k in range(count):
            lows[at + k], highs[at + k] = starts[i], starts[i] + min_size + k
            lows[at + count + 1 + k], highs[at + count + 1 + k] = stops[i] - min_size - k, stops[i]
        lows[at + count], highs[at + count] = starts[i], stops[i]
        at += 2 * count + 1
    return lows, highs


@kernel
def _pick(
    values: Floats, min_size: int, starts: Ints, stops: Ints, places: Ints, gains: Floats, costs: Floats
) -> None:
    at = 0
    for i in range(len(starts)):
        count = stops[i] - starts[i] - 2 * min_size + 1
        least, chosen = np.inf, 0
        for k in range(count):
            value = values[at + k] + values[at + 2 * count - k]
            if value < least:
                least, chosen = value, k
        costs[i] = values[at + count]
        places[i], gains[i] = starts[i] + min_size + chosen, costs[i] - least
        at += 2 * count + 1
