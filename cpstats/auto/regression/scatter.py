"""The mean and centred inner products of any consecutive rows, from those of fixed blocks."""

from functools import cached_property

import numpy as np

from cpstats.core.typing import Floats

# Blocks have this many rows for each column, so that their matrices take this much less memory than the rows.
_ROWS_A_COLUMN = 8


def _moments(rows: Floats) -> tuple[Floats, Floats]:
    mean = np.ones(len(rows)) @ rows / max(len(rows), 1)
    centred = rows - mean
    return mean, centred.T @ centred


class Scatter:
    """Each block is centred on its own mean, so a column that drifts far loses no digits (Chan's update)."""

    def __init__(self, rows: Floats) -> None:
        self.rows, self._size = rows, _ROWS_A_COLUMN * rows.shape[1]

    @cached_property
    def _blocks(self) -> tuple[Floats, Floats]:
        count, width = len(self.rows) // self._size, self.rows.shape[1]
        means, grams = np.empty((count, width)), np.empty((count, width, width))
        for k in range(count):
            means[k], grams[k] = _moments(self.rows[k * self._size : (k + 1) * self._size])
        return means, grams

    def of(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Return the mean of these rows, and the inner products of their columns about it."""
        first, last = -(-start // self._size), stop // self._size
        if first >= last:
            return _moments(self.rows[start:stop])
        ends = np.vstack([self.rows[start : first * self._size], self.rows[last * self._size : stop]])
        (own_mean, gram), (means, grams) = _moments(ends), self._blocks
        means = np.vstack([means[first:last], own_mean])
        counts = np.append(np.full(last - first, self._size), len(ends))
        mean = counts @ means / (stop - start)
        apart = (means - mean) * np.sqrt(counts)[:, None]
        return mean, gram + grams[first:last].sum(axis=0) + apart.T @ apart
