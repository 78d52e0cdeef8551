"""A last step for DCDP's regressions: place each change by unshrunk fits of its two whole segments.

On short segments the group lasso's shrunken fits absorb misplaced rows, and its change points can be
further off than the grid's. This step is not in the paper.
"""

import numpy as np

from cpstats._typing import Floats
from cpstats.costs.base import Cost
from cpstats.costs.lasso import LassoCost, universal_threshold
from cpstats.solvers.lasso import lasso
from cpstats.solvers.pseudo_rows import shrunk
from cpstats.solvers.running_subset import StepwiseFits, stepwise_fits

_LEAST_RADIUS = 8
# The lasso only screens here, so its threshold is this share of the universal one.
_SCREEN = 0.6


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
        cost = self._cost
        deviances: Floats
        if isinstance(cost, LassoCost):
            left = sparse_fits(cost.z[start:last], first - start).costs
            deviances = left + sparse_fits(cost.z[first:stop][::-1].copy(), stop - last).costs[::-1]
        else:
            deviances = cost.split_costs(start, stop, np.arange(first, last + 1))
        return first + likelihood_median(deviances)


def likelihood_median(deviances: Floats) -> int:
    """Return the index that halves the total of exp(−deviance / 2)."""
    weights = np.cumsum(np.exp((deviances.min() - deviances) / 2))
    return int(np.searchsorted(weights, weights[-1] / 2))


def sparse_fits(z: Floats, first: int) -> StepwiseFits:
    """Fit the first m rows by least squares on columns that the extended BIC picks, for m from `first`."""
    threshold = universal_threshold(z.shape[1] - 2)
    if len(head := shrunk(z[:first])) < first:
        z, first = np.concatenate([head, z[first:]]), len(head)
    stops = np.array([first, (first + len(z)) // 2, len(z)])
    used = lasso(z, 0 * stops, stops, np.array([_SCREEN * threshold]), details=True).coefficients != 0
    used[:, 0] = True
    pool = np.flatnonzero(used.any(axis=0))
    # A fit that reaches past the change is crowded with columns that only absorb the foreign rows.
    guess = min(used[1], used[0], key=np.count_nonzero)
    return stepwise_fits(z.take(np.append(pool, -1), axis=1), first, guess[pool], threshold**2)
