"""Chooses the number of changes by cross-validation on the odd and the even rows."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpstats.core.cost import Cost
from cpstats.core.typing import Floats, Ints
from cpstats.search.selection import SPARE_COUNTS, Path

_FIRST_VALIDATED = 10


@dataclass(frozen=True)
class Validation:
    """The count that odd/even validation chose, the least held-out loss of any count, and the fits made."""

    count: int
    loss: float
    n_fits: int


def half_size(cost: Cost, min_size: int) -> int:
    """Return the fewest rows in a segment of every second row."""
    size = max((min_size + 1) // 2, min(cost.least_size, min_size))
    if cost.n // 2 < 2 * size:
        raise ValueError(
            f"penalty='cv' splits the {cost.n} rows in two, and a half cannot hold two segments "
            f"of {size} rows. Use penalty='bic'."
        )
    return size


def cross_validate(
    cost: Cost,
    min_size: int,
    max_changes: int | None,
    searcher: Callable[[int, int], Callable[[int], tuple[Path, int]]],
) -> Validation:
    """Segment the odd rows and score the even rows, then the reverse.

    `searcher(parity, min_size)` prepares a search of one half: given a count, it returns the path that far
    and its fits so far.

    The choice is the smallest count within one standard error of the least loss.
    """
    if cost.n < 2 * min_size:
        return Validation(0, 0.0, 0)
    size = half_size(cost, min_size)
    searches = [searcher(parity, size) for parity in (0, 1)]
    odd, even = cost.half(0), cost.half(1)
    scorers = [HeldOut(odd, even), HeldOut(even, odd)]
    most = min(cost.n // min_size, cost.n // 2 // size) - 1
    reach = min(most, _FIRST_VALIDATED if max_changes is None else max_changes)
    while True:
        paths, fits = zip(*(search(reach) for search in searches), strict=True)
        counts = sorted(count for count in paths[0].keys() & paths[1].keys() if count <= reach)

        def losses(count: int, paths: tuple[Path, ...] = paths) -> Floats:
            return np.concatenate(
                [s.losses(path[count].changepoints) for s, path in zip(scorers, paths, strict=True)]
            )

        best = min(counts, key=lambda count: losses(count).sum())
        least = losses(best)
        count = next(k for k in counts if _is_within_error(losses(k) - least, least))
        if (
            max_changes is not None
            or reach == most
            or 2 * count <= reach
            or counts[-1] < reach - SPARE_COUNTS
        ):
            return Validation(count, float(least.sum()), sum(fits) + sum(s.n_fits for s in scorers))
        reach = min(most, 2 * reach)


def _is_within_error(excess: Floats, least: Floats) -> bool:
    size = np.abs(excess).max()
    if size <= 1e-12 * np.abs(least).max():
        return True
    return bool((excess / size).sum() <= (excess / size).std() * np.sqrt(len(excess)))


class HeldOut:
    """The losses of held-out rows under the models of a segmentation of the training rows."""

    def __init__(self, training: Cost, held_out: Cost) -> None:
        self._training, self._held_out = training, held_out
        self._known: dict[tuple[int, int], Floats] = {}

    @property
    def n_fits(self) -> int:
        return len(self._known)

    def losses(self, changepoints: Ints) -> Floats:
        segments = list(itertools.pairwise([0, *changepoints.tolist(), self._training.n]))
        for segment in segments:
            if segment not in self._known:
                self._known[segment] = self._held_out.losses(self._training.predictor(*segment), *segment)
        return np.concatenate([self._known[segment] for segment in segments])
