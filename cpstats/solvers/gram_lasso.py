"""The lasso by coordinate descent on a Gram matrix, which may change by rank two from one fit to the next.

The problem is to minimise ‖Z − Wb‖² + 2·level·Σ_{j ≠ free} |b_j| / weights_j, given WᵀW and WᵀZ.
These are `gram` and `sums`. Row j of `gram` is up to date with the first `held[j]` rows of `x` and `steps`.
"""

import math
from typing import NamedTuple

import numpy as np

from cpstats.core.compile import kernel, vector_kernel
from cpstats.core.typing import Floats, Ints

_MAX_SWEEPS = 2000
_TOLERANCE = 1e-4
_GAP = 1e-3


class Fit(NamedTuple):
    """The fall from ‖Z‖² of the sum of squares and of the whole objective, and the non-zero coefficients."""

    gain: float
    net_gain: float
    size: int
    converged: bool


@vector_kernel
def _subtract_row(
    gram: Floats, x: Floats, steps: Floats, held: Ints, j: int, times: float, gradient: Floats
) -> None:
    """Subtract a multiple of row j from `gradient`. A row catches up with `x` only when it is needed."""
    for t in range(held[j], len(x)):
        value, step = x[t, j], steps[t, j]
        for k in range(len(gradient)):
            gram[j, k] += value * steps[t, k] + step * x[t, k]
    held[j] = len(x)
    for k in range(len(gradient)):
        gradient[k] -= times * gram[j, k]


@vector_kernel
def _dual_bound(
    sums: Floats, gradient: Floats, weights: Floats, level: float, coef: Floats, total: float
) -> float:
    """Bound the net gain from above, from the residual shrunk until no column's score passes `level`."""
    highest, along, gain = level, total, 0.0
    for j in range(len(coef)):
        highest = max(highest, abs(gradient[j]) * weights[j])
        along -= coef[j] * sums[j]
        gain += coef[j] * (sums[j] + gradient[j])
    shrink = level / highest
    return total - shrink * (2 * along - shrink * (total - gain))


@vector_kernel
def _solve(
    gram: Floats,
    x: Floats,
    steps: Floats,
    held: Ints,
    sums: Floats,
    weights: Floats,
    level: float,
    free: int,
    coef: Floats,
    total: float,
    needed: float,
) -> tuple[float, float, int, bool]:
    """Solve in place and return a `Fit`. Its gains are −inf if the net gain is shown to be below `needed`."""
    p = len(coef)
    gradient = sums.copy()
    for j in range(p):
        if weights[j] == 0.0:
            coef[j] = 0.0
        if coef[j] != 0.0:
            _subtract_row(gram, x, steps, held, j, coef[j], gradient)
    converged = False
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for turn in range(free + 1, free + 1 + p):
            # The free column comes last, since the dual bound needs its score to be zero.
            j = turn if turn < p else turn - p
            weight = weights[j]
            if weight == 0.0:
                continue
            score = gradient[j] * weight + coef[j] / weight
            if j != free:
                score = math.copysign(max(abs(score) - level, 0.0), score)
            step = score * weight - coef[j]
            if step != 0.0:
                coef[j] = score * weight
                largest = max(largest, abs(step) / weight)
                _subtract_row(gram, x, steps, held, j, step, gradient)
        if largest <= _TOLERANCE * level:
            converged = True
            break
        if needed > 0 and _dual_bound(sums, gradient, weights, level, coef, total) < needed:
            return -math.inf, -math.inf, 0, True
    gain, norm, size = 0.0, 0.0, 0
    for j in range(p):
        if coef[j] != 0.0:
            gain += coef[j] * (sums[j] + gradient[j])
            norm += 0.0 if j == free else abs(coef[j]) / weights[j]
            size += 1
    net_gain = gain - 2 * level * norm
    if not converged and total > 0:
        # Near interpolation the coefficients still drift when the objective has long been settled.
        converged = _dual_bound(sums, gradient, weights, level, coef, total) - net_gain <= _GAP * (
            total - net_gain
        )
    return gain, net_gain, size, converged


@kernel
def _solve_each(
    gram: Floats,
    x: Floats,
    steps: Floats,
    held: Ints,
    sums: Floats,
    weights: Floats,
    level: float,
    free: int,
    coef: Floats,
    total: float,
    best: float,
    margin: float,
    fits: Floats,
) -> float:
    """Fill in `fits` row by row, and return the best net gain so far."""
    for t in range(len(x)):
        fits[t, 0], fits[t, 1], fits[t, 2], fits[t, 3] = _solve(
            gram,
            x[: t + 1],
            steps[: t + 1],
            held,
            sums[t],
            weights[t],
            level,
            free,
            coef,
            total,
            best - margin,
        )
        best = max(best, fits[t, 1])
    return best


def descend(gram: Floats, sums: Floats, weights: Floats, level: float, free: int, coef: Floats) -> Fit:
    """Solve one lasso, starting from `coef` and overwriting it. `free` is −1 if every column is penalised."""
    no_rows, held = np.empty((0, len(coef))), np.zeros(len(coef), np.int64)
    return Fit(*_solve(gram, no_rows, no_rows, held, sums, weights, level, free, coef, 0.0, -math.inf))


class RunningLasso:
    """The lasso after each row of a series, where row i adds x_i·a_iᵀ + a_i·x_iᵀ to `gram`.

    `total` is ‖Z‖². A row is given up once its net gain is sure to fall `margin` short of the best so far,
    which starts at `best`.
    """

    def __init__(
        self, gram: Floats, level: float, free: int, total: float, best: float, margin: float
    ) -> None:
        self._gram, self._level, self._free, self._total = gram, level, free, total
        self._best, self._margin = best, margin
        self._coef = np.zeros(len(gram))

    def extend(self, x: Floats, steps: Floats, sums: Floats, weights: Floats) -> Floats:
        """Add a block of rows x_i with their a_i, and return a row with the `Fit` after each."""
        held, fits = np.zeros(len(self._coef), np.int64), np.empty((len(x), 4))
        lasso = sums, weights, self._level, self._free, self._coef, self._total
        self._best = _solve_each(self._gram, x, steps, held, *lasso, self._best, self._margin, fits)
        owed = np.arange(len(x))[:, None] >= held
        self._gram += np.vstack([x * owed, steps * owed]).T @ np.vstack([steps, x])
        return fits
