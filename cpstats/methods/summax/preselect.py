"""Local detection (Section 3.1 of Wang, Zou, Wang and Yin): a few rows at which a change may lie."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from cpstats.core.typing import Floats, Ints
from cpstats.methods.summax.parts import column_blocks


def default_window(n: int) -> int:
    """Return ⌈(log n)^1.5 / 2⌉, which outgrows the log n of the largest noise, but only just."""
    return max(1, math.ceil(math.log(n) ** 1.5 / 2))


def local_discrepancy(z: Floats, window: int) -> Floats:
    """Return ab/(a + b)·‖mean of the a rows before τ − mean of the b rows after‖², in entry τ − 1.

    a and b are `window`, or the rows that there are.
    """
    n = len(z)
    tau = np.arange(1, n)
    before, after = np.minimum(tau, window), np.minimum(n - tau, window)
    squares = np.zeros(n - 1)
    for block in column_blocks(z):
        sums = np.pad(np.cumsum(z[:, block], axis=0), ((1, 0), (0, 0)))
        gaps = (sums[1:-1] - sums[tau - before]) / before[:, None]
        gaps -= (sums[tau + after] - sums[1:-1]) / after[:, None]
        squares += np.einsum("ij,ij->i", gaps, gaps)
    return squares * before * after / (before + after)


def preselected(z: Floats, window: int, min_size: int) -> Ints:
    """Return the allowed splits whose discrepancy is the largest of those less than `window` rows away."""
    heights = local_discrepancy(z, window)[min_size - 1 : len(z) - min_size]
    if len(heights) == 0:
        return np.empty(0, np.int64)
    peaks = heights == maximum_filter1d(heights, 2 * window - 1, mode="nearest")
    return min_size + np.flatnonzero(peaks)
