"""The nonparametric cost of Zou et al. (2014) and Haynes et al. (2017): the empirical CDF's likelihood."""

import math

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.cost import SLICE_WORK, Cost
from cpstats.core.typing import Floats, Ints
from cpstats.stats.standardise import standardise


class EcdfCost(Cost):
    """(2c / M) · Σ over columns and M thresholds of m · H(F), with c = log(2n − 1).

    F is the share of the segment's m rows at or below the threshold, and H(F) = −F log F −
    (1 − F) log(1 − F). Threshold k is the whole column's order statistic ⌊(n − 1)·level⌋ + 1, at the level
    1 / (1 + (2n − 1)·exp(−c(2k − 1)/M)). Only ranks matter, and equal values always fall on the same side.
    """

    name = "empirical cdf"
    least_size = 2

    def __init__(self, y: Floats, quantiles: int | None = None) -> None:
        n, q = y.shape
        count = quantiles or max(1, math.ceil(4 * math.log(n)))
        if count > max(n, 100):
            raise ValueError(f"quantiles={count} is more than the {n} rows can give: lower it.")
        c = math.log(2 * n - 1)
        levels = 1 / (1 + (2 * n - 1) * np.exp(-c * (2 * np.arange(1, count + 1) - 1) / count))
        thresholds = np.sort(y, axis=0)[((n - 1) * levels).astype(np.int64)]
        # A value is known by how many thresholds lie strictly below it.
        self.z = np.empty((n, q), np.int32)
        for j in range(q):
            self.z[:, j] = np.searchsorted(thresholds[:, j], y[:, j])
        self._count = count
        self._weight = 2 * c / count
        self._logs = self._weight * np.log(np.maximum(np.arange(n + 1), 0.5))
        self._x_log_x = np.arange(n + 1) * self._logs
        self.work = 10.0 + 4 * q * count
        self.default_size = max(2, math.ceil(math.log(n)))
        self.settings = {"quantiles": count}

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        _entropies(self.z, self._count, self._x_log_x, starts, stops, out)

    def fit(self, start: int, stop: int) -> Floats:
        """Return the loss of a value in each bin of each column. An unseen side counts as half a row."""
        table = np.empty((self.z.shape[1], self._count + 1))
        _loss_table(self.z, start, stop, self._logs, table)
        return table

    def losses(self, model: Floats, start: int, stop: int) -> Floats:
        return np.asarray(model[np.arange(len(model)), self.z[start:stop]].sum(axis=1))

    def running_losses(self, fitted: Ints, served: Ints) -> Floats:
        table = np.empty((self.z.shape[1], self._count + 1))
        step = max(1, int(SLICE_WORK / len(table) / (self._count + 4 * np.diff(served).max())))
        parts = [slice(first, first + step) for first in range(0, len(fitted), step)]
        return np.concatenate(
            [_outward_sums(self.z, self._logs, table, fitted[at], served[at]) for at in parts]
        )

    def bic(self, min_size: int) -> float:
        """Price a change by the null law of its gain, Σ λᵢχ²(1), which allows for ties and many columns.

        The λ are the eigenvalues of c/M times the correlation matrix of the threshold indicators.
        """
        n, log_n = self.n, math.log(max(self.n, 2))
        trace = squares = largest = 0.0
        for column in self.z.T:
            shares = np.bincount(column).cumsum() / n
            shares = shares[(shares > 0) & (shares < 1)]
            if len(shares):
                logits = np.log(shares / (1 - shares))
                matrix = self._weight / 2 * np.exp(-np.abs(logits[:, None] - logits) / 2)
                trace += float(np.trace(matrix))
                squares += float((matrix**2).sum())
                largest = max(largest, float(np.linalg.eigvalsh(matrix)[-1]))
        if (q := self.z.shape[1]) > 1:
            # Columns that move together repeat each other's chance gains.
            ranks = standardise(self.z[:: max(1, n // 2000)].astype(float), centre=True)[0]
            spectrum = np.linalg.svd(ranks, compute_uv=False) ** 2 / len(ranks)
            largest *= max(1.0, spectrum[0] / (1 + math.sqrt(q / len(ranks))) ** 2)
            squares *= max(1.0, (spectrum**2).sum() / q - q / len(ranks))
        rest = max(squares - largest**2, 0.0)
        return max(trace + math.hypot(2.1 * largest * log_n, math.sqrt(6 * rest * log_n)), log_n)

    def can_prune(self, min_size: int) -> bool:
        return True


@vector_kernel
def _entropies(bins: Floats, count: int, x_log_x: Floats, starts: Ints, stops: Ints, out: Floats) -> None:
    q = bins.shape[1]
    histogram = np.zeros((q, count + 1), np.uint64)
    low = high = -1
    for i in range(len(starts)):
        start, stop = starts[i], stops[i]
        if start > low or stop < high:
            low = high = start
            for j in range(q):
                for k in range(count + 1):
                    histogram[j, k] = 0
        while low > start or high < stop:
            if low > start:
                low -= 1
                row = low
            else:
                row = high
                high += 1
            for j in range(q):
                histogram[j, bins[row, j]] += np.uint64(1)
        size = np.uint64(stop - start)
        whole = x_log_x[size]
        total = 0.0
        for j in range(q):
            below = np.uint64(0)
            for k in range(count):
                below += histogram[j, k]
                total += whole - x_log_x[below] - x_log_x[size - below]
        out[i] = total


@vector_kernel
def _loss_table(bins: Floats, start: int, stop: int, logs: Floats, table: Floats) -> None:
    """`logs[c]` is the weighted log of a count c."""
    size, count = stop - start, table.shape[1] - 1
    for j in range(len(table)):
        for k in range(count + 1):
            table[j, k] = 0.0
        for row in range(start, stop):
            table[j, bins[row, j]] += 1
        # A value in bin k is above the first k thresholds, and at or below the rest.
        below, moved, lowest = 0, 0.0, 0.0
        for k in range(count):
            below += int(table[j, k])
            table[j, k] = moved
            moved += logs[below] - logs[size - below]
            lowest += logs[size] - logs[below]
        table[j, count] = moved
        for k in range(count + 1):
            table[j, k] += lowest


@vector_kernel
def _outward_sums(bins: Floats, logs: Floats, table: Floats, fitted: Ints, served: Ints) -> Floats:
    """Return `core.cost.outward_sums` of each model's losses, end to end."""
    size = 0
    for i in range(len(fitted)):
        size += fitted[i, 0] - served[i, 0] + served[i, 1] - fitted[i, 1] + 2
    out = np.empty(size)
    first = 0
    for i in range(len(fitted)):
        start, stop = fitted[i, 0], fitted[i, 1]
        _loss_table(bins, start, stop, logs, table)
        middle = first + start - served[i, 0]
        total = out[middle] = 0.0
        for row in range(start - 1, served[i, 0] - 1, -1):
            for j in range(len(table)):
                total += table[j, bins[row, j]]
            out[middle + row - start] = total
        total = 0.0
        for row in range(start, served[i, 1]):
            for j in range(len(table)):
                total += table[j, bins[row, j]]
            out[middle + max(row - stop + 2, 1)] = total
        first = middle + served[i, 1] - stop + 2
    return out
