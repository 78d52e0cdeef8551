"""The cost of a constant mean in one or many columns, plain or sparse."""

import math
from typing import Self

import numpy as np

from cpstats.core.compile import kernel, vector_kernel
from cpstats.core.cost import Cost, bic_penalty
from cpstats.core.typing import Floats, Ints
from cpstats.stats.scale import difference_deviation
from cpstats.stats.standardise import require_finite_squares


def sparse_bic(columns: int, threshold: float, n: int) -> float:
    """Return the price of a change when each of `columns` scores counts only by (z² − threshold²)₊.

    It is the χ² bound of `bic_penalty`, with the mean and variance that the threshold leaves to noise.
    """
    tail = math.erfc(threshold / math.sqrt(2))
    density = 2 * threshold * math.exp(-(threshold**2) / 2) / math.sqrt(2 * math.pi)
    mean = density + (1 - threshold**2) * tail
    square = (3 - threshold**2) * density + (3 - 2 * threshold**2 + threshold**4) * tail
    variance = min(2.0, 2 * (square - mean**2))
    log_n = math.log(max(n, 2))
    bound = columns * mean + math.sqrt(3 * columns * variance * log_n) + 3 * log_n
    return min(bound, bic_penalty(columns, n))


class MeanCost(Cost):
    """Σᵢ Σⱼ (yᵢⱼ − μⱼ)² / scaleⱼ, with μ the segment's mean.

    With `l1` > 0 it is the same sum at the sparse mean, which minimises that sum plus
    l1 · √m · Σⱼ |μⱼ − medianⱼ| / √scaleⱼ over a segment of m rows; the medians are the whole series'.
    """

    default_size = 2

    def __init__(self, y: Floats, scale: float | Floats | None = None, l1: float = 0.0) -> None:
        q = y.shape[1]
        deviation = difference_deviation(y) if scale is None else np.sqrt(np.broadcast_to(scale, q))
        low, high = y.min(axis=0), y.max(axis=0)
        self.columns = max(1, int(np.count_nonzero(high > low)))
        deviation = np.where(deviation > 0, deviation, 1.0)
        with np.errstate(over="ignore", under="ignore"):
            require_finite_squares(float(((high - low) / deviation).max()))
            variances = (deviation**2 if scale is None else np.broadcast_to(scale, q)).tolist()
        self.z = y - (np.median(y, axis=0) if l1 else y[0])
        self.z /= deviation
        self.threshold = l1 / 2
        self.name = "sparse mean" if l1 else "mean"
        self.work = 6.0 + 2 * q
        self.settings = {"scale": variances[0] if len(set(variances)) == 1 else variances, "l1": l1}
        self._within: Floats | None = None

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        if self._grid is None and self.z.shape[1] == 1 and not self.threshold:
            _one_column(self.z.reshape(-1), starts, stops, out)
            return
        weights = np.empty(0) if self._grid is None else np.diff(self._grid[0]).astype(float)
        within = np.empty(0) if self._within is None else self._within
        _many_columns(self.z, weights, within, self.threshold**2, starts, stops, out)

    def fit(self, start: int, stop: int) -> Floats:
        mean = self.z[start] + (self.z[start:stop] - self.z[start]).mean(axis=0)
        return np.sign(mean) * np.maximum(np.abs(mean) - self.threshold / math.sqrt(stop - start), 0)

    def losses(self, model: Floats, start: int, stop: int) -> Floats:
        residuals = self.z[start:stop] - model
        return np.asarray(np.einsum("ij,ij->i", residuals, residuals))

    def bic(self, min_size: int) -> float:
        return sparse_bic(self.columns, self.threshold, self.n)

    def dimensions(self) -> tuple[int, int] | None:
        return None if self.threshold else (self.columns, self.columns)

    def can_prune(self, min_size: int) -> bool:
        return not self.threshold

    def as_one_mean(self) -> Floats | None:
        return self.z.reshape(-1) if self.z.shape[1] == 1 and not self.threshold else None

    def on_grid(self, points: Ints) -> Self:
        means, within = np.empty((len(points) - 1, self.z.shape[1])), np.empty(len(points) - 1)
        _block_moments(self.z, points, means, within)
        other = self._with_blocks(points, means, np.arange(len(points)))
        other._within = within
        return other


@kernel
def _one_column(y: Floats, starts: Ints, stops: Ints, out: Floats) -> None:
    low = high = -1
    origin = total = squares = 0.0
    for i in range(len(starts)):
        start, stop = starts[i], stops[i]
        if start > low or stop < high:
            # Sums are taken about a row of the interval, so that a distant level costs no precision.
            low = high = start
            origin, total, squares = y[start], 0.0, 0.0
        while low > start or high < stop:
            if low > start:
                low -= 1
                step = y[low] - origin
            else:
                step = y[high] - origin
                high += 1
            total += step
            squares += step * step
        out[i] = max(squares - total * total / (stop - start), 0.0)


@vector_kernel
def _many_columns(
    z: Floats, weights: Floats, within: Floats, cap: float, starts: Ints, stops: Ints, out: Floats
) -> None:
    """Run Welford's update. If `weights` is not empty, a row is the mean of a block of that many."""
    q = z.shape[1]
    mean = np.zeros(q)
    low = high = -1
    count = squares = 0.0
    for i in range(len(starts)):
        start, stop = starts[i], stops[i]
        if start > low or stop < high:
            low = high = start
            count = squares = 0.0
            for j in range(q):
                mean[j] = z[start, j]
        while low > start or high < stop:
            if low > start:
                low -= 1
                row = low
            else:
                row = high
                high += 1
            weight = 1.0
            if len(weights):
                weight = weights[row]
                squares += within[row]
            share = weight / (count + weight)
            distance = 0.0
            for j in range(q):
                step = z[row, j] - mean[j]
                mean[j] += share * step
                distance += step * step
            squares += count * share * distance
            count += weight
        shrinkage = 0.0
        if cap > 0:
            for j in range(q):
                shrinkage += min(count * mean[j] * mean[j], cap)
        out[i] = squares + shrinkage


@vector_kernel
def _block_moments(z: Floats, points: Ints, means: Floats, within: Floats) -> None:
    for block in range(len(within)):
        start = points[block]
        for j in range(z.shape[1]):
            means[block, j] = z[start, j]
        squares = 0.0
        for row in range(start + 1, points[block + 1]):
            share = 1.0 / (row - start + 1)
            for j in range(z.shape[1]):
                step = z[row, j] - means[block, j]
                means[block, j] += share * step
                squares += (1 - share) * step * step
        within[block] = squares
