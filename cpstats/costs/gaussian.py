"""The Gaussian likelihood of a segment's covariance matrix."""

import math
from typing import Self

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.cost import Cost, bic_penalty
from cpstats.core.limits import require_memory, require_time
from cpstats.core.typing import Floats, Ints
from cpstats.solvers.pseudo_rows import pseudo_rows
from cpstats.stats.standardise import standardise

# Added to every variance, as a share of the whole series', so that a flat stretch has a finite cost.
_RIDGE = 1e-12


class GaussianCost(Cost):
    """m · log det S, for the covariance S of a segment's m rows about the whole series' column means.

    A segment of fewer than 2p rows is filled up to 2p with rows of covariance T, the whole series'
    covariance W times tr(W⁻¹S) / p. It costs 2p · log det((mS + (2p − m)T) / 2p) − (2p − m) · log det T. If
    the series itself is that short, W is diagonal. Constant and exactly collinear columns are set aside,
    and p counts the rest.
    """

    name = "gaussian"

    def __init__(self, y: Floats) -> None:
        n, q = y.shape
        what, instead = f"A covariance matrix of {q:,} columns", "Use fewer columns or principal components."
        require_memory(48.0 * q * q, what, instead)
        require_time(float(q) ** 3 * min(n, 1000) / 6, what, instead)
        z, divisors = standardise(y, centre=True)
        self._log_det = 2 * float(np.log(divisors).sum())
        z = z[:, z.any(axis=0)]
        if n >= 2 * z.shape[1] > 2:
            variances, directions = np.linalg.eigh(z.T @ z / n)
            kept = variances > 1e-13 * variances[-1] * z.shape[1]
            z = z @ (directions[:, kept] / np.sqrt(variances[kept]))
            self._log_det += float(np.log(variances[kept]).sum())
        self.z = np.ascontiguousarray(z)
        p = z.shape[1]
        if 0 < p < q:
            self.notes = (f"The {q} columns span only {p} directions; the covariance is that of these.",)
        self.work = 40.0 + 20 * p + 2 * p * p + p**3 / 6
        self.least_size = 2
        self.default_size = max(5, min(2 * p + 3, n // 4))
        self.settings = {}

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        _log_determinants(self.z, starts, stops, sizes, out)
        out += self._log_det * sizes

    def fit(self, start: int, stop: int) -> tuple[Floats, float]:
        """Return the matrix that whitens a row, and the part of a row's loss that is the same for all."""
        rows = self.z[start:stop]
        m, p = rows.shape
        filled = max(m, 2 * p)
        variances, directions = np.linalg.eigh(rows.T @ rows)
        variances = np.maximum(variances, 0)
        level = variances.sum() / max(m * p, 1) + _RIDGE
        estimates = (variances + (filled - m) * level) / filled + _RIDGE
        cost = filled * np.log(estimates).sum() - (filled - m) * p * math.log(level)
        constant = (cost - (variances / estimates).sum()) / m
        return directions / np.sqrt(estimates), float(constant) + self._log_det

    def predictor(self, start: int, stop: int) -> tuple[Floats, float]:
        """Shrink the estimate towards a multiple of the whole series' covariance (Ledoit and Wolf 2004).

        Unshrunk, it predicts so badly from a few times p rows that validation would find no change.
        """
        rows = self.z[start:stop]
        m, p = rows.shape
        if p < 2:
            return self.fit(start, stop)
        variances, directions = np.linalg.eigh(rows.T @ rows / m)
        noise = ((np.einsum("ij,ij->i", rows, rows) ** 2).mean() - variances @ variances) / m
        share = min(1.0, max(noise / max(p * variances.var(), 1e-300), p / (m + p) / 10))
        estimates = np.maximum((1 - share) * variances + share * variances.mean(), 0) + _RIDGE
        return directions / np.sqrt(estimates), float(np.log(estimates).sum()) + self._log_det

    def losses(self, model: tuple[Floats, float], start: int, stop: int) -> Floats:
        white = self.z[start:stop] @ model[0]
        return np.asarray(np.einsum("ij,ij->i", white, white) + model[1])

    def bic(self, min_size: int) -> float:
        # Short segments overfit by more than their p(p + 1)/2 parameters: price the worst split allowed.
        p = self.z.shape[1]
        shortest = max(min_size, 2 * p)
        return bic_penalty(max(1.0, 2 * _optimism(shortest, p) - _optimism(2 * shortest, p)), self.n)

    def can_prune(self, min_size: int) -> bool:
        return min_size >= 2 * self.z.shape[1]

    def on_grid(self, points: Ints) -> Self:
        if not self.z.shape[1]:
            return self
        return self._with_blocks(points, *pseudo_rows(self.z, points))


def _optimism(m: int, p: int) -> float:
    """Return E[−m log det S] for m standard normal rows, with ψ(x) ≈ log(x − 1/2) + 1/(24(x − 1/2)²)."""
    halves = (m - np.arange(p) - 1) / 2
    return -m * float((np.log(halves) + 1 / (24 * halves**2)).sum() + p * math.log(2 / m))


@vector_kernel
def _log_determinants(z: Floats, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
    p = z.shape[1]
    scatter = np.zeros((p, p))
    factor = np.zeros((p, p))
    scaled = np.zeros(p)
    inverses = np.zeros(p)
    low = high = -1
    for i in range(len(starts)):
        start, stop = starts[i], stops[i]
        if start > low or stop < high:
            low = high = start
            for j in range(p):
                for k in range(j + 1):
                    scatter[j, k] = 0.0
        while low > start or high < stop:
            if low > start:
                low -= 1
                row = low
            else:
                row = high
                high += 1
            for j in range(p):
                lead = z[row, j]
                for k in range(j + 1):
                    scatter[j, k] += lead * z[row, k]
        filled = max(sizes[i], 2 * p)
        level, total, product = _RIDGE, 0.0, 1.0
        for j in range(p):
            level += scatter[j, j] / (sizes[i] * p)
        ridge = (filled - sizes[i]) * level + filled * _RIDGE
        for j in range(p):
            pivot = scatter[j, j]
            for k in range(j):
                value = scatter[j, k]
                for h in range(k):
                    value -= scaled[h] * factor[k, h]
                scaled[k] = value
                factor[j, k] = value * inverses[k]
                pivot -= value * factor[j, k]
            pivot = max(pivot, 0.0) + ridge
            inverses[j] = 1.0 / pivot
            product *= pivot / filled
            if j % 16 == 15 or j == p - 1:
                total += math.log(product)
                product = 1.0
        out[i] = filled * total
        if filled > sizes[i]:
            out[i] -= (filled - sizes[i]) * p * math.log(level)
