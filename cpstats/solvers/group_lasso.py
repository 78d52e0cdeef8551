"""The group lasso of DCDP's refinement: two models, one on each side of a split, that share their zeros."""

import math
from typing import NamedTuple

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Floats, Ints
from cpstats.exceptions import ConvergenceWarning, warn
from cpstats.solvers.lasso import CONSTANT

_OVERSHOOT = 1.3
_MOST_SWEEPS = 20_000


class SplitFits(NamedTuple):
    """For each split: the least objective, and the parameters (splits × 2 sides × parameters)."""

    objectives: Floats
    parameters: Floats


def mean_group_lasso(counts: Floats, means: Floats, zeta: float) -> SplitFits:
    """Minimise Σ over sides of m·‖mean − c − θ‖² + ζ · Σⱼ √(m₁θ₁ⱼ² + m₂θ₂ⱼ²), in closed form.

    `counts` is splits × 2 and `means` splits × 2 × columns. The centre c is not penalised, and the
    parameters returned are c + θ. The objective leaves out the sums of squares about the two means.
    """
    weights = counts[:, :, None]
    centre = (weights * means).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    norms = np.sqrt((weights * (means - centre) ** 2).sum(axis=1))
    kept = np.maximum(norms - zeta / 2, 0)
    shares = kept / np.where(kept > 0, norms, 1.0)
    objectives = (np.minimum(norms, zeta / 2) ** 2 + zeta * kept).sum(axis=1)
    return SplitFits(objectives, centre + shares[:, None, :] * (means - centre))


def regression_group_lasso(z: Floats, splits: Ints, zeta: float, tolerance: float = 3e-4) -> SplitFits:
    """Minimise Σ over sides of ‖y − a·u − Xb‖² + ζ · Σⱼ √(‖x₁ⱼ‖²b₁ⱼ² + ‖x₂ⱼ‖²b₂ⱼ²) at each split.

    The rows z = [u | X | y] and the norms are those of `lasso`. The parameters are a, then b.
    Block coordinate descent starts each split from the one before, and stops when no group misses its
    optimality condition by more than `tolerance` · ζ/2.
    """
    fits = SplitFits(np.empty(len(splits)), np.zeros((len(splits), 2, z.shape[1] - 1)))
    if _descend(np.ascontiguousarray(z.T), splits, zeta / 2, tolerance, *fits):
        warn(
            "The group lasso stopped short of its optimum on nearly collinear columns. "
            "Raise zeta, or use solver='cvxpy'.",
            ConvergenceWarning,
        )
    return fits


@vector_kernel
def _descend(
    columns: Floats, splits: Ints, threshold: float, share_off: float, objectives: Floats, parameters: Floats
) -> int:
    """Return how many splits did not converge."""
    last, rows = len(columns) - 1, columns.shape[1]
    unit = columns[0]
    means, norms, beta = np.zeros((2, last + 1)), np.zeros((2, last + 1)), np.zeros((2, last))
    scores, residuals = np.zeros(2), np.zeros(rows)
    edges = np.zeros(3, np.uint64)
    failures = 0
    for i in range(len(splits)):
        edges[1], edges[2] = splits[i], rows
        for side in range(2):
            low, high = edges[side], edges[side + 1]
            mass = 0.0
            for row in range(low, high):
                mass += unit[row] * unit[row]
            for j in range(last, 0, -1):
                total = 0.0
                for row in range(low, high):
                    total += unit[row] * columns[j, row]
                mean = total / mass if mass > 0 else 0.0
                total = 0.0
                for row in range(low, high):
                    total += (columns[j, row] - mean * unit[row]) ** 2
                means[side, j] = mean
                norms[side, j] = math.sqrt(total) if total > CONSTANT * max(mass, high - low) else 0.0
                if j == last:
                    for row in range(low, high):
                        residuals[row] = columns[j, row] - mean * unit[row]
                elif norms[side, j] == 0:
                    beta[side, j] = 0.0
                elif beta[side, j] != 0:
                    for row in range(low, high):
                        residuals[row] -= beta[side, j] * (columns[j, row] - mean * unit[row])

        tolerance = share_off * threshold + 1e-12 * (norms[0, last] + norms[1, last])
        everything = True
        failures += 1
        for _ in range(_MOST_SWEEPS):
            largest = 0.0
            for j in range(1, last):
                if not everything and beta[0, j] == 0 and beta[1, j] == 0:
                    continue
                for side in range(2):
                    total = 0.0
                    for row in range(edges[side], edges[side + 1]):
                        total += columns[j, row] * residuals[row]
                    norm = norms[side, j]
                    scores[side] = total / norm + beta[side, j] * norm if norm > 0 else 0.0
                # Both halves of a group have unit norm in these scores, so its update is a soft threshold.
                size = math.sqrt(scores[0] ** 2 + scores[1] ** 2)
                share = 1 - threshold / size if size > threshold else 0.0
                distance = 0.0
                for side in range(2):
                    distance += (share * scores[side] - beta[side, j] * norms[side, j]) ** 2
                # Away from its kink at zero the objective is near quadratic, where overshooting pays.
                reach = _OVERSHOOT if 10 * distance < (share * size) ** 2 else 1.0
                for side in range(2):
                    norm, mean = norms[side, j], means[side, j]
                    step = reach * (share * scores[side] / norm - beta[side, j]) if norm > 0 else 0.0
                    if step != 0:
                        beta[side, j] += step
                        largest = max(largest, abs(step) * norm)
                        for row in range(edges[side], edges[side + 1]):
                            residuals[row] -= step * (columns[j, row] - mean * unit[row])
            if largest <= tolerance and everything:
                failures -= 1
                break
            everything = largest <= tolerance

        total = 0.0
        for row in range(rows):
            total += residuals[row] ** 2
        for j in range(1, last):
            total += (
                2 * threshold * math.sqrt((beta[0, j] * norms[0, j]) ** 2 + (beta[1, j] * norms[1, j]) ** 2)
            )
        objectives[i] = total
        for side in range(2):
            parameters[i, side, 0] = means[side, last]
            for j in range(1, last):
                parameters[i, side, j] = beta[side, j]
                parameters[i, side, 0] -= beta[side, j] * means[side, j]
    return failures
