"""The first candidates in a regression on many columns, from a search over lasso fits."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cpstats.auto.regression.stretch import Stretch
from cpstats.core.typing import Floats, Ints
from cpstats.costs.lasso import LassoCost, universal_threshold
from cpstats.search.dynamic import optimal_segmentations
from cpstats.search.nearby import Polisher

_GRID = 32


def by_lasso(
    y: Floats, x: Floats, intercept: int | None, min_size: int, stretch: Callable[[int, int], Stretch]
) -> Ints:
    """Run DCDP's divide step on lasso fits, and settle the count by an extended BIC of sparse refits."""
    n, price = len(y), 2 * np.log(x.shape[1])
    points = np.unique(np.linspace(0, n, max(_GRID, int(np.sqrt(n))) + 1).astype(np.int64))
    cost = LassoCost(y, x, intercept, l1=universal_threshold(x.shape[1]))
    path = optimal_segmentations(
        cost.on_grid(points), min_size, max_changes=len(points) // 2, points=points
    ).path
    best, chosen, floor = np.inf, 0, stretch(0, n).floor
    for count in sorted(path):
        if count > max(chosen + 2 + chosen // 4, 4):
            break
        parts = [stretch(a, b) for a, b in pairwise([0, *path[count].changepoints, n])]
        rss, used = sum(part.rss for part in parts), sum(len(part.support) for part in parts)
        value = n * np.log(max(rss, floor) / max(n - used, 1)) + price * used / 2 + 2 * np.log(n) * count
        if value < best:
            best, chosen = value, count
    coarse = path[chosen].changepoints.tolist()
    return np.array(
        Polisher(cost, min_size, int(np.diff(points).max())).polish(coarse, coarse), dtype=np.int64
    )
