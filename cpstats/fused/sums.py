"""The regressor that a jump adds at each place, net of the jumps that a fit already has.

A jump after s columns adds the sum of those columns, hₛ. Inference needs hₛ at every place at once.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import norm as sparse_norm

from cpstats.core.typing import Floats, Ints
from cpstats.fused.solvers.problem import ROUNDING, FusedProblem, edges_of

# A sparse design's net squares come from a subtraction, which leaves this share of the gross as error.
_CANCELLED = 1e-10


def running_squares(x: Any) -> Floats:
    """Return the squared norm of the sum of the first 1, 2, ... columns of a sparse matrix."""
    # A column adds to the squared norm of the running sum through what its rows hold so far.
    by_row = x.tocsr()
    before = np.concatenate([[0.0], np.cumsum(by_row.data)])
    before = before[:-1] - np.repeat(before[by_row.indptr[:-1]], np.diff(by_row.indptr))
    return np.cumsum(np.bincount(by_row.indices, by_row.data * (by_row.data + 2 * before), x.shape[1]))


def running_products(problem: FusedProblem, values: Floats) -> Floats:
    """Return hₛᵀ·`values` for s = 0, ..., p, along the first axis."""
    products = problem.correlate(values)
    return np.concatenate([np.zeros_like(products[:1]), np.cumsum(products, axis=0)])


class Span:
    """An orthonormal basis of the flat fit, and then of the jumps at `places`, taken in that order.

    A jump that adds nothing to those before it is left out, as is any that would leave no residual.

    Attributes
    ----------
    basis : n × columns, of which the first `flat` span the intercept and the sum of all columns.
    places : the jumps that were taken.
    steps : the triangular matrix of their regressors, in the basis beyond `flat`.
    effects, residual, rss : y in the basis, what is left of it, and that vector's squared norm.
    floor : the sum of squares that rounding alone can leave. `rss` includes it.
    """

    def __init__(self, problem: FusedProblem, places: Ints) -> None:
        self.problem, self.tiny = problem, 100 * ROUNDING * problem.norm_bound
        n, order = problem.n, np.sort(places)
        sums = problem.segment_sums(edges_of(order, problem.p))
        heads = np.cumsum(sums.toarray() if problem.is_sparse else sums, axis=1).T
        self._rows, self._count = np.empty((len(places) + 2, n)), 0
        if problem.intercept:
            self._rows[0], self._count = n**-0.5, 1
        self._take(heads[-1])
        self.flat = self._count
        at = np.searchsorted(order, places)
        taken = [j for j in at.tolist() if self._count < n - 1 and self._take(heads[j])]
        self.places, self.basis = order[taken], self._rows[: self._count].T
        self.steps = np.triu(self.basis[:, self.flat :].T @ heads[taken].T)
        self.effects, self.residual = self.basis.T @ problem.y, self.net(problem.y)
        # The rounding of a fit grows with its jumps, which nearly collinear sums make large.
        jumps = np.abs(self.effects[self.flat :] / np.diag(self.steps)).sum()
        size = np.linalg.norm(problem.y) + problem.norm_bound * jumps
        self.floor = max(float(100 * ROUNDING * size) ** 2, 1e-200)
        self.rss = float(self.residual @ self.residual) + self.floor

    def net(self, values: Floats) -> Floats:
        """Return what the basis leaves of `values`."""
        rows = self._rows[: self._count]
        return np.asarray(values - rows.T @ (rows @ values))

    def _take(self, column: Floats) -> bool:
        # Gram-Schmidt keeps its orthogonality only if it is done twice.
        column = self.net(self.net(column))
        if (length := np.linalg.norm(column)) <= self.tiny:
            return False
        self._rows[self._count] = column / length
        self._count += 1
        return True

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return self.problem.n + self.problem.spare - self._count

    def duals(self) -> Floats:
        """Return a row for each jump, whose product with the effects beyond `flat` is its size."""
        return np.asarray(np.linalg.inv(self.steps))


class Sums:
    """h₀, ..., hₚ, split into their parts within a span and net of it.

    Attributes
    ----------
    along : (p + 1) × basis, the coordinates within the span.
    squares, scores : each net part's squared norm, and its product with y.
    rounding, least : the squared norm below which any net sum of columns, and each hₛ, is rounding error.
    """

    def __init__(self, span: Span) -> None:
        problem = self._problem = span.problem
        self.along = running_products(problem, span.basis)
        self.rounding = span.tiny**2
        self.least: Floats = np.full(problem.p + 1, self.rounding)
        if problem.is_sparse:
            gross = np.append(0.0, running_squares(problem.x))
            self.squares = np.maximum(gross - row_squares(self.along), 0.0)
            self.scores = running_products(problem, span.residual)
            self.least += _CANCELLED * gross
        else:
            self._net = np.zeros((problem.p + 1, problem.n))
            np.cumsum(problem.x.T, axis=0, out=self._net[1:])
            self._net -= self.along @ span.basis.T
            self.squares, self.scores = row_squares(self._net), self._net @ span.residual

    def between(self, edges: Ints) -> Floats:
        """Return the net squared norm of the sum of the columns between each two `edges`, from 0 to p."""
        if not self._problem.is_sparse:
            return row_squares(np.diff(self._net[edges], axis=0))
        gross = sparse_norm(self._problem.segment_sums(edges), axis=0) ** 2
        net = gross - row_squares(np.diff(self.along[edges], axis=0))
        return np.where(net > _CANCELLED * gross, net, 0.0)

    def products(self, first: Ints, second: Ints) -> Floats:
        """Return the products of the net parts at the places `first` with those at `second`."""
        if not self._problem.is_sparse:
            return np.asarray(self._net[first] @ self._net[second].T)
        left, right = (self._problem.segment_sums(edges_of(at, self._problem.p)) for at in (first, second))
        gross = (left.T @ right).toarray().cumsum(axis=0).cumsum(axis=1)[:-1, :-1]
        return np.asarray(gross - self.along[first] @ self.along[second].T)


def row_squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
