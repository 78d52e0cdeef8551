"""Sines and cosines on a series' times, and their sums, which on whole times need few of them."""

import math
from collections.abc import Sequence

import numpy as np

from cpstats.core.typing import Floats

# From this many rows, tables of a wave at the start of each block and within a block beat the wave itself.
_BLOCKED = 2000


def waves(times: Floats, frequencies: Sequence[float] | Floats) -> Floats:
    """Return the cosine and then the sine of each frequency, a series in each row."""
    angles = np.multiply.outer(frequencies, times)
    angles -= np.rint(angles)
    angles *= 2 * np.pi
    out = np.empty((2 * len(angles), len(times)))
    np.cos(angles, out=out[::2])
    np.sin(angles, out=out[1::2])
    # At two rows to a cycle the sine is zero, but for rounding.
    out[np.abs(out).max(axis=1, initial=0.0) < 1e-6] = 0.0
    return out


def fills_a_grid(times: Floats) -> bool:
    """Say whether these are many whole times with few gaps."""
    return bool(len(times) >= max(_BLOCKED, 0.9 * (times[-1] - times[0])) and (times % 1 == 0).all())


def _tables(times: Floats, frequencies: Sequence[float] | Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return e^(2πift) at each block's start and at each place within one, for each frequency."""
    size = math.isqrt(int(times[-1] - times[0])) + 1
    starts, within = (
        waves(t, frequencies) for t in (times[0] + size * np.arange(size), np.arange(size) * 1.0)
    )
    return starts[::2] + 1j * starts[1::2], within[::2] + 1j * within[1::2]


def wave_sum(times: Floats, frequencies: Floats, coef: Floats) -> Floats:
    """Return `coef` · `waves`."""
    if not fills_a_grid(times):
        return np.asarray(coef @ waves(times, frequencies))
    starts, within = _tables(times, frequencies)
    grid = ((starts.T * (coef[::2] - 1j * coef[1::2])) @ within).real
    return np.asarray(grid.ravel()[(times - times[0]).astype(np.int64)])


def powers(times: Floats, frequencies: Sequence[float], values: Floats) -> Floats:
    """Return |Σ values · e^(2πift)|² at each frequency, for times that fill a grid."""
    starts, within = _tables(times, frequencies)
    grid = np.zeros((starts.shape[1],) * 2)
    grid.ravel()[(times - times[0]).astype(np.int64)] = values
    return np.asarray(
        np.abs((starts * (within.real @ grid.T + 1j * (within.imag @ grid.T))).sum(axis=1)) ** 2
    )
