"""How the searches and DCDP settle the number of changes: as asked, by a penalty, or by validation."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cpstats.core.cost import Cost
from cpstats.core.options import NonNegative
from cpstats.core.problem import PathStep
from cpstats.core.typing import Floats, Ints

Penalty = NonNegative | Literal["bic", "cv"]
Path = dict[int, PathStep]

# A path goes this far beyond the count chosen, and at least this far, to show the elbow.
SPARE_COUNTS = 3
LEAST_PATH = 5
_FIRST_VALIDATED = 10


@dataclass(frozen=True)
class Request:
    """What a search must return. Exactly one of `n_changes` and `price` is set, or neither for a path alone.

    `price` is the penalty as a number; `by_bic` says that it came from a criterion, not the user.
    """

    min_size: int
    n_changes: int | None = None
    price: float | None = None
    by_bic: bool = False
    max_changes: int | None = None

    def reach(self, count: int, n: int, spare: int = SPARE_COUNTS) -> int:
        """Return the last count of a path whose answer has `count` changes."""
        wanted = max(count + spare, LEAST_PATH) if self.max_changes is None else self.max_changes
        return min(wanted, n // self.min_size - 1)


def check_counts(n_changes: int | None, penalty: object, max_changes: int | None) -> None:
    """Refuse options on the number of changes that contradict each other."""
    if n_changes is not None and penalty is not None:
        raise ValueError("n_changes and penalty both set the number of changes: give only one of them.")
    if n_changes is not None and max_changes is not None and max_changes < n_changes:
        raise ValueError(
            f"n_changes={n_changes} is above max_changes={max_changes}: raise or drop max_changes."
        )


def resolve_size(cost: Cost, min_size: int | None, n_changes: int | None, notes: list[str]) -> int:
    """Return the fewest rows in a segment, or refuse a request that the series is too short for."""
    n, segments = cost.n, (n_changes or 0) + 1
    if min_size is None:
        min_size = cost.default_size
        if min_size * segments > n:
            min_size = max(n // segments, cost.least_size) if n_changes else n
            notes.append(f"min_size was lowered from its default of {cost.default_size} to fit {n} rows.")
    if min_size * segments > n:
        asked = f"n_changes={n_changes} with min_size={min_size}" if n_changes else f"min_size={min_size}"
        raise ValueError(
            f"{asked} needs at least {min_size * segments} rows, but there are {n}. "
            f"Lower {'n_changes or ' if n_changes else ''}min_size."
        )
    if n < 2 * min_size and n_changes is None:
        notes.append(f"{n} rows cannot hold two segments of min_size={min_size}, so no change was sought.")
    return min_size


def make_request(
    cost: Cost, min_size: int, n_changes: int | None, penalty: float | str | None, max_changes: int | None
) -> Request:
    """Turn the options, other than `penalty="cv"`, into a request."""
    if n_changes is not None:
        return Request(min_size, n_changes, max_changes=max_changes)
    if isinstance(penalty, int | float):
        return Request(min_size, price=float(penalty), max_changes=max_changes)
    return Request(min_size, price=cost.bic(min_size), by_bic=True, max_changes=max_changes)


def cheapest(path: Mapping[int, PathStep], price: float) -> int:
    """Return the count that minimises cost + price · count; the smallest, in a tie."""
    return min(sorted(path), key=lambda count: path[count].cost + price * count)


def request_settings(request: Request, penalty: float | str | None, count: int) -> dict[str, Any]:
    """Return the settings that say how the count was reached."""
    settings: dict[str, Any] = {"min_size": request.min_size}
    if penalty == "cv":
        settings["penalty"] = "cv"
    elif request.price is None:
        settings["n_changes"] = count
    else:
        settings["penalty"] = request.price
    if request.max_changes is not None:
        settings["max_changes"] = request.max_changes
    return settings


def request_notes(request: Request, penalty: float | str | None, count: int) -> list[str]:
    """Return the sentences that say how the count was reached."""
    notes = []
    if penalty == "cv":
        notes.append("The number of changes was chosen by validating odd rows against even rows.")
    elif request.by_bic:
        rule = "Schwarz's criterion" if penalty == "schwarz" else "BIC"
        notes.append(
            f"The number of changes was chosen by {rule}, at a penalty of {request.price:.4g} for each."
        )
    if count == request.max_changes and (penalty == "cv" or request.price is not None):
        notes.append(f"The answer is at max_changes={count}: there may be more changes.")
    return notes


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
