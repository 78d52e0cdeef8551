"""An exact fused lasso solver for a dense design, whose speed does not suffer from collinearity.

Any coefficient vector is a sum of *runs*, each a positive weight times ± the indicator of some
consecutive columns, in such a way that its penalty is the sum of theirs. That makes the fused lasso
a non-negative least-squares problem with a linear term, which Lawson and Hanson's method solves:
bring in a run whose score (twice its product with the residual) exceeds its penalty, refit, and drop
any run whose weight reaches zero.
The design of the active runs is kept as Q and R, so no Gram matrix squares its condition number.
"""

import numpy as np

from cpstats.core.compile import kernel, vector_kernel
from cpstats.core.limits import require_memory
from cpstats.core.typing import Floats, Ints
from cpstats.fused.solvers.problem import ROUNDING, FusedProblem

# A run is a row of (start, stop, sign). `state` has a column for each active run, and these rows.
_WEIGHT, _PRICE, _QTY, _TRIAL, _SHRINK = range(5)
_OPERATIONS_PER_CALL = 2e8


@kernel
def _price_runs(
    score: Floats,
    runs: Ints,
    k: int,
    tv: float,
    l1: float,
    floor: float,
    cut: Ints,
    found: Ints,
    excess: Floats,
) -> int:
    """List, for each segment and sign, the run ending there whose score most exceeds its penalty."""
    p = len(score) - 1
    for j in range(k):
        cut[runs[j, 0]] = cut[runs[j, 1]] = 1
    cut[p] = 1
    count = 0
    for sign in range(-1, 2, 2):
        lowest, start, best = 0.0, 0, 0.0
        for stop in range(1, p + 1):
            height = sign * score[stop] - l1 * stop
            over = height - lowest - (tv if stop < p else 0.0)
            if over > best and over > floor + 1e-10 * (tv + l1 * (stop - start)):
                best = excess[count] = over
                found[count, 0], found[count, 1], found[count, 2] = start, stop, sign
            # Without l1, runs from the first column span everything and never tie with each other.
            if l1 > 0 and height + tv <= lowest:
                lowest, start = height + tv, stop
            if cut[stop] and best > 0:
                count, best = count + 1, 0.0
    return count


@vector_kernel
def _drop(q: Floats, r: Floats, runs: Ints, state: Floats, k: int, gone: int) -> None:
    """Remove one of k runs, and restore the triangle by rotations. `r[j]` is column j of R."""
    for j in range(gone, k - 1):
        for i in range(j + 2):
            r[j, i] = r[j + 1, i]
        for i in range(3):
            runs[j, i] = runs[j + 1, i]
        state[_WEIGHT, j], state[_PRICE, j] = state[_WEIGHT, j + 1], state[_PRICE, j + 1]
    for j in range(gone, k - 1):
        length = np.sqrt(r[j, j] ** 2 + r[j, j + 1] ** 2)
        c, s = r[j, j] / length, r[j, j + 1] / length
        for i in range(j, k - 1):
            r[i, j], r[i, j + 1] = c * r[i, j] + s * r[i, j + 1], c * r[i, j + 1] - s * r[i, j]
        upper, lower = q[j], q[j + 1]
        for i in range(len(upper)):
            upper[i], lower[i] = c * upper[i] + s * lower[i], c * lower[i] - s * upper[i]
        a, b = state[_QTY, j], state[_QTY, j + 1]
        state[_QTY, j], state[_QTY, j + 1] = c * a + s * b, c * b - s * a


@vector_kernel
def _back_substitute(r: Floats, k: int, values: Floats) -> None:
    for j in range(k - 1, -1, -1):
        value = values[j] = values[j] / r[j, j]
        for i in range(j):
            values[i] -= value * r[j, i]


@vector_kernel
def _settle(q: Floats, r: Floats, runs: Ints, state: Floats, k: int, y: Floats, residual: Floats) -> int:
    """Move to the best non-negative weights of the active runs. Return how many runs are left."""
    weight, trial, shrink = state[_WEIGHT], state[_TRIAL], state[_SHRINK]
    while True:
        for j in range(k):
            rest = state[_PRICE, j] / 2
            for i in range(j):
                rest -= r[j, i] * shrink[i]
            shrink[j] = rest / r[j, j]
            trial[j] = state[_QTY, j] - shrink[j]
        _back_substitute(r, k, trial)
        step, gone = 1.0, -1
        for j in range(k):
            if trial[j] < 0 and weight[j] <= step * (weight[j] - trial[j]):
                step, gone = weight[j] / (weight[j] - trial[j]), j
        for j in range(k):
            weight[j] = max(weight[j] + step * (trial[j] - weight[j]), 0.0)
        if gone < 0:
            break
        _drop(q, r, runs, state, k, gone)
        k -= 1
    for i in range(len(y)):
        residual[i] = y[i]
    for j in range(k):
        along = state[_QTY, j] - shrink[j]
        for i in range(len(y)):
            residual[i] -= along * q[j, i]
    return k


@vector_kernel
def _admit(
    q: Floats,
    r: Floats,
    runs: Ints,
    state: Floats,
    k: int,
    y: Floats,
    residual: Floats,
    sums: Floats,
    found: Ints,
    prices: Floats,
    tiny: float,
) -> int:
    """Bring in each of the `found` runs that is still worth its price when its turn comes."""
    n = len(y)
    for m in range(len(found)):
        column, score = q[k], 0.0
        first, last, sign = sums[found[m, 0]], sums[found[m, 1]], found[m, 2]
        for i in range(n):
            column[i] = sign * (last[i] - first[i])
            score += 2 * column[i] * residual[i]
        if score <= prices[m] * (1 + 1e-11):
            continue
        for j in range(k):
            r[k, j] = 0.0
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality on collinear columns.
            for j in range(k):
                basis, along = q[j], 0.0
                for i in range(n):
                    along += basis[i] * column[i]
                for i in range(n):
                    column[i] -= along * basis[i]
                r[k, j] += along
        length = along = 0.0
        for i in range(n):
            length += column[i] ** 2
            along += column[i] * y[i]
        length = np.sqrt(length)
        independent = length > tiny and k < len(q) - 1
        inverse = 1 / length if independent else 0.0
        for i in range(n):
            column[i] *= inverse
        r[k, k] = length if independent else 0.0
        state[_WEIGHT, k], state[_PRICE, k], state[_QTY, k] = 0.0, prices[m], along * inverse
        for i in range(3):
            runs[k, i] = found[m, i]
        if independent:
            k += 1
        else:
            # The active runs give the same fit at a higher price: trade them until one is used up.
            weight, trade = state[_WEIGHT], state[_TRIAL]
            for j in range(k):
                trade[j] = r[k, j]
            _back_substitute(r, k, trade)
            step, gone, largest = np.inf, -1, 0.0
            for j in range(k):
                largest = max(largest, abs(trade[j]))
            for j in range(k):
                if trade[j] > 1e-8 * largest and weight[j] < step * trade[j]:
                    step, gone = weight[j] / trade[j], j
            if gone < 0:
                continue
            for j in range(k):
                weight[j] = max(weight[j] - step * trade[j], 0.0)
            weight[k] = step
            _drop(q, r, runs, state, k + 1, gone)
        k = _settle(q, r, runs, state, k, y, residual)
    return k


class ActiveSet:
    """The active runs of one dense design, kept from each solve as the start of the next."""

    def __init__(self, problem: FusedProblem) -> None:
        n, p = problem.n, problem.p
        require_memory(
            8.0 * (4 * n * p + 2 * min(n, p) ** 2),
            f"The fused lasso on {n:,} rows and {p:,} columns",
            "Average neighbouring columns, or pass a scipy.sparse design.",
        )
        self._problem = problem
        self._sums = np.zeros((p + 1, n))
        self._sums[1:] = np.cumsum(problem.centred(problem.x), axis=1).T
        if not problem.total.any():
            self._sums[p] = 0.0
        size = min(n - problem.intercept, p) + 1
        self._q, self._r = np.zeros((size, n)), np.zeros((size, size))
        self._runs, self._state = np.zeros((size, 3), np.int64), np.zeros((5, size))
        self._k = 0
        self._tv = np.inf

    def minimise(self, problem: FusedProblem, tv: float, l1: float) -> Floats:
        """Return the minimiser for `problem`, which may differ from the first in its response."""
        y = problem.centred(problem.y)
        self._state[_QTY, : self._k] = self._q[: self._k] @ y
        # Far fewer runs come and go along a path of weights than in one leap to a small one.
        floor = problem.noise_floor
        step = (problem.flat_tv(l1) if self._tv == np.inf else self._tv) / 4
        while step > max(tv, floor):
            self._descend(y, step, l1 * step / tv if tv else max(l1, step), floor)
            step /= 4
        self._descend(y, tv, l1, floor)
        self._tv = tv

        coef = np.zeros(problem.p)
        weights = self._state[_WEIGHT, : self._k]
        negligible = 100 * ROUNDING * weights.max(initial=0.0)
        for (start, stop, sign), weight in zip(self._runs[: self._k].tolist(), weights.tolist(), strict=True):
            if weight > negligible:
                coef[start:stop] += sign * weight
        return coef

    def _prices(self, runs: Ints, tv: float, l1: float) -> Floats:
        start, stop = runs[:, 0], runs[:, 1]
        return l1 * (stop - start) + tv * (start > 0) + tv * (stop < self._problem.p)

    def _descend(self, y: Floats, tv: float, l1: float, floor: float) -> None:
        n, p = self._problem.n, self._problem.p
        factors = self._q, self._r, self._runs, self._state
        residual, tiny = np.empty(n), 100 * ROUNDING * self._problem.norm_bound
        self._state[_PRICE, : self._k] = self._prices(self._runs[: self._k], tv, l1)
        self._k = _settle(*factors, self._k, y, residual)

        found, excess = np.empty((2 * p + 1, 3), np.int64), np.empty(2 * p + 1)
        lowest, stalls = np.inf, 0
        # Each round lowers the objective, until rounding is all that is left.
        while stalls < 5:
            k, cut = self._k, np.zeros(p + 1, np.int64)
            count = _price_runs(self._sums @ (2 * residual), self._runs, k, tv, l1, floor, cut, found, excess)
            if count == 0:
                return
            most = 1 + int(_OPERATIONS_PER_CALL / (10 * n * (k + count)))
            chosen = found[np.argsort(-excess[:count])[:most]]
            prices = self._prices(chosen, tv, l1)
            k = self._k = _admit(*factors, k, y, residual, self._sums, chosen, prices, tiny)
            objective = float(residual @ residual + self._state[_WEIGHT, :k] @ self._state[_PRICE, :k])
            lowest, stalls = (objective, 0) if objective < lowest else (lowest, stalls + 1)
