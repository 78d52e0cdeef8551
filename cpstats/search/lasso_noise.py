"""A second estimate of a sparse regression's noise, from the segments of a quick first search."""

import itertools

import numpy as np

from cpstats.costs.lasso import LassoCost, sparse_fits
from cpstats.search.dynamic import optimal_segmentations
from cpstats.search.nearby import Polisher

_GRID = 16
# In a longer series the first estimate has long windows to go by, and needs no second.
_LONGEST = 4000
# The first estimate is seldom off by more. A larger gap means that the quick search missed changes.
_MOST_CORRECTION = 2.0


def settle_noise(cost: LassoCost) -> LassoCost:
    """Return the cost with its `scale` corrected, if that was estimated.

    The first estimate comes from windows placed blindly. In a short series most of them hold a change.
    """
    n, size = cost.n, cost.default_size
    if not cost.noise_is_estimated or not 2 * size <= n <= _LONGEST:
        return cost
    points = np.unique(np.arange(_GRID + 1) * n // _GRID)
    found = optimal_segmentations(cost.on_grid(points), size, penalty=cost.bic(size) / 2, points=points)
    assert found.penalised is not None
    rough = found.penalised.changepoints.tolist()
    bounds = [0, *Polisher(cost, size, n // _GRID).polish(rough, rough), n]
    squares, freedom = np.zeros((2, len(bounds) - 1))
    for i, (start, stop) in enumerate(itertools.pairwise(bounds)):
        rows = cost.z[start + (start > 0) : stop - (stop < n)]
        fits = sparse_fits(rows, len(rows))
        squares[i], freedom[i] = fits.rss[0], len(rows) - cost.z[0, 0] - 1.3 * fits.used[0]
    # A short segment cannot tell its columns from chance, and one that still holds a change stands out.
    usable = freedom >= 1.5 * size
    if not usable.any():
        return cost
    squares, freedom = squares[usable], freedom[usable]
    variances, spread = squares / freedom, np.sqrt(2 / freedom)
    quiet = variances * np.exp(-2 * spread) <= (variances * np.exp(2.5 * spread)).min()
    factor = squares[quiet].sum() / freedom[quiet].sum()
    return cost.rescaled(float(np.clip(factor, 1 / _MOST_CORRECTION, _MOST_CORRECTION)))
