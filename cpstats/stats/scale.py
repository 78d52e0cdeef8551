"""Estimates the noise level of independent rows without knowing where the changes are."""

from functools import reduce

import numpy as np

from cpstats.core.compile import kernel
from cpstats.core.threads import blocks, in_parts
from cpstats.core.typing import Floats
from cpstats.stats.standardise import magnitudes

_MEDIAN_OF_ABS_NORMAL = 0.6744897501960817
# The pilot only says which differences are jumps. It takes so many rows, and fewer of many columns.
_PILOT_ROWS, _FEWEST_PILOT_ROWS, _MANY_COLUMNS = 2000, 250, 50
_EPSILON = float(np.finfo(float).eps)
# The square of a smaller difference would underflow.
_LEAST_STEP = 1e-120
_MOST_BLOCKS = 128


def median(values: Floats) -> Floats:
    """Return `np.median` down the rows of values without NaN, at a fraction of its cost for a short array."""
    n, ordered = len(values), np.sort(values, axis=0)
    return np.asarray((ordered[(n - 1) // 2] + ordered[n // 2]) / 2)


@kernel
def _add_small_steps(y: Floats, unit: Floats, limit: Floats, squares: Floats, counts: Floats) -> None:
    for t in range(len(y) - 1):
        now, before = y[t + 1], y[t]
        for j in range(len(unit)):
            step = now[j] / unit[j] - before[j] / unit[j]
            small = abs(step) <= limit[j]
            squares[j] += step * step * small
            counts[j] += small


def difference_deviation(y: Floats, has_outliers: bool = False) -> Floats:
    """Return each column's noise standard deviation from its first differences; 0 if it is constant.

    It is their root mean square over √2, without those beyond five robust deviations, which are jumps.
    With `has_outliers`, a few huge values will be set aside, so their rounding errors set no floor.
    """
    n, q = y.shape
    if n < 2:
        return np.zeros(q)
    unit = magnitudes(y)
    stride = max(1, (n - 1) // (_PILOT_ROWS if q < _MANY_COLUMNS else _FEWEST_PILOT_ROWS))

    def lower_median(first: int, last: int) -> Floats:
        own, size = y[:, first:last], unit[first:last]
        steps = own[1::stride] / size
        steps -= own[:-1:stride] / size
        pilot = np.abs(steps, out=steps).T.copy()
        pilot.partition(middle := (pilot.shape[1] - 1) // 2)
        return pilot[:, middle].copy()

    typical = np.concatenate(in_parts(lower_median, blocks(q, 32 * (n // stride))))
    # Where most differences are zero or rounding, as in rare counts, the median says nothing.
    tied = typical <= 8 * _EPSILON
    # Beside a fill value such as 1e30 all else looks like rounding, so the usual size of the values decides.
    for column in np.flatnonzero(tied & (typical > 0) & has_outliers):
        usual = np.quantile(np.abs(y[::stride, column]), 0.9, method="lower") / unit[column]
        tied[column] = not typical[column] > max(8 * _EPSILON * usual, _LEAST_STEP)
    limit = np.where(tied, np.inf, 5 * typical / _MEDIAN_OF_ABS_NORMAL)

    def sums(first: int, last: int) -> Floats:
        out = np.zeros((2, q))
        _add_small_steps(np.ascontiguousarray(y[first : last + 1]), unit, limit, out[0], out[1])
        return out

    squares, kept = reduce(np.add, in_parts(sums, blocks(n - 1, q)))
    deviation = np.sqrt(squares / (2 * kept))
    for column in np.flatnonzero(tied & (deviation > 0)):
        steps = np.abs(np.diff(y[:, column] / unit[column]))
        jumps = np.flatnonzero(steps > 8 * _EPSILON)
        if len(jumps) and (np.diff(jumps) > 1).all():
            # Noise would step away and straight back. These are clean steps: let the smallest count.
            deviation[column] = steps[jumps].min() / 100
    return np.asarray(deviation * unit)


def block_variance(x: Floats, y: Floats) -> float:
    """Return the residual variance of least squares, pooled over short blocks that show no change."""
    n, p = x.shape
    size = min(n, 2 * p + 16)
    count = min(max(2, _MOST_BLOCKS * 16 // max(p, 16)), -(-2 * n // size) - 1)
    rows = np.linspace(0, n - size, count).astype(np.int64)[:, None] + np.arange(size)
    basis, singular, _ = np.linalg.svd(x[rows], full_matrices=False)
    spans = singular > 1e-10 * np.sqrt(size)
    fitted = np.einsum("bij,bj->bi", basis, np.einsum("bij,bi->bj", basis, y[rows]) * spans)
    squares = ((y[rows] - fitted) ** 2).sum(axis=1)
    freedom = size - spans.sum(axis=1)
    if not freedom.all():
        return float(y @ y / n)
    variances = squares / freedom
    # A block that holds a change stands out from the quieter blocks by more than chance allows.
    spread = np.sqrt(2 / freedom)
    quiet = variances <= np.sort(variances)[(count - 1) // 3] * np.exp(3.2 * spread)
    return float(squares[quiet].sum() / freedom[quiet].sum())
