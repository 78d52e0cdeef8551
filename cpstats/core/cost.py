"""The two contracts of a cost: a batch of intervals at once, and one fit followed by row losses."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from cpstats.core.problem import with_ends
from cpstats.core.typing import Floats, Ints

# Arithmetic steps in one call of a kernel: a fraction of a second, after which Ctrl-C is seen.
SLICE_WORK = 5e8


def bic_penalty(parameters: float, n: int) -> float:
    """Return the price of a change that frees `parameters` values, for a cost on the deviance scale.

    This is the modified BIC, (d + 2) log n, in which the location counts twice. For large d it would
    hide plain changes, so it is capped by a level that χ²(d) passes with probability below n^-1.5.
    """
    log_n = math.log(max(n, 2))
    bound = parameters + 2 * math.sqrt(1.5 * parameters * log_n) + 3 * log_n
    return min((parameters + 2) * log_n, bound)


class Cost(ABC):
    """How badly one model fits the rows `start:stop`: the sum of their losses under their own fit.

    Attributes
    ----------
    z : the rows, in whatever standardised form the cost works on.
    work : rough arithmetic steps for one more interval of a fan (see `costs`).
    default_size, least_size : the default `min_size`, and the fewest rows that it may be lowered to.
    settings : the resolved options that define the cost.
    n_fits : the models fitted so far; None for a cost that has a closed form.
    selects_columns : whether each fit chooses among the columns of `z` = [intercept | X | y].
    is_users : whether it calls a user's functions. It then shows its own progress, its fits are dear, and
        it is not known to be a likelihood.
    """

    name: str
    z: Floats
    work: float
    default_size: int
    least_size: int = 1
    settings: dict[str, Any]
    notes: tuple[str, ...] = ()
    n_fits: int | None = None
    selects_columns: bool = False
    is_users: bool = False

    # Set on a copy made by `on_grid`: the grid, and the row of `z` at which each of its blocks begins.
    _grid: tuple[Ints, Ints] | None = None

    @property
    def n(self) -> int:
        return len(self.z) if self._grid is None else int(self._grid[0][-1])

    def costs(self, starts: Ints, stops: Ints) -> Floats:
        """Return the cost of each interval.

        Any order is right. It is fastest in fans, where each interval holds the one before it: only
        the new rows are then read, and no sum is ever subtracted from another.
        """
        starts, stops = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(stops, np.int64)
        sizes = stops - starts
        work = self.work
        if self._grid is not None:
            points, rows = self._grid
            starts, stops = rows[np.searchsorted(points, starts)], rows[np.searchsorted(points, stops)]
            work *= len(self.z) / (len(points) - 1)
        out = np.empty(len(starts))
        step = max(1, int(SLICE_WORK / work))
        for first in range(0, len(out), step):
            part = slice(first, first + step)
            self._fill(starts[part], stops[part], sizes[part], out[part])
        return out

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        """Write the costs of rows `starts:stops` of `z`, which stand for `sizes` rows of the data.

        This fits each interval afresh. A cost overrides it with a kernel that shares the work.
        """
        for i, (start, stop) in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
            out[i] = self.losses(self.fit(start, stop), start, stop).sum()

    @abstractmethod
    def fit(self, start: int, stop: int) -> Any:
        """Return the model of these rows."""

    @abstractmethod
    def losses(self, model: Any, start: int, stop: int) -> Floats:
        """Return the loss of each of these rows under `model`, which other rows may have given."""

    def predictor(self, start: int, stop: int) -> Any:
        """Return the model that validation scores on held-out rows."""
        return self.fit(start, stop)

    @abstractmethod
    def bic(self, min_size: int) -> float:
        """Return the price of a change under `penalty="bic"`."""

    def can_prune(self, min_size: int) -> bool:
        """Say whether splitting a segment never raises its cost, which PELT's pruning needs."""
        return False

    def as_one_mean(self) -> Floats | None:
        """Return the series, if the cost is its plain sum of squares about a mean: that prunes best."""
        return None

    def running_losses(self, fitted: Ints, served: Ints) -> Floats:
        """Fit each (start, stop) of `fitted`; return `outward_sums` over that row of `served`, end to end."""
        pairs = zip(fitted.tolist(), served.tolist(), strict=True)
        return np.concatenate([self._outward_sums(own, wider) for own, wider in pairs])

    def _outward_sums(self, own: list[int], wider: list[int]) -> Floats:
        losses = self.losses(self.fit(*own), *wider)
        return outward_sums(losses, own[0] - wider[0], own[1] - wider[0])

    def half(self, parity: int) -> Self:
        """Return the same cost on every second row. The two halves are equally long."""
        return self.take(np.arange(parity, self.n - self.n % 2, 2))

    def take(self, rows: Ints) -> Self:
        """Return the same cost on some of its rows."""
        other = copy.copy(self)
        other.z = np.ascontiguousarray(self.z[rows])
        other.n_fits = None if self.n_fits is None else 0
        return other

    def on_grid(self, points: Ints) -> "Cost":
        """Return a cost that is quicker, and only valid, for intervals that end on `points` (0 to n)."""
        return self

    def _with_blocks(self, points: Ints, z: Floats, rows: Ints) -> Self:
        other = copy.copy(self)
        other.z, other._grid = z, (points, rows)
        other.n_fits = None if self.n_fits is None else 0
        return other

    def split_costs(self, start: int, stop: int, splits: Ints) -> Floats:
        """Return the cost of `start:stop` in two parts, for each of the rising `splits`."""
        count = len(splits)
        starts, stops = (
            np.append(np.full(count, start), splits[::-1]),
            np.append(splits, np.full(count, stop)),
        )
        values = self.costs(starts, stops)
        return values[:count] + values[: count - 1 : -1]

    def split_deviances(self, start: int, stop: int, first: int, last: int) -> Floats:
        """Return −2 log-likelihood of each split of `start:stop` from `first` to `last`, unshrunk."""
        return self.split_costs(start, stop, np.arange(first, last + 1))

    def total(self, changepoints: Ints) -> float:
        """Return the cost of a whole segmentation."""
        bounds = with_ends(changepoints, self.n)
        return float(self.costs(bounds[:-1], bounds[1:]).sum())


def outward_sums(losses: Floats, start: int, stop: int) -> Floats:
    """Return the sums of `losses[s:start]` for each s ≤ start, then of `losses[start:e]` for e ≥ stop."""
    before = np.cumsum(losses[:start][::-1])[::-1]
    return np.concatenate([before, [0.0], np.cumsum(losses[start:])[stop - start - 1 :]])


class SegmentCosts:
    """The costs of the segments of many similar segmentations, each computed once."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost
        self._known: dict[tuple[int, int], float] = {}

    def of(self, segments: list[tuple[int, int]]) -> list[float]:
        if new := sorted(set(segments).difference(self._known)):
            starts, stops = np.array(new).T
            self._known.update(zip(new, self._cost.costs(starts, stops).tolist(), strict=True))
        return [self._known[segment] for segment in segments]

    def total(self, changepoints: list[int]) -> float:
        return sum(self.of(list(zip([0, *changepoints], [*changepoints, self._cost.n], strict=True))))

    def least_useful(self, changepoints: list[int]) -> int:
        """Return the index of the change whose removal raises the cost least."""
        bounds = [0, *changepoints, self._cost.n]
        apart = np.array(self.of([(bounds[i], bounds[i + 1]) for i in range(len(bounds) - 1)]))
        merged = np.array(self.of([(bounds[i], bounds[i + 2]) for i in range(len(bounds) - 2)]))
        return int(np.argmin(merged - apart[:-1] - apart[1:]))
