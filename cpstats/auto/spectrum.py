"""The peaks of a periodogram, which suggest the periods of seasons."""

import math
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.linalg import blas

from cpstats.auto import constants
from cpstats.core.threads import blocks, in_parts
from cpstats.core.typing import Floats
from cpstats.stats.scale import median

# The periodogram's level is the median of bands with at least this many frequencies.
BAND = 16
# Times so uneven that their grid has this many places for each row get a coarser grid.
_SPARSEST = 8


def winsorised(y: Floats) -> Floats:
    """Return y within its first and last percentiles: a few wild rows would spread over every frequency."""
    sample = np.sort(y[:: 1 + len(y) // 10_000])
    last = len(sample) - 1
    return y.clip(*np.interp([0.01 * last, 0.99 * last], np.arange(last + 1), sample))


def _about_lines(y: Floats, times: Floats) -> Floats:
    """Return columns × rows: each column over its largest size, less its least-squares line."""
    series, time = np.array(y.T, float, order="C"), times - times.sum() / len(times)
    series /= np.maximum(np.maximum(series.max(axis=1), -series.min(axis=1)), 1e-300)[:, None]
    series -= series.sum(axis=1, keepdims=True) / len(times)
    # In place, since fresh memory takes longer to get than to fill.
    return np.asarray(blas.dger(-1 / (time @ time), time, series @ time, a=series.T, overwrite_a=True).T)


def _periodogram(y: Floats, times: Floats, padding: int) -> tuple[float, Floats]:
    """Return the frequencies' spacing, and columns × frequencies of tapered power about each one's line."""
    n, span = len(y), times[-1] - times[0]
    unit, series = max(1.0, span / (_SPARSEST * n)), _about_lines(y, times)
    if (length := round(span / unit) + 1) != n:
        grid = np.zeros((length, y.shape[1]))
        np.add.at(grid, np.rint((times - times[0]) / unit).astype(np.int64), series.T)
        series = grid.T
    # A gentle taper: it holds back a trend's leakage, and still resolves two cycles.
    ramp = np.arange(1, (length - 1) // 5 + 1) * (5 / (length - 1))
    series[:, : len(ramp)] *= ramp
    series[:, length - len(ramp) :] *= ramp[::-1]
    padded = np.zeros((len(series), fft.next_fast_len(padding * length, real=True)), np.float32)
    padded[:, :length] = series
    del series
    parts = fft.rfft(padded, overwrite_x=True).view(np.float32)
    parts *= parts
    return 1 / (padded.shape[1] * unit), parts[:, ::2] + parts[:, 1::2]


def sharp_peaks(y: Floats, times: Floats, padding: int = 2) -> Floats:
    """Return each column's strongest frequency that towers over its neighbours; 0 if none does."""
    n, q = y.shape
    if n < BAND:
        return np.zeros(q)
    limit = 2 * math.log(n * q / constants.LEVEL)

    def peaks(first: int, last: int) -> Floats:
        spacing, power = _periodogram(y[:, first:last], times, padding)
        edges = [1]
        while edges[-1] < power.shape[1]:
            edges.append(edges[-1] + max(BAND * padding, edges[-1] // 2))
        edges[-2:] = [power.shape[1]] if len(edges) > 2 else [1, power.shape[1]]
        for a, b in pairwise(edges):
            band = power[:, a:b]
            # Noise gives exponential powers, whose median is log 2 of their mean.
            level = median(band[:, :: 1 + (b - a) // (8 * BAND)].T) / math.log(2)
            band *= band > (limit * level + 1e-10)[:, None]
        power[:, : math.ceil(2 * constants.FEWEST_CYCLES / (spacing * (times[-1] - times[0])))] = 0.0
        return np.asarray(spacing * power.argmax(axis=1))

    return np.concatenate(in_parts(peaks, blocks(q, 3 * n)))


def slow_peak(y: Floats, times: Floats) -> float:
    """Return the highest peak with enough cycles. Among few, no peak can tower over its neighbours."""
    spacing, (power,) = _periodogram(y[:, None], times, 4)
    top = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    top = top[spacing * top * (times[-1] - times[0] + 1) > constants.FEWEST_CYCLES - 0.2]
    return float(spacing * top[power[top].argmax()]) if len(top) else 0.0
