"""Least squares with one coefficient for each segment of columns, and the worth of each change to it.

For a dense design every figure is exact. For a large sparse one, where a segment meets few others, a
change is judged by refitting the segments beside it and holding the rest.
"""

import numpy as np
from scipy import linalg, sparse

from cpstats.core.typing import Floats, Ints
from cpstats.fused.solvers.problem import ROUNDING, FusedProblem, edges_of
from cpstats.fused.solvers.proximal import sparse_newton_step
from cpstats.fused.sums import running_squares


class Refit:
    """The fit at given changes.

    Attributes
    ----------
    levels, rss : the coefficient of each segment, and the residual sum of squares.
    losses : for each change, how much `rss` would rise without it.
    identified : whether the data determine every level. If not, a change that adds nothing has loss 0.
    """

    levels: Floats

    def __init__(self, problem: FusedProblem, changes: Ints) -> None:
        self.problem, self.changes, self.edges = problem, changes, edges_of(changes, problem.p)
        self._tiny = 100 * ROUNDING * problem.norm_bound
        self._design = problem.segment_sums(self.edges)
        if problem.is_sparse:
            self._fit_sparse()
        else:
            self._fit_dense()
        self.rss = float(self._residual @ self._residual)

    @property
    def coef(self) -> Floats:
        return np.repeat(self.levels, np.diff(self.edges))

    def _fit_dense(self) -> None:
        problem, k = self.problem, len(self.changes)
        # Column j carries the jump into segment j, so that dropping a change drops one column.
        tails = problem.centred(np.cumsum(self._design[:, ::-1], axis=1)[:, ::-1])
        y, live = problem.centred(problem.y), np.arange(k + 1)
        while True:
            q, r = linalg.qr(tails[:, live], mode="economic", check_finite=False)
            lengths = np.pad(np.abs(np.diag(r)), (0, len(live) - len(r)))
            if (lengths > self._tiny).all():
                break
            live = np.delete(live, np.argmin(lengths > self._tiny))
        inverse = np.linalg.inv(r)
        steps, losses = np.zeros(k + 1), np.zeros(k + 1)
        steps[live] = inverse @ (q.T @ y)
        losses[live] = steps[live] ** 2 / np.sum(inverse**2, axis=1)
        self.levels, self.losses = np.cumsum(steps), losses[1:]
        self.identified = np.count_nonzero(live) == k
        self._residual = y - q @ (q.T @ y)
        self._basis, self._duals = q, np.zeros((k + 1, len(live)))
        self._duals[live] = inverse
        if 0 not in live:
            # The columns sum to nothing, so only the jumps are known: centre the profile on zero.
            self.levels -= np.average(self.levels, weights=np.diff(self.edges))

    def _fit_sparse(self) -> None:
        problem, design = self.problem, self._design
        y = problem.centred(problem.y)
        self.levels = sparse_newton_step(design, problem.intercept, y, np.zeros(design.shape[1]))
        self._residual = problem.centred(y - design @ self.levels)
        gram = design.T @ design
        left, right, both = gram.diagonal()[:-1], gram.diagonal()[1:], gram.diagonal(1)
        determinant = left * right - both**2
        apart = determinant > 1e-10 * left * right
        merged = np.maximum(left + right + 2 * both, self._tiny**2)
        self.losses = np.where(apart, np.diff(self.levels) ** 2 * determinant / merged, 0.0)
        self.identified = bool(apart.all())

    def best_split(self, first: int, last: int, min_size: int) -> tuple[int, float]:
        """Join segments `first` to `last` (the same or the next) and split them anew at the best place.

        Return that place, and how much lower `rss` is with it than with no split.
        """
        start, stop = int(self.edges[first]), int(self.edges[last + 1])
        if stop - start < 2 * min_size:
            return start, 0.0
        scan = self._scan_sparse if self.problem.is_sparse else self._scan_dense
        scores, squares = (values[min_size - 1 : stop - start - min_size] for values in scan(first, last))
        gains = scores**2 / np.where(squares > self._tiny**2, squares, np.inf)
        return start + min_size + int(gains.argmax()), float(gains.max())

    def _scan_dense(self, first: int, last: int) -> tuple[Floats, Floats]:
        """Return each candidate's product with the residual and its squared norm, net of the rest."""
        problem = self.problem
        heads = problem.centred(np.cumsum(problem.x[:, self.edges[first] : self.edges[last + 1]], axis=1))
        along, residual = self._basis.T @ heads, self._residual
        if last > first and self._duals[last].any():
            # The one direction of the fit that only the change being moved provides.
            own = self._duals[last] / np.linalg.norm(self._duals[last])
            along -= np.outer(own, own @ along)
            freed = self._basis @ own
            residual = residual + freed * (freed @ problem.y)
        heads -= self._basis @ along
        return residual @ heads, np.einsum("ij,ij->j", heads, heads)

    def _scan_sparse(self, first: int, last: int) -> tuple[Floats, Floats]:
        window = self.problem.x[:, self.edges[first] : self.edges[last + 1]]
        rows, inverse = np.unique(window.indices, return_inverse=True)
        window = sparse.csc_array((window.data, inverse, window.indptr), (len(rows), window.shape[1]))
        levels = np.repeat(self.levels[first : last + 1], np.diff(self.edges[first : last + 2]))
        target, total = self._residual[rows] + window @ levels, window @ np.ones(window.shape[1])
        total /= max(float(np.linalg.norm(total)), self._tiny)
        target -= total * (total @ target)
        norms = running_squares(window)
        squares = norms - np.cumsum(window.T @ total) ** 2
        return np.cumsum(window.T @ target), np.where(squares > 1e-10 * norms, squares, 0.0)
