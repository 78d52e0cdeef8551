"""A pilot segmentation that tells changes from memory, by the BIC of steps plus autoregressive noise.

Real changes that are too small to report would otherwise pass for memory, and hide the larger ones.
"""

import numpy as np

from cpstats.auto.evidence import weakest
from cpstats.core.typing import Floats, Ints
from cpstats.stats.autocorrelation import autocovariances, yule_walker
from cpstats.stats.standardise import about_means

_MOST_LAGS = 8
# In a short series a step easily passes for less memory, so its price is raised by this over n.
_FEW_ROWS = 600


def _deviance(resid: Floats) -> float:
    """Return n·Σ log(innovation variance) over the columns, from Yule-Walker autoregressions."""
    n = len(resid)
    covariances = autocovariances(resid, min(_MOST_LAGS, max(n // 20, 1)))
    covariances[:, 0] += 1e-12
    return n * float(np.log([yule_walker(column)[1] for column in covariances]).sum())


def pilot_bounds(y: Floats, bounds: Ints) -> Ints:
    """Return the subset of `bounds` with the least BIC, as the smallest jumps are dropped in turn."""
    (n, q), best, chosen = y.shape, np.inf, bounds
    while True:
        count, sizes = len(bounds) - 2, np.diff(bounds)
        value = _deviance(about_means(y, bounds)) + count * (
            3 + (q + 1) * np.log(n / (count + 1)) + _FEW_ROWS / n
        )
        if value < best:
            best, chosen = value, bounds
        if count == 0:
            return chosen
        jumps = np.diff(np.add.reduceat(y, bounds[:-1]) / sizes[:, None], axis=0)
        gains = (jumps**2).sum(axis=1) * sizes[:-1] * sizes[1:] / (sizes[:-1] + sizes[1:])
        bounds = np.delete(bounds, weakest(-gains, -np.inf, max(1, count // 4)) + 1)
