"""Puts columns on one footing: free of units, with loud stretches weighed down and outliers set aside."""

import math
from typing import cast

import numpy as np

from cpstats.auto import constants
from cpstats.core.compile import kernel, vector_kernel
from cpstats.core.threads import blocks, in_parts
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats.scale import difference_deviation, median

_SAMPLE_ROWS = 2000
_SAMPLE_COLUMNS = 32
_COMPACT_CELLS = 4_000_000
# Single precision keeps 24 bits, so it rounds a smaller value by less than 1e-4.
_COMPACT_RANGE = 2.0**11
# The sizes that a stretch's noise may have, relative to the usual one, before each is estimated afresh.
_SIZES = 2.0 ** np.arange(-2, 6, 0.5)


def log_size(n: int) -> int:
    """Return log n rows: the shortest segment of a model that estimates more than a mean."""
    return max(2, round(math.log(n)))


def doubled_min_size(n: int) -> int:
    """Return twice `log_size`, if there is room."""
    size = log_size(n)
    return max(size, min(2 * size, n // 8))


def sampled_differences(y: Floats, most: int = _SAMPLE_ROWS, lag: int = 1) -> Floats:
    """Return differences of rows `lag` apart, of which a change of level touches only `lag`."""
    step = max(1, (len(y) - 1) // most)
    return y[lag::step] - y[:-lag:step]


def resolution(y: Floats) -> Floats:
    """Return half of each column's typical move if many rows tie with the last, as rare counts do; else 0."""
    out = np.zeros(y.shape[1])
    if len(y) > 1:
        ties = sampled_differences(y, 200) == 0
        for j in (ties.sum(axis=0) > len(ties) / 4).nonzero()[0]:
            moves = np.abs(np.diff(y[:, j]))
            out[j] = np.quantile(moves[moves > 0], 0.25, method="lower") / 2 if moves.any() else 0.0
    return out


def noise_scale(y: Floats) -> Floats:
    """Return each column's noise level from its differences, at least its `resolution`; 1 if constant."""
    scale = np.maximum(difference_deviation(y, has_outliers=True), resolution(y))
    return np.where(scale > 0, scale, 1.0)


@vector_kernel
def _viterbi(squares: Floats, terms: Floats, cap: float, price: float, switched: Bools, best: Ints) -> None:
    logs, weights, totals = terms[0], terms[1], terms[2]
    chosen = 0
    for t in range(len(squares)):
        best[t], square, fresh, lower = chosen, squares[t], totals[chosen] + price, 0
        own = totals[chosen] + logs[chosen] + min(square * weights[chosen], cap)
        for k in range(len(totals)):
            switched[t, k] = totals[k] > fresh
            totals[k] = total = min(totals[k], fresh) + logs[k] + min(square * weights[k], cap)
            lower += (total < own) & (k != chosen)
        for k in range(len(totals) if lower else 0):
            if totals[k] < totals[chosen]:
                chosen = k
    for t in range(len(squares) - 1, -1, -1):
        best[t], chosen = chosen, best[t] if switched[t, chosen] else chosen


def _likeliest_sizes(squares: Floats, sizes: Floats, cap: float, price: float) -> Ints:
    """Minimise Σ 2 log size + min(square / size², cap), plus `price` for each switch."""
    terms, best = (
        np.array([2 * np.log(sizes), 1 / (sizes * sizes), 0 * sizes]),
        np.empty(len(squares), np.int64),
    )
    _viterbi(squares, terms, cap, price, np.empty((len(squares), len(sizes)), bool), best)
    return best


def local_sizes(y: Floats, least: float = 0.0) -> Floats | None:
    """Return the size of the noise in each row of standardised columns; None if it is the same throughout.

    It is constant over stretches, and at least `least`. An outlier makes two large differences, so a switch
    costs as much as two outliers do.
    """
    if len(y) < 3:
        return None
    sample, stride = y[:, :: -(-y.shape[1] // _SAMPLE_COLUMNS)], 1 + len(y) // _SAMPLE_ROWS
    drift = median(sample[1::stride] - sample[:-1:stride])
    squares, cap = np.empty(len(y) - 1), constants.outlier_limit(len(y))

    def fill(first: int, last: int) -> None:
        steps = sample[first + 1 : last + 1] - sample[first:last]
        steps -= drift
        squares[first:last] = np.einsum("ij,ij->i", steps, steps) / (2 * len(drift))

    in_parts(fill, blocks(len(squares), y.shape[1]))
    sizes = _SIZES[min(least, 1.0) <= _SIZES]
    chosen = _likeliest_sizes(squares, sizes, cap, 2 * cap)
    if not len(switches := (chosen[1:] != chosen[:-1]).nonzero()[0]):
        return None
    starts = np.append(0, switches + 1)
    usual = squares < cap * sizes[chosen] ** 2
    variances = np.add.reduceat(squares * usual, starts) / np.add.reduceat(usual * 1.0, starts).clip(min=1)
    size = np.repeat(np.sqrt(variances).clip(min=sizes[0]), np.diff(starts, append=len(squares)))
    # A large difference may come from either of its rows.
    return np.maximum(np.append(size, size[-1]), np.append(size[0], size))


@vector_kernel
def _far_cells(
    y: Floats, drift: Floats, limits: Floats, width: int, first: int, last: int, places: Ints
) -> int:
    """List the cells further than their limit from most of their window, net of `drift`, and count them."""
    (n, q), count = y.shape, 0
    for i in range(first, last):
        start = min(max(i - width // 2, 0), n - width)
        limit, far = limits[min(i, len(limits) - 1)], 0
        # A cell that is far from most of the window is far from one of its first half.
        for other in range(start, start + width // 2 + 1):
            for j in range(q if other != i else 0):
                far += abs(y[other, j] + drift[j] * (i - other) - y[i, j]) > limit
        for j in range(q if far else 0):
            far = 0
            for other in range(start, start + width):
                far += abs(y[other, j] + drift[j] * (i - other) - y[i, j]) > limit
            places[count] = i * q + j
            count += far > width // 2
    return count


def _runs_under(y: Floats, size: int, limits: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the rows and columns of the outliers in runs of under `size`, and the running median there."""
    (n, q), y = y.shape, np.ascontiguousarray(y)
    width = min(2 * size - 1, n - 1 + n % 2)
    drift = median(sampled_differences(y, 200 if q > 1 else _SAMPLE_ROWS))
    # A median's own error would tilt a flat series, so only a plain drift counts.
    drift[np.abs(drift) < 0.5] = 0.0

    def find(first: int, last: int) -> Ints:
        places = np.empty((last - first) * q, np.int64)
        return places[: _far_cells(y, drift, limits, width, first, last, places)].copy()

    rows, columns = np.divmod(np.concatenate(in_parts(find, blocks(n, 8 * q))), q)
    if not len(rows):
        return rows, columns, np.empty(0)
    window = (rows - width // 2).clip(0, n - width) + np.arange(width)[:, None]
    medians = median(y[window, columns] + drift[columns] * (rows - window))
    far = np.abs(y[rows, columns] - medians) > limits[np.minimum(rows, len(limits) - 1)]
    return rows[far], columns[far], medians[far]


def set_outliers_aside(
    y: Floats, shortest: int, longest: int, sd: Floats | None = None, overwrite: bool = False
) -> tuple[Floats, Bools]:
    """Return standardised columns with their outliers replaced by the running median, and where those were.

    A run of `shortest` rows is kept. Where a column has so many outliers that chance would put that many
    together, a run must be longer, up to `longest` rows.
    """
    (n, q), flagged = y.shape, np.zeros(y.shape, bool)
    if shortest < 2 or n < 2 * shortest - 1:
        return y, flagged
    limits = math.sqrt(constants.outlier_limit(n)) * (np.ones(1) if sd is None else sd)
    rows, columns, medians = _runs_under(y, shortest, limits)
    if not len(rows):
        return y, flagged
    rate = np.bincount(columns, minlength=q) / n
    # The outliers of a run may lie anywhere in a window twice as long: in up to 4 ways for each row.
    sizes = np.ceil(math.log(constants.LEVEL / (n * q)) / np.log(np.clip(4 * rate, 1e-300, 0.5))).clip(
        shortest, longest
    )
    clean, kept = y if overwrite else y.copy(), sizes[columns] == shortest
    clean[rows[kept], columns[kept]], flagged[rows[kept], columns[kept]] = medians[kept], True
    for size in np.unique(sizes[sizes > shortest]):
        own = np.flatnonzero(sizes == size)
        rows, columns, medians = _runs_under(y[:, own], int(size), limits)
        clean[rows, own[columns]], flagged[rows, own[columns]] = medians, True
    return clean, flagged


def standardised(y: Floats, compact: bool = False) -> tuple[Floats, Floats]:
    """Return a copy about a usual value of each column, in units of `noise_scale`, and those units.

    With `compact`, a large copy is in single precision if that rounds no value by 1/10,000 of the noise.
    """
    # One row alone might be a huge outlier, which would round all the others away.
    scale, origin = noise_scale(y), np.sort(y[[len(y) * k // 6 for k in range(1, 6)]], axis=0)[2]
    single = compact and y.size >= _COMPACT_CELLS
    out = np.empty(y.shape, np.float32 if single else float)

    def fill(first: int, last: int) -> bool:
        part = out[first:last]
        if not single:
            np.divide(np.subtract(y[first:last], origin, out=part), scale, out=part)
            return False
        _shift_and_scale(y[first:last], origin, scale, part)
        return bool(max(part.max(), -part.min()) > _COMPACT_RANGE)

    return standardised(y) if any(in_parts(fill, blocks(*y.shape))) else (cast(Floats, out), scale)


@kernel
def _shift_and_scale(y: Floats, origin: Floats, scale: Floats, out: Floats) -> None:
    for t in range(len(y)):
        for j in range(len(scale)):
            out[t, j] = (y[t, j] - origin[j]) / scale[j]


def without_outliers(
    z: Floats, min_size: int, sd: Floats | None, overwrite: bool = False
) -> tuple[Floats, Bools]:
    """As `set_outliers_aside`. A run of `min_size` rows, or of log n, is kept if outliers are rare."""
    shortest = min(min_size, max(log_size(len(z)), constants.SHORTEST_RUN))
    return set_outliers_aside(z, shortest, max(shortest, doubled_min_size(len(z))), sd, overwrite)


def cleaned(y: Floats, min_size: int) -> Floats:
    """Return standardised columns without outliers."""
    z = standardised(y)[0]
    return without_outliers(z, min_size, local_sizes(z), overwrite=True)[0]
