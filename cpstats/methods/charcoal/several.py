"""Several changes by sketching runs of rows: Gao and Wang's Algorithm 3 and Section 4.4.

Random intervals propose changes, narrowest first. Each is then tested between its neighbours, and
located again twice: between the midpoints to its neighbours, and between the neighbours themselves.
"""

import bisect
import math
from collections.abc import Callable

import numpy as np

from cpstats.core.parallel import with_progress
from cpstats.core.problem import Problem
from cpstats.core.typing import Floats, Ints
from cpstats.methods.charcoal.screen import SAFE_SHARE, Screen
from cpstats.methods.charcoal.single import candidates, soft_norms, strength
from cpstats.methods.charcoal.sketch import Sketch, sketch_of
from cpstats.search.binary import accept_in_turn

Locator = Callable[[Sketch, range], int]
Span = tuple[int, int]


class Windows:
    """Tests and locates a change within any run of rows of one regression."""

    def __init__(
        self,
        problem: Problem,
        whole: Sketch,
        scale: float | None,
        cutoff: float,
        burn_in: float,
        min_size: int,
        halved: bool = False,
    ) -> None:
        self.problem, self.whole, self.scale = problem, whole, scale
        self.cutoff, self.burn_in, self.min_size = cutoff, burn_in, min_size
        self.n, self.rank = whole.n, whole.n - whole.dof
        # A run of rows can be sketched if it, or each half that Theorem 5 takes, has more rows than the rank.
        self.too_few = 2 * max(self.rank, 1) + 1 if halved else self.rank
        self._strengths: dict[Span, float] = {}
        self._scores: dict[tuple[int, int, int], Floats] = {}
        self._screen = Screen(whole)
        # A sketch is several times the size of its rows, so only the latest is kept.
        self._latest: dict[Span, Sketch] = {}

    def sketch(self, start: int, stop: int) -> Sketch:
        if (start, stop) == (0, self.n):
            return self.whole
        if (start, stop) not in self._latest:
            self._latest.clear()
            x, y = self.problem.design[start:stop], self.problem.y[start:stop, 0]
            self._latest[start, stop] = sketch_of(x, y, self.problem.intercept, self.scale)
        return self._latest[start, stop]

    def splits(self, start: int, stop: int) -> range:
        """Return where a change may lie, counted from `start`: nowhere, if the rows are too few to sketch."""
        rows = stop - start
        return candidates(rows, self.burn_in, self.min_size) if rows > self.too_few else range(0)

    def strength(self, start: int, stop: int) -> float:
        if (start, stop) not in self._strengths:
            splits = self.splits(start, stop)
            found = strength(self.sketch(start, stop), splits, self.cutoff) if splits else 0.0
            self._strengths[start, stop] = found
        return self._strengths[start, stop]

    def scores(self, start: int, stop: int, at: int) -> Floats:
        """Return Q over the noise level at the row `at`."""
        if (start, stop, at) not in self._scores:
            found = None if (start, stop) == (0, self.n) else self._screen.scores(start, stop, at)
            if found is None:
                sketch, t = self.sketch(start, stop), at - start
                found = (sketch.residual[:t] @ sketch.x[:t]) * sketch.weights[t - 1]
            self._scores[start, stop, at] = found
        return self._scores[start, stop, at]

    def least_strength(self, start: int, stop: int, at: int) -> float:
        """Return a lower bound on `strength`, which is close if the change is near the row `at`."""
        if (start, stop) in self._strengths:
            return self._strengths[start, stop]
        if at - start not in self.splits(start, stop):
            return 0.0
        return SAFE_SHARE * float(soft_norms(self.scores(start, stop, at)[None], self.cutoff)[0])

    def exceeds(self, start: int, stop: int, threshold: float, at: int | None = None) -> bool:
        """Say whether `strength` is above `threshold`, by a bound if one will do. A change may be `at`."""
        if at is not None and self.least_strength(start, stop, at) > threshold:
            return True
        is_open = (start, stop) not in self._strengths and (start, stop) not in self._latest
        splits = self.splits(start, stop)
        if splits and is_open and self._screen.is_quiet(start, stop, splits, self.cutoff, threshold):
            return False
        return self.strength(start, stop) > threshold

    def locate(self, start: int, stop: int, locator: Locator) -> int:
        return start + locator(self.sketch(start, stop), self.splits(start, stop))

    def segments(self, changes: list[int]) -> list[Span]:
        return list(zip([0, *changes], [*changes, self.n], strict=True))

    def surroundings(self, changes: list[int]) -> list[Span]:
        """Return, for each change, the rows between its neighbours."""
        edges = [0, *changes, self.n]
        return list(zip(edges[:-2], edges[2:], strict=True))


def trimmed_rows(trim: float, n: int) -> int:
    """Return the paper's nϖ as a whole number of rows."""
    return math.floor(trim * n + 1e-9)


def narrowest_over_threshold(
    windows: Windows,
    intervals: Ints,
    threshold: float,
    locator: Locator,
    progress: bool | None = False,
    trim: float = 0.0,
) -> list[int]:
    """Return Algorithm 3's changes, from intervals that come narrowest first.

    An interval is tested without `trim`·n rows at each end, and its change is located on all of it.
    """
    spans, cut = intervals.tolist(), trimmed_rows(trim, windows.n)

    def is_significant(start: int, stop: int) -> bool:
        return bool(windows.splits(start, stop)) and windows.exceeds(start + cut, stop - cut, threshold)

    def locate(i: int) -> int | None:
        start, stop = spans[i]
        return windows.locate(start, stop, locator) if is_significant(start, stop) else None

    changes = list(accept_in_turn(with_progress(spans, "intervals", progress), locate))
    # Where p is a large share of n few random intervals can be sketched, so each segment is tried too.
    while significant := [span for span in windows.segments(changes) if is_significant(*span)]:
        changes = sorted(changes + [windows.locate(*span, locator) for span in significant])
    return changes


def weakest(windows: Windows, changes: list[int]) -> int:
    """Return the index of the change with the least evidence between its neighbours."""
    if len(changes) == 1:
        return 0
    spans = windows.surroundings(changes)
    bounds = [windows.least_strength(*span, at) for span, at in zip(spans, changes, strict=True)]
    first, second = np.argsort(bounds, kind="stable")[:2].tolist()
    start, stop = spans[first]
    if bounds[second] > 0 and not windows.exceeds(start, stop, SAFE_SHARE * bounds[second]):
        return int(first)
    rivals = [k for k, bound in enumerate(bounds) if bound <= windows.strength(start, stop)]
    return min(rivals, key=lambda k: windows.strength(*spans[k]))


def prune(windows: Windows, changes: list[int], threshold: float) -> list[int]:
    """Drop changes, weakest first, until each is significant between its neighbours."""
    changes = list(changes)
    while not all(
        windows.exceeds(start, stop, threshold, at)
        for (start, stop), at in zip(windows.surroundings(changes), changes, strict=True)
    ):
        del changes[weakest(windows, changes)]
    return changes


def resize(windows: Windows, changes: list[int], count: int, locator: Locator) -> list[int]:
    """Drop the weakest changes, or split the segments with most evidence, until there are `count`."""
    changes = list(changes)
    while len(changes) > count:
        del changes[weakest(windows, changes)]
    while len(changes) < count:
        open_segments = [span for span in windows.segments(changes) if windows.splits(*span)]
        if not open_segments:
            raise ValueError(
                f"charcoal could place only {len(changes)} of n_changes={count} in {windows.n} rows: it "
                f"splits only a segment with more than {windows.too_few} rows, for the design's rank, and "
                f'room for min_size={windows.min_size} on each side. Ask for fewer, or use method="dcdp".'
            )
        if len(open_segments) > 1:
            open_segments.sort(key=lambda span: (windows.strength(*span), span[1] - span[0]))
        bisect.insort(changes, windows.locate(*open_segments[-1], locator))
    return changes


def _relocate(
    windows: Windows, changes: list[int], spans: list[Span], threshold: float, locator: Locator
) -> list[int]:
    """Locate each change again within its span, unless the span shows no change or no longer holds it."""
    edges = [0, *changes, windows.n]
    for k, (start, stop) in enumerate(spans, 1):
        splits = windows.splits(start, stop)
        low = max(splits.start, edges[k - 1] + windows.min_size - start)
        high = min(splits.stop, edges[k + 1] - windows.min_size - start + 1)
        if low <= edges[k] - start < high and windows.exceeds(start, stop, threshold, edges[k]):
            edges[k] = start + locator(windows.sketch(start, stop), range(low, high))
    return edges[1:-1]


def refine_locations(windows: Windows, changes: list[int], threshold: float, locator: Locator) -> list[int]:
    """Apply the midpoint refinement, then the one that reaches almost to each neighbour."""
    spans = windows.surroundings(changes)
    halves = [((start + at) // 2, (at + stop) // 2) for at, (start, stop) in zip(changes, spans, strict=True)]
    changes = _relocate(windows, changes, halves, threshold, locator)
    # The margin keeps out a misplaced neighbour's rows; the ends of the data need none.
    margin = math.floor(windows.burn_in * windows.n)
    wide = [
        (
            start + min(margin, (at - start) // 2) if start > 0 else 0,
            stop - min(margin, (stop - at) // 2) if stop < windows.n else stop,
        )
        for at, (start, stop) in zip(changes, windows.surroundings(changes), strict=True)
    ]
    return _relocate(windows, changes, wide, threshold, locator)


def _merge_a_pair(windows: Windows, changes: list[int], threshold: float, locator: Locator) -> list[int]:
    """Replace two close changes by one, if that leaves no change on either side of it.

    Two candidates that straddle one change both pass the pruning, since each has it within its window.
    """
    edges = [0, *changes, windows.n]
    close = max(windows.rank, 2 * windows.burn_in * windows.n)
    for k in range(len(changes) - 1):
        start, first, second, stop = edges[k : k + 4]
        if second - first <= close and windows.splits(start, stop):
            at = windows.locate(start, stop, locator)
            sides = [(start, at), (at, stop)]
            if all(windows.splits(a, b) and not windows.exceeds(a, b, threshold) for a, b in sides):
                return [*changes[:k], at, *changes[k + 2 :]]
    return changes


def settle(windows: Windows, changes: list[int], threshold: float, locator: Locator | None) -> list[int]:
    """Prune and refine, and again for as long as that removes a change."""
    changes = prune(windows, changes, threshold)
    while locator is not None:
        refined = refine_locations(windows, changes, threshold, locator)
        changes = _merge_a_pair(windows, prune(windows, refined, threshold), threshold, locator)
        if changes == refined:
            break
    return changes
