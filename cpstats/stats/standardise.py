"""Prepares rows for a cost: removes offsets and units, without overflow."""

from functools import reduce

import numpy as np

from cpstats.core.threads import blocks, in_parts
from cpstats.core.typing import Bools, Floats, Ints

_LARGEST = 1e140
_JOINED_ROWS, _LONG_ROW = 32, 256


def largest_sizes(values: Floats) -> Floats:
    """Return each column's largest absolute value."""

    def largest(first: int, last: int) -> Floats:
        part = values[first:last]
        # numpy takes one row at a time, which is slow for short rows. So many are first laid end to end.
        if (
            part.ndim == 2
            and part.flags.c_contiguous
            and 1 < part.shape[1] < _LONG_ROW
            and len(part) > 8 * _JOINED_ROWS
        ):
            whole = len(part) - len(part) % _JOINED_ROWS
            joined = part[:whole].reshape(-1, _JOINED_ROWS * part.shape[1])
            ends = np.array([joined.max(axis=0), joined.min(axis=0)])
            part = np.vstack([ends.reshape(-1, part.shape[1]), part[whole:]])
        return np.asarray(np.maximum(part.max(axis=0), -part.min(axis=0)), float)

    return reduce(np.maximum, in_parts(largest, blocks(len(values), values[0].size)))


def magnitudes(values: Floats) -> Floats:
    """Return a power of two near each column's largest size: dividing by it is exact and averts overflow."""
    return np.ldexp(1.0, np.frexp(largest_sizes(values))[1] - 1)


def standardise(values: Floats, centre: bool) -> tuple[Floats, Floats]:
    """Return columns of mean square 1, and what each was divided by. An empty column is 0, divided by 1."""
    unit = magnitudes(values)
    z = values / unit
    if centre:
        # Through the first row, so that a constant column becomes exactly zero.
        z -= z[0].copy()
        z -= z.mean(axis=0)
    spread = np.sqrt(np.einsum("ij,ij->j", z, z) / len(z))
    z /= np.where(spread > 0, spread, 1.0)
    return z, np.where(spread > 0, spread * unit, 1.0)


def require_finite_squares(largest: float) -> None:
    """Refuse data whose `largest` value, in noise standard deviations, would overflow when squared."""
    if not largest < _LARGEST:
        raise ValueError(
            "The data are too large for this `scale`: their squares overflow. "
            "`scale` is the noise variance in the data's own units; leave it out to have it estimated."
        )


def about_means(y: Floats, bounds: Ints) -> Floats:
    """Return each row less the mean of its segment."""
    sizes = np.diff(bounds)
    return np.asarray(y - np.repeat(np.add.reduceat(y, bounds[:-1]) / sizes[:, None], sizes, axis=0))


def varies(y: Floats) -> Bools:
    """Say which columns are not constant. A NaN is no value."""
    moves = np.abs(y[0] - y[-1]) + np.abs(y[0] - y[len(y) // 2]) > 0
    for j in np.flatnonzero(~moves):
        moves[j] = np.nanmax(y[:, j]) > np.nanmin(y[:, j])
    return np.asarray(moves)


def varying(y: Floats) -> Floats:
    """Return the columns that are not constant; one column of zeros if none is."""
    moves = varies(y)
    return y if moves.all() else y[:, moves] if moves.any() else np.zeros((len(y), 1))
