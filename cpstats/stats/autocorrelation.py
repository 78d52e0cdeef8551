"""Estimates of the autocorrelation of noise, and the sums behind Nyblom's statistic."""

from functools import reduce

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.threads import blocks, in_parts
from cpstats.core.typing import Floats, Ints


def autocorrelation(y: Floats) -> tuple[float, float]:
    """Return the columns' average AR(1) coefficient and its z-score.

    Rows two apart differ √(1 + φ) times as much as adjacent ones. Changes of level, which touch few
    differences and are clipped, hardly affect that ratio.
    """
    if len(y) < 12:
        return 0.0, 0.0
    far, near = np.abs(y[2:] - y[:-2]), (np.abs(y[2:] - y[1:-1]) + np.abs(y[1:-1] - y[:-2])) / 2
    limit = 4 * np.median(near, axis=0)
    if not (limit > 0).any():
        return 0.0, 0.0
    steps = np.abs(np.diff(y, axis=0))
    far, steps = (np.minimum(values[:, limit > 0] / limit[limit > 0], 1.0) for values in (far, steps))
    near = (steps[1:] + steps[:-1]) / 2
    excess = ((far - near) / near.mean(axis=0)).mean(axis=1)
    error = excess.std() / np.sqrt(len(excess))
    return float((1 + excess.mean()) ** 2 - 1), float(excess.mean() / max(error, 1e-12))


def autocovariances(centred: Floats, order: int) -> Floats:
    """Return columns × lags 0 to `order`: the sums of lagged products, over the number of rows."""
    n = len(centred)
    return (
        np.array([np.einsum("ij,ij->j", centred[lag:], centred[: n - lag]) for lag in range(order + 1)]).T / n
    )


def yule_walker(covariances: Floats) -> tuple[Floats, float]:
    """Return the coefficients and the innovation variance of the autoregression with these lags 0 to p."""
    lags = np.arange(len(covariances) - 1)
    coef = np.linalg.lstsq(covariances[np.abs(lags - lags[:, None])], covariances[1:], rcond=None)[0]
    return coef, float(covariances[0] - coef @ covariances[1:])


@vector_kernel
def _add_bridge_squares(sums: Floats, bounds: Ints, first: int, last: int, out: Floats) -> None:
    for k in range(len(bounds) - 1):
        start, stop = bounds[k], bounds[k + 1]
        for t in range(max(start + 1, first), min(stop, last)):
            share = (t - start) / (stop - start)
            for j in range(len(out)):
                out[j] += (sums[t, j] - sums[start, j] - share * (sums[stop, j] - sums[start, j])) ** 2


def bridge_squares(sums: Floats, bounds: Ints) -> Floats:
    """Return each column's Σ of squared running sums of the residuals about each segment's mean."""

    def part(first: int, last: int) -> Floats:
        out = np.zeros(sums.shape[1])
        _add_bridge_squares(sums, bounds, first, last, out)
        return out

    return reduce(np.add, in_parts(part, blocks(*sums.shape)))
