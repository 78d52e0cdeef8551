"""The residual sum of squares of a linear regression, right also where a segment is collinear."""

import math
from typing import Self

import numpy as np

from cpstats.core.compile import kernel
from cpstats.core.cost import Cost, bic_penalty
from cpstats.core.limits import require_memory
from cpstats.core.typing import Floats, Ints
from cpstats.solvers.pseudo_rows import pseudo_rows
from cpstats.stats.scale import block_variance
from cpstats.stats.standardise import require_finite_squares, standardise

# Columns have mean square 1. What is left of one, below this size, is rounding and no new direction.
_NEGLIGIBLE = 1e-10


def regression_rows(y: Floats, x: Floats, intercept: int | None) -> tuple[Floats, float]:
    """Return [1 or 0 | the other columns | y], all standardised, and what y was divided by."""
    others = x if intercept is None else np.delete(x, intercept, axis=1)
    z, divisors = standardise(np.column_stack([np.zeros(len(y)), others, y]), intercept is not None)
    z[:, 0] = intercept is not None
    return z, float(divisors[-1])


def rounding_variance(y: Floats, divisor: float) -> float:
    """Return a variance, in units of `divisor`, safely above the rounding error that y itself carries."""
    return float(4 * np.finfo(float).eps * np.abs(y).max() / divisor) ** 2


def divide_by_noise(z: Floats, divisor: float, scale: float | None, variance: float) -> float:
    """Put z's last column in noise units, from `scale` or else its own `variance`. Return the scale."""
    factor = 1 / math.sqrt(variance) if scale is None else divisor / math.sqrt(scale)
    require_finite_squares(factor)
    z[:, -1] *= factor
    return variance * divisor * divisor if scale is None else scale


def _work(p: int) -> float:
    return 20.0 + 10 * p + p * p


class LeastSquaresCost(Cost):
    """min over b of ‖y − Xb‖² / scale."""

    name = "least squares"

    def __init__(self, y: Floats, x: Floats, intercept: int | None, scale: float | None = None) -> None:
        p = x.shape[1]
        require_memory(32.0 * p * p, f"Least squares on {p:,} columns", "Give l1 > 0 to use the lasso.")
        self.z, divisor = regression_rows(y, x, intercept)
        if intercept is None:
            self.z = np.ascontiguousarray(self.z[:, 1:])
        variance = 1.0
        if scale is None:
            floor = max(1e-18, rounding_variance(y, divisor))
            variance = max(block_variance(self.z[:, :-1], self.z[:, -1]), floor)
        self.settings = {"scale": divide_by_noise(self.z, divisor, scale, variance), "l1": 0.0}
        self.work = _work(p)
        self.least_size = p + 1
        self.default_size = max(2 * p, p + 2)

    @classmethod
    def of_rows(cls, z: Floats) -> Self:
        """Return the cost of rows [X | y] that are already standardised and in noise units."""
        cost = cls.__new__(cls)
        cost.z, cost.work = z, _work(z.shape[1] - 1)
        return cost

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        _givens(self.z, starts, stops, out)

    def fit(self, start: int, stop: int) -> Floats:
        rows = self.z[start:stop]
        return np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=_NEGLIGIBLE)[0]

    def losses(self, model: Floats, start: int, stop: int) -> Floats:
        rows = self.z[start:stop]
        return (rows[:, -1] - rows[:, :-1] @ model) ** 2

    def bic(self, min_size: int) -> float:
        return bic_penalty(self.dimensions()[0], self.n)

    def dimensions(self) -> tuple[int, int]:
        x = self.z[:, :-1]
        return max(1, int(np.linalg.matrix_rank(x.T @ x, hermitian=True))), 1

    def can_prune(self, min_size: int) -> bool:
        return True

    def on_grid(self, points: Ints) -> Self:
        return self._with_blocks(points, *pseudo_rows(self.z, points, exact=True))


@kernel
def _givens(z: Floats, starts: Ints, stops: Ints, out: Floats) -> None:
    """Rotate each new row into a triangle, without square roots (Gentleman 1973): O(p²) a row."""
    p = z.shape[1] - 1
    triangle = np.zeros((p, p + 1))
    pivots = np.zeros(p)
    row = np.zeros(p + 1)
    low = high = -1
    squares = 0.0
    for i in range(len(starts)):
        start, stop = starts[i], stops[i]
        if start > low or stop < high:
            low = high = start
            squares = 0.0
            for j in range(p):
                pivots[j] = 0.0
        while low > start or high < stop:
            if low > start:
                low -= 1
                new = low
            else:
                new = high
                high += 1
            for j in range(p + 1):
                row[j] = z[new, j]
            weight = 1.0
            for j in range(p):
                lead = row[j]
                added = weight * lead * lead
                if pivots[j] > 0:
                    inverse = 1.0 / (pivots[j] + added)
                    keep, take = pivots[j] * inverse, weight * lead * inverse
                    pivots[j] += added
                    weight *= keep
                    for k in range(np.uint64(j + 1), np.uint64(p + 1)):
                        value = row[k]
                        row[k] = value - lead * triangle[j, k]
                        triangle[j, k] = keep * triangle[j, k] + take * value
                elif added > _NEGLIGIBLE**2:
                    # A new direction: the row is fitted exactly and leaves no residual.
                    pivots[j] = added
                    for k in range(np.uint64(j + 1), np.uint64(p + 1)):
                        triangle[j, k] = row[k] / lead
                    weight = 0.0
                    break
            squares += weight * row[p] * row[p]
        out[i] = squares
