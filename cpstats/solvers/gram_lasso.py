"""The lasso by coordinate descent on a Gram matrix, which may change by rank two from one fit to the next."""

import math

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Floats

MAX_SWEEPS = 2000
_TOLERANCE = 1e-4


@vector_kernel
def descend(
    gram: Floats, sums: Floats, weights: Floats, level: float, free: int, coef: Floats
) -> tuple[float, int, bool]:
    """Minimise ½‖Z − Wb‖² + level·Σ_{j ≠ free} |b_j| / weights_j by coordinate descent, in place.

    Return the fall in the sum of squares, the number of non-zero coefficients, and whether it converged.
    """
    p = len(coef)
    slack = sums.copy()
    for j in range(p):
        if weights[j] == 0.0:
            coef[j] = 0.0
        value = coef[j]
        if value != 0.0:
            for k in range(p):
                slack[k] -= value * gram[j, k]
    converged = False
    for _ in range(MAX_SWEEPS):
        largest = 0.0
        for j in range(p):
            weight = weights[j]
            if weight == 0.0:
                continue
            score = slack[j] * weight + coef[j] / weight
            if j != free:
                score = math.copysign(max(abs(score) - level, 0.0), score)
            step = score * weight - coef[j]
            if step != 0.0:
                coef[j] = score * weight
                largest = max(largest, abs(step) / weight)
                for k in range(p):
                    slack[k] -= step * gram[j, k]
        if largest <= _TOLERANCE * level:
            converged = True
            break
    gain, size = 0.0, 0
    for j in range(p):
        gain += coef[j] * (sums[j] + slack[j])
        size += coef[j] != 0.0
    return gain, size, converged


@vector_kernel
def scan_rows(
    x: Floats,
    steps: Floats,
    sums: Floats,
    weights: Floats,
    level: float,
    free: int,
    gram: Floats,
    coef: Floats,
    fits: Floats,
) -> None:
    """Add each row to `gram`, solve the lasso there, and record what `descend` returns in `fits`."""
    p = len(coef)
    for t in range(len(x)):
        for j in range(p):
            value, step = x[t, j], steps[t, j]
            for k in range(p):
                gram[j, k] += value * steps[t, k] + step * x[t, k]
        gain, size, converged = descend(gram, sums[t], weights[t], level, free, coef)
        fits[t, 0], fits[t, 1], fits[t, 2] = gain, size, converged
