"""Puts columns on a common footing: free of units, with spikes pulled in and common factors set apart."""

import math

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Floats

# Rows further than this many standard deviations from their neighbours' median are pulled in to it.
CLIP = 2.5
_CLEARANCE = 1.3
_SAMPLE_ROWS = 2000
_SLICE_CELLS = 4_000_000


def default_min_size(n: int) -> int:
    """Return the shortest run that counts as a segment, log n. Anything shorter is a spike."""
    return max(2, round(math.log(n)))


def doubled_min_size(n: int) -> int:
    """Return the shortest segment where more than a mean is estimated: twice as long, if there is room."""
    size = default_min_size(n)
    return max(size, min(2 * size, n // 8))


def sampled_differences(y: Floats, most: int = _SAMPLE_ROWS, lag: int = 1) -> Floats:
    """Return differences of rows `lag` apart, of which a change of level touches only `lag`."""
    step = max(1, (len(y) - 1) // most)
    return y[lag::step] - y[:-lag:step]


def robust_scale(y: Floats) -> Floats:
    """Return each column's noise level from the upper quartile of |differences|; 0 for a constant one."""
    if len(y) < 2:
        return np.zeros(y.shape[1])
    sizes = np.abs(sampled_differences(y)).T.copy()
    place = (3 * sizes.shape[1]) // 4
    sizes.partition(place, axis=1)
    scale = sizes[:, place] / 1.6268
    for j in np.flatnonzero(scale == 0):
        # Mostly ties, as in rare counts: a typical move is then no outlier.
        moves = np.abs(np.diff(y[:, j]))
        scale[j] = np.median(moves[moves > 0]) if moves.any() else 0.0
    return np.asarray(scale)


@vector_kernel
def _median(values: Floats) -> float:
    """Sort a short array in place, and return its middle."""
    for i in range(1, len(values)):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return values[len(values) // 2]


@vector_kernel
def _clip_rows(y: Floats, scale: Floats, width: int, clip: float, first: int, last: int, out: Floats) -> None:
    n, q = y.shape
    balance, window = np.empty(q), np.empty(width)
    for i in range(first, last):
        start = min(max(i - width // 2, 0), n - width)
        row = y[i]
        for j in range(q):
            balance[j] = 0.0
            out[i, j] = row[j]
        # Counting vectorises and medians do not, so only rows far from most neighbours get a median.
        for other in range(start, start + width):
            neighbour = y[other]
            for j in range(q):
                balance[j] += 1.0 if abs(neighbour[j] - row[j]) > clip * scale[j] else 0.0
        for j in range(q):
            if 2 * balance[j] > width:
                for other in range(width):
                    window[other] = y[start + other, j]
                centre = _median(window)
                for other in range(width):
                    window[other] = abs(window[other] - centre)
                # In a noisy stretch the local spread sets the limit.
                limit = clip * max(scale[j], 1.4826 * _median(window))
                out[i, j] = min(max(row[j], centre - limit), centre + limit)


def clip_spikes(y: Floats, scale: Floats, min_size: int, clip: float = CLIP) -> Floats:
    """Return a copy in which runs of under `min_size` rows lie within `clip` scales of the running median."""
    n, q = y.shape
    width = min(2 * min_size - 1, n - 1 + n % 2)
    out = np.empty((n, q))
    step = max(1, _SLICE_CELLS // q)
    for first in range(0, n, step):
        _clip_rows(y, scale, width, clip, first, min(first + step, n), out)
    return out


def standardised(y: Floats, min_size: int | None) -> Floats:
    """Return a copy with noise of about unit size, its spikes clipped if `min_size` is given."""
    scale = robust_scale(y)
    out = y.copy() if min_size is None else clip_spikes(np.ascontiguousarray(y), scale, min_size)
    out -= out[len(out) // 2].copy()
    out /= np.where(scale > 0, scale, 1.0)
    return out


def unit_sample(rows: Floats) -> Floats:
    """Return contrasts fit for estimating correlations: no outsize rows, and columns of unit size."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    if norms.any():
        limit = 2.5 * np.median(norms[norms > 0])
        rows = rows * (limit / np.maximum(norms, limit))[:, None]
    size = np.sqrt(np.einsum("ij,ij->j", rows, rows) / max(len(rows), 1))
    return np.asarray(rows / np.where(size > 0, size, 1.0))


def _factors(sample: Floats) -> Floats:
    """Return the principal axes that stand clear of the edge of the Marchenko-Pastur law."""
    m, q = sample.shape
    # Overlapping differences carry two thirds of the information of independent ones.
    edge = _CLEARANCE * (1 + math.sqrt(1.5 * q / m)) ** 2
    gram = (sample.T @ sample if m >= q else sample @ sample.T) / m
    # The trace of a power bounds the largest eigenvalue, and is far quicker to get.
    square = gram @ gram
    if ((square @ square) ** 2).sum() < edge**8:
        return np.empty((q, 0))
    values, vectors = np.linalg.eigh(gram)
    strong = vectors[:, values > edge]
    return np.asarray(strong if m >= q else sample.T @ strong)


def factors_apart(y: Floats) -> Floats:
    """Return the columns net of their common factors, and then the factors. `y` may be overwritten.

    A change in a few columns is then not drowned by a factor, and each factor has its own memory.
    """
    n, q = y.shape
    if q == 1 or n < 12:
        return y
    differences = sampled_differences(y, 1000 if q <= 300 else 300)
    axes = _factors(unit_sample(differences))
    if axes.shape[1] == 0:
        return y
    size = np.sqrt((differences**2).mean(axis=0))
    scores = y @ (axes / np.where(size > 0, size, 1.0)[:, None])
    # Rows some way apart show a slow factor in full, and still seldom straddle a change.
    lag = min(max(n // 30, 1), 10)
    far = [sampled_differences(values, lag=lag) for values in (scores, y)]
    loadings = np.linalg.lstsq(far[0], far[1], rcond=None)[0]
    for rows in range(0, n, step := max(1, _SLICE_CELLS // q)):
        y[rows : rows + step] -= scores[rows : rows + step] @ loadings
    # A column that the factors explain in full, such as a copy of another, has only rounding errors left.
    left = (
        np.maximum(y.max(axis=0), -y.min(axis=0))
        > 1e-7 * np.abs(scores).max() / np.abs(axes).sum(axis=0).max()
    )
    out = np.hstack([y if left.all() else y[:, left], scores])
    scale = robust_scale(out)
    out /= np.where(scale > 0, scale, 1.0)
    return out
