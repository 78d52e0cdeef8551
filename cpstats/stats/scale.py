"""Estimates the noise level of independent rows without knowing where the changes are."""

import numpy as np

from cpstats.core.typing import Floats
from cpstats.stats.standardise import magnitudes

_MEDIAN_OF_ABS_NORMAL = 0.6744897501960817
_PILOT_ROWS = 2000
_CHUNK_VALUES = 2**17
_MOST_BLOCKS = 128


def difference_deviation(y: Floats) -> Floats:
    """Return each column's noise standard deviation from its first differences; 0 if it is constant.

    It is their root mean square over √2, without those beyond five robust deviations, which are jumps.
    """
    n, q = y.shape
    if n < 2:
        return np.zeros(q)
    unit = magnitudes(y)
    stride = max(1, (n - 1) // _PILOT_ROWS)
    pilot = np.abs(y[1::stride] / unit - y[:-1:stride] / unit)
    typical = np.partition(pilot, (len(pilot) - 1) // 2, axis=0)[(len(pilot) - 1) // 2]
    # Where most differences are zero or rounding, as in rare counts, the median says nothing.
    tied = typical <= 8 * np.finfo(float).eps
    limit = np.where(tied, np.inf, 5 * typical / _MEDIAN_OF_ABS_NORMAL)
    squares, kept = np.zeros(q), np.zeros(q)
    step = max(2, _CHUNK_VALUES // q)
    for start in range(0, n - 1, step):
        steps = np.diff(y[start : start + step + 1] / unit, axis=0)
        small = np.abs(steps) <= limit
        steps *= small
        squares += np.einsum("ij,ij->j", steps, steps)
        kept += np.count_nonzero(small, axis=0)
    deviation = np.sqrt(squares / (2 * kept))
    for column in np.flatnonzero(tied & (deviation > 0)):
        steps = np.abs(np.diff(y[:, column] / unit[column]))
        jumps = np.flatnonzero(steps > 8 * np.finfo(float).eps)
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
