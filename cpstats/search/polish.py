"""An optional last step of any search: place each change afresh between its neighbours, without relief."""

import functools
import itertools

import numpy as np

from cpstats.core.cost import Cost, SegmentCosts
from cpstats.core.problem import PathStep
from cpstats.costs.least_squares import LeastSquaresCost
from cpstats.search.nearby import Polisher, likelihood_median
from cpstats.search.selection import Path

_PASSES = 2
# Least squares takes over from the lasso where every segment has this many rows for each chosen column.
_ROWS_PER_COLUMN = 5


def polish_path(cost: Cost, path: Path, min_size: int) -> Path:
    """Move each change to the median of its likelihood, which errs less than the mode of so rough a curve.

    A user's loss is not known to be a likelihood, so there the change moves to the least cost.
    """
    placer = _LassoPlacer(cost, min_size) if cost.selects_columns else _Placer(cost, min_size)
    segments = SegmentCosts(cost)
    placed = {count: placer.place(step.changepoints.tolist()) for count, step in path.items()}
    return {
        k: PathStep(np.array(changes, np.int64), segments.total(changes)) for k, changes in placed.items()
    }


class _Placer:
    def __init__(self, cost: Cost, min_size: int) -> None:
        self._cost, self._min_size = cost, min_size
        self._segments = SegmentCosts(cost)
        self._known: dict[tuple[int, int], tuple[int, float]] = {}

    def place(self, changes: list[int]) -> list[int]:
        bounds = [0, *changes, self._cost.n]
        for _, k in itertools.product(range(_PASSES), range(1, len(bounds) - 1)):
            bounds[k] = self._split(bounds[k - 1], bounds[k + 1])[0]
        return bounds[1:-1]

    def exchange(self, changes: list[int]) -> list[int]:
        """Split the segment that gains most, then drop the least useful change, which may be the new one."""
        segments = [
            s for s in itertools.pairwise([0, *changes, self._cost.n]) if s[1] - s[0] >= 2 * self._min_size
        ]
        if not segments:
            return changes
        gains = np.array(self._segments.of(segments)) - [self._split(*segment)[1] for segment in segments]
        more = self.place(sorted([*changes, self._split(*segments[int(np.argmax(gains))])[0]]))
        del more[self._segments.least_useful(more)]
        return min(changes, self.place(more), key=self._segments.total)

    def _split(self, start: int, stop: int) -> tuple[int, float]:
        """Return where to split these rows, and their least cost in two parts."""
        if (start, stop) not in self._known:
            splits = np.arange(start + self._min_size, stop - self._min_size + 1)
            deviances = self._cost.split_costs(start, stop, splits)
            best = np.argmin(deviances) if self._cost.is_users else likelihood_median(deviances)
            self._known[start, stop] = int(splits[best]), float(deviances.min())
        return self._known[start, stop]


class _LassoPlacer:
    """Places changes by least squares on the columns that the lasso uses in any segment.

    Columns that come and go by chance make the lasso's own cost too rough to place a weak change, and can
    even buy a false one, which an exchange then removes.
    """

    def __init__(self, cost: Cost, min_size: int) -> None:
        self._cost, self._min_size = cost, min_size
        self._nearby = Polisher(cost, min_size, 0)
        self._support = functools.cache(lambda start, stop: np.flatnonzero(cost.fit(start, stop)).tolist())
        self._placer = functools.lru_cache(maxsize=2)(self._least_squares)

    def _least_squares(self, columns: tuple[int, ...]) -> _Placer:
        cost = LeastSquaresCost.of_rows(self._cost.z.take([*columns, -1], axis=1))
        return _Placer(cost, max(self._min_size, 2 * (len(columns) - 1)))

    def place(self, changes: list[int]) -> list[int]:
        if not changes:
            return changes
        bounds = [0, *changes, self._cost.n]
        columns = tuple(sorted({0}.union(*itertools.starmap(self._support, itertools.pairwise(bounds)))))
        if np.diff(bounds).min() < _ROWS_PER_COLUMN * (len(columns) - 1):
            return self._nearby.polish(changes, changes)
        placer = self._placer(columns)
        return placer.exchange(placer.place(changes))
