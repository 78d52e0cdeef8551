"""Places each change near two guesses at it, by unshrunk fits of its two whole segments.

On short segments a lasso's shrunken fits absorb misplaced rows, and its change points can be further off
than a grid's.
"""

import numpy as np

from cpstats.core.cost import Cost
from cpstats.core.typing import Floats

_LEAST_RADIUS = 8


class Polisher:
    """Moves each change to the median of its likelihood near its grid point and its refined place."""

    def __init__(self, cost: Cost, min_size: int, spacing: int) -> None:
        self._cost, self._min_size, self._radius = cost, min_size, max(spacing, _LEAST_RADIUS)
        self._known: dict[tuple[int, ...], int] = {}

    def polish(self, coarse: list[int], refined: list[int]) -> list[int]:
        """Return the new changes. They keep their order and `min_size`, as `refined` must."""
        if not refined:
            return []
        n, size = self._cost.n, self._min_size
        placed = [0]
        for rough, fine, next_rough, next_fine in zip(
            coarse, refined, [*coarse[1:], n], [*refined[1:], n], strict=True
        ):
            # The nearer guess at the next change keeps that segment's rows out.
            start, stop = placed[-1], max(min(next_rough, next_fine), fine + size)
            first = max(min(rough, fine) - self._radius, start + size)
            last = min(max(rough, fine) + self._radius, stop - size)
            if (key := (start, stop, first, last)) not in self._known:
                self._known[key] = self._median(*key)
            placed.append(self._known[key])
        return placed[1:]

    def _median(self, start: int, stop: int, first: int, last: int) -> int:
        return first + likelihood_median(self._cost.split_deviances(start, stop, first, last))


def likelihood_median(deviances: Floats) -> int:
    """Return the index that halves the total of exp(−deviance / 2)."""
    weights = np.cumsum(np.exp((deviances.min() - deviances) / 2))
    return int(np.searchsorted(weights, weights[-1] / 2))
