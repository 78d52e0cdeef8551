"""What a user asks of a search or of DCDP: the shortest segment, and a number of changes or a penalty."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from cpstats.core.cost import Cost
from cpstats.core.options import NonNegative
from cpstats.core.problem import PathStep

Penalty = NonNegative | Literal["bic", "cv"]
Path = dict[int, PathStep]

# A path goes this far beyond the count chosen, and at least this far, to show the elbow.
SPARE_COUNTS = 3
LEAST_PATH = 5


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
