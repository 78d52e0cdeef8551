"""Puts columns on one footing: free of units, with loud stretches weighed down and outliers set aside."""

import math

import numpy as np

from cpstats.auto import constants
from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats.scale import difference_deviation

_SAMPLE_ROWS = 2000
_SAMPLE_COLUMNS = 32
_SLICE_CELLS = 4_000_000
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
        for j in np.flatnonzero((sampled_differences(y, 200) == 0).mean(axis=0) > 0.25):
            moves = np.abs(np.diff(y[:, j]))
            out[j] = np.quantile(moves[moves > 0], 0.25, method="lower") / 2 if moves.any() else 0.0
    return out


def noise_scale(y: Floats) -> Floats:
    """Return each column's noise level from its differences, at least its `resolution`; 1 if constant."""
    scale = np.maximum(difference_deviation(y), resolution(y))
    return np.where(scale > 0, scale, 1.0)


@vector_kernel
def _likeliest_sizes(squares: Floats, sizes: Floats, cap: float, price: float) -> Ints:
    """Minimise Σ 2 log size + min(square / size², cap), plus `price` for each switch (Viterbi)."""
    n, count = len(squares), len(sizes)
    logs, weights = 2 * np.log(sizes), 1 / (sizes * sizes)
    totals, switched, best = np.zeros(count), np.empty((n, count), np.bool_), np.empty(n, np.int64)
    least, chosen = 0.0, 0
    for t in range(n):
        best[t] = chosen
        for k in range(count):
            switched[t, k] = totals[k] > least + price
            totals[k] = min(totals[k], least + price) + logs[k] + min(squares[t] * weights[k], cap)
        least = totals[chosen]
        for k in range(count):
            if totals[k] < least:
                least, chosen = totals[k], k
    for t in range(n - 1, -1, -1):
        best[t], chosen = chosen, best[t] if switched[t, chosen] else chosen
    return best


def local_sizes(y: Floats, least: float = 0.0) -> Floats | None:
    """Return the size of the noise in each row of standardised columns; None if it is the same throughout.

    It is constant over stretches, and at least `least`. An outlier makes two large differences, so a switch
    costs as much as two outliers do.
    """
    if len(y) < 3:
        return None
    steps = np.diff(y[:, :: -(-y.shape[1] // _SAMPLE_COLUMNS)], axis=0)
    steps -= np.median(steps[:: 1 + len(y) // _SAMPLE_ROWS], axis=0)
    squares, cap = (steps * steps).mean(axis=1) / 2, constants.outlier_limit(len(y))
    sizes = _SIZES[min(least, 1.0) <= _SIZES]
    chosen = _likeliest_sizes(squares, sizes, cap, 2 * cap)
    starts = np.flatnonzero(np.diff(chosen, prepend=-1))
    if len(starts) == 1:
        return None
    usual = squares < cap * sizes[chosen] ** 2
    variances = np.add.reduceat(squares * usual, starts) / np.add.reduceat(usual * 1.0, starts).clip(min=1)
    size = np.repeat(np.sqrt(variances).clip(min=sizes[0]), np.diff(starts, append=len(squares)))
    # A large difference may come from either of its rows.
    return np.maximum(np.append(size, size[-1]), np.append(size[0], size))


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
def _replace_outliers(
    y: Floats, drift: Floats, limits: Floats, width: int, first: int, last: int, out: Floats
) -> None:
    """Write the running median where a row lies further from it than its limit, net of `drift`."""
    n, q = y.shape
    window = np.empty(width)
    for i in range(first, last):
        start = min(max(i - width // 2, 0), n - width)
        limit = limits[min(i, len(limits) - 1)]
        for j in range(q):
            value, far = y[i, j], 0
            # A row far from the median is far from most of the window, so from one of its first half.
            for other in range(start, start + width // 2 + 1):
                far += abs(y[other, j] + drift[j] * (i - other) - value) > limit
            if far:
                for k in range(width):
                    window[k] = y[start + k, j] + drift[j] * (i - start - k)
                centre = _median(window)
                if abs(value - centre) > limit:
                    out[i, j] = centre


def _without_runs_under(y: Floats, size: int, limits: Floats) -> Floats:
    n, q = y.shape
    out, step, width = y.copy(), max(1, _SLICE_CELLS // q), min(2 * size - 1, n - 1 + n % 2)
    drift = np.median(sampled_differences(y, 200 if q > 1 else _SAMPLE_ROWS), axis=0)
    # A median's own error would tilt a flat series, so only a plain drift counts.
    drift[np.abs(drift) < 0.5] = 0.0
    for first in range(0, n, step):
        _replace_outliers(y, drift, limits, width, first, min(first + step, n), out)
    return out


def set_outliers_aside(
    y: Floats, shortest: int, longest: int, sd: Floats | None = None
) -> tuple[Floats, Bools]:
    """Return standardised columns with their outliers replaced by the running median, and where those were.

    A run of `shortest` rows is kept. Where a column has so many outliers that chance would put that many
    together, a run must be longer, up to `longest` rows.
    """
    n, q = y.shape
    if shortest < 2 or n < 2 * shortest - 1:
        return y, np.zeros(y.shape, bool)
    limits = math.sqrt(constants.outlier_limit(n)) * (np.ones(1) if sd is None else sd)
    clean = _without_runs_under(y, shortest, limits)
    flagged = clean != y
    rate = np.count_nonzero(flagged, axis=0) / n
    # The outliers of a run may lie anywhere in a window twice as long: in up to 4 ways for each row of the
    # run.
    sizes = np.ceil(math.log(constants.LEVEL / (n * q)) / np.log(np.clip(4 * rate, 1e-300, 0.5))).clip(
        shortest, longest
    )
    for size in np.unique(sizes[sizes > shortest]):
        clean[:, sizes == size] = _without_runs_under(
            np.ascontiguousarray(y[:, sizes == size]), int(size), limits
        )
    return clean, clean != y if sizes.max() > shortest else flagged


def standardised(y: Floats) -> tuple[Floats, Floats]:
    """Return a copy about each column's middle row, in units of `noise_scale`, and those units."""
    scale = noise_scale(y)
    out = y - y[len(y) // 2]
    out /= scale
    return out, scale


def without_outliers(z: Floats, min_size: int, sd: Floats | None) -> tuple[Floats, Bools]:
    """As `set_outliers_aside`. A run of `min_size` rows, or of log n, is kept if outliers are rare."""
    shortest = min(min_size, max(log_size(len(z)), constants.SHORTEST_RUN))
    return set_outliers_aside(z, shortest, max(shortest, doubled_min_size(len(z))), sd)


def cleaned(y: Floats, min_size: int) -> Floats:
    """Return standardised columns without outliers."""
    z = standardised(y)[0]
    return without_outliers(z, min_size, local_sizes(z))[0]
