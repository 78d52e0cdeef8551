"""Consecutive rows of a regression, fitted by all their columns or by a sparse subset."""

from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from cpstats.auto import constants
from cpstats.auto.regression.scatter import Scatter
from cpstats.core.typing import Floats, Ints
from cpstats.solvers.lasso import lasso
from cpstats.solvers.subsets import basis_of, orthonormaliser, residual, select

# Up to this many columns, every fit uses them all.
FEW_COLUMNS = constants.FEW_REGRESSORS
NO_COLUMNS = np.empty(0, dtype=np.int64)
_SPARE_ROWS = 10
_ROUNDING = 1e-11


class Stretch:
    """The rows [x, y] of a segment or window. With `dense`, no sparse fit is tried."""

    def __init__(self, source: Scatter, start: int, stop: int, intercept: int | None, dense: bool) -> None:
        rows, self._moments = source.rows[start:stop], partial(source.of, start, stop)
        self.rows, self.x, self.y = rows, rows[:, :-1], rows[:, -1]
        self.m, self.p = self.x.shape
        self.intercept, self._dense = intercept, dense
        self.forced = NO_COLUMNS if intercept is None else np.array([intercept])
        self.price = 2 * np.log(self.p) + 1
        self.floor = _ROUNDING**2 * max(float(self.y @ self.y), self.m)

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(np.ones(self.m) @ self.rows / self.m)

    @cached_property
    def packed(self) -> Floats:
        """[x, y], or fewer rows with the same inner products, for selecting columns quickly."""
        rows, width = self.rows, self.p + 1
        if self.m <= max(2 * width, 64):
            return rows
        if self.m * width**2 < 2e6:
            return np.asarray(np.linalg.qr(rows, mode="r"))
        mean, gram = self._moments()
        self.mean = mean
        norms = np.sqrt(gram.diagonal()).clip(min=1e-150)
        factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(norms, norms), tol=1e-15)
        return np.vstack([np.triu(factor)[:rank, np.argsort(pivots)] * norms, np.sqrt(self.m) * mean])

    @cached_property
    def support(self) -> Ints:
        """The columns that an extended BIC keeps, the intercept among them."""
        if self.p <= FEW_COLUMNS:
            return np.arange(self.p)
        if self._dense:
            return self.forced
        x, y, most = self.packed[:, :-1], self.packed[:, -1], 60 if self.m > self.p + _SPARE_ROWS else 150
        basis, df = basis_of(x[:, self.forced]), self.m - len(self.forced)
        return np.union1d(
            self.forced, select(x, y, basis, df, self.price, self.floor, most, self._screened())
        )

    def _screened(self) -> Ints:
        """Return the largest columns of a light lasso, where rows are too few for forward steps."""
        if not 12 <= self.m <= min(8 * self.price, 2 * self.p):
            return NO_COLUMNS
        constant = np.zeros(self.m) if self.intercept is None else self.x[:, self.intercept]
        ends, threshold = np.array([0, self.m]), np.array([0.45 * self.y.std()])
        coef = lasso(
            np.column_stack([constant, self.rows]), ends[:1], ends[1:], threshold, details=True
        ).coefficients[0, 1:]
        largest = np.argsort(-np.abs(coef), kind="stable")[: self.m // 2]
        return largest[coef[largest] != 0]

    def _rss(self, columns: Ints) -> tuple[float, int]:
        basis = basis_of(self.packed[:, columns])
        resid = residual(basis, self.packed[:, -1])
        return max(float(resid @ resid), self.floor), basis.shape[1]

    @cached_property
    def rss(self) -> float:
        """The residual sum of squares on the support."""
        return self._rss(self.support)[0]

    @cached_property
    def full_fit(self) -> tuple[float, int]:
        """The residual sum of squares on all columns, and their rank."""
        return self._rss(np.arange(self.p))

    @cached_property
    def dense_gain(self) -> float:
        """By how much, on the log scale and beyond chance, all columns predict better than the support."""
        if self.m <= self.p + _SPARE_ROWS:
            return -np.inf
        chance = 3 * np.sqrt(2 * self.p / (self.m * (self.m - self.p)))
        rss, rank = self.full_fit
        return float(np.log(self.rss / rss * ((self.m - rank) / (self.m - len(self.support))) ** 2) - chance)

    @cached_property
    def base(self) -> Ints:
        """The columns of the better fit: the support, or all of them."""
        everything = self._dense or self.p <= FEW_COLUMNS or self.dense_gain > 0
        return np.arange(self.p) if everything else self.support

    def solve(self, columns: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the least-squares coefficients on `columns`, their t², and the residuals. Others get 0."""
        transform, kept = orthonormaliser(self.packed[:, columns])
        coef, squares, used = np.zeros(self.p), np.zeros(self.p), columns[kept]
        x, resid = self.x if len(used) == self.p else self.x[:, used], self.y
        used_order = np.arange(self.p) if len(used) == self.p else used
        # The second pass, on the rows themselves, recovers the digits that inner products lose.
        for _ in range(2):
            moments = np.zeros(self.p)
            moments[used_order] = resid @ x
            coef[used] += transform @ (moments[used] @ transform)
            resid = self.y - x @ coef[used_order]
        variance = max(float(resid @ resid), self.floor) / max(self.m - len(used), 1)
        squares[used] = coef[used] ** 2 / (transform**2).sum(axis=1) / variance
        return coef, squares, resid

    @cached_property
    def resid(self) -> Floats:
        return self.solve(self.base)[2]
