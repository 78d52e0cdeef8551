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
# The sweeps before which all groups are looked at, so as not to converge on the wrong ones first.
_EARLY_LOOKS = (0, 2)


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
    if _descend(np.ascontiguousarray(z), splits, zeta / 2, tolerance, *fits):
        warn(
            "The group lasso stopped short of its optimum on nearly collinear columns. "
            "Raise zeta, or use solver='cvxpy'.",
            ConvergenceWarning,
        )
    return fits


@vector_kernel
def _describe_side(z: Floats, means: Floats, norms: Floats, inverses: Floats) -> None:
    """Fill in each column's mean, its norm about that, and the norm's inverse; both 0 if it is constant."""
    width, mass = z.shape[1], 0.0
    for j in range(width):
        means[j] = norms[j] = 0.0
    for row in range(len(z)):
        unit = z[row, 0]
        mass += unit * unit
        for j in range(width):
            means[j] += unit * z[row, j]
    for j in range(width):
        means[j] = means[j] / mass if mass > 0 else 0.0
    for row in range(len(z)):
        unit = z[row, 0]
        for j in range(width):
            norms[j] += (z[row, j] - means[j] * unit) ** 2
    floor = CONSTANT * max(mass, len(z))
    for j in range(width):
        norms[j] = math.sqrt(norms[j]) if norms[j] > floor else 0.0
        inverses[j] = 1 / norms[j] if norms[j] > 0 else 0.0


@vector_kernel
def _working_set(
    z: Floats, split: int, residuals: Floats, inverses: Floats, beta: Floats, limit: float, working: Ints
) -> tuple[int, bool]:
    """List the groups in use, and those whose score passes `limit`. Return how many, and if any is new."""
    last = z.shape[1] - 1
    products = np.zeros((2, last))
    for row in range(len(z)):
        side, value = int(row >= split), residuals[row]
        for j in range(last):
            products[side, j] += value * z[row, j]
    count, grown = 0, False
    for j in range(1, last):
        used = (beta[0, j] != 0) | (beta[1, j] != 0)
        passes = (products[0, j] * inverses[0, j]) ** 2 + (
            products[1, j] * inverses[1, j]
        ) ** 2 > limit * limit
        working[count] = j
        count += used | passes
        grown |= passes & (not used)
    return count, grown


@vector_kernel
def _descend(
    z: Floats, splits: Ints, threshold: float, share_off: float, objectives: Floats, parameters: Floats
) -> int:
    """Return how many splits did not converge.

    A pass over all columns runs along the rows of `z`, and the update of one along its copy in `columns`.
    """
    rows, last = z.shape[0], z.shape[1] - 1
    columns = np.empty((last + 1, rows))
    for row in range(rows):
        for j in range(last + 1):
            columns[j, row] = z[row, j]
    unit = columns[0]
    means, norms, inverses = np.zeros((2, last + 1)), np.zeros((2, last + 1)), np.zeros((2, last + 1))
    beta, scores, residuals = np.zeros((2, last)), np.zeros(2), np.zeros(rows)
    edges, working = np.zeros(3, np.uint64), np.empty(last, np.int64)
    failures = 0
    for i in range(len(splits)):
        edges[1], edges[2] = splits[i], rows
        for side in range(2):
            low, high = edges[side], edges[side + 1]
            _describe_side(z[low:high], means[side], norms[side], inverses[side])
            for row in range(low, high):
                residuals[row] = columns[last, row] - means[side, last] * unit[row]
            for j in range(1, last):
                if norms[side, j] == 0:
                    beta[side, j] = 0.0
                elif beta[side, j] != 0:
                    value, mean = beta[side, j], means[side, j]
                    for row in range(low, high):
                        residuals[row] -= value * (columns[j, row] - mean * unit[row])

        tolerance = share_off * threshold + 1e-12 * (norms[0, last] + norms[1, last])
        largest, count = np.inf, 0
        failures += 1
        for sweep in range(_MOST_SWEEPS):
            if largest <= tolerance or sweep in _EARLY_LOOKS:
                count, grown = _working_set(
                    z, splits[i], residuals, inverses, beta, threshold + tolerance, working
                )
                if largest <= tolerance and not grown:
                    failures -= 1
                    break
            largest = 0.0
            for place in range(count):
                k = np.uint64(working[place])
                for side in range(2):
                    total = 0.0
                    for row in range(edges[side], edges[side + 1]):
                        total += columns[k, row] * residuals[row]
                    scores[side] = total * inverses[side, k] + beta[side, k] * norms[side, k]
                # Both halves of a group have unit norm in these scores, so its update is a soft threshold.
                square = scores[0] ** 2 + scores[1] ** 2
                if square <= threshold * threshold and beta[0, k] == 0 and beta[1, k] == 0:
                    continue
                share = 1 - threshold / math.sqrt(square) if square > threshold * threshold else 0.0
                distance = 0.0
                for side in range(2):
                    distance += (share * scores[side] - beta[side, k] * norms[side, k]) ** 2
                # Away from its kink at zero the objective is near quadratic, where overshooting pays.
                reach = _OVERSHOOT if 10 * distance < share * share * square else 1.0
                for side in range(2):
                    mean = means[side, k]
                    step = reach * (share * scores[side] * inverses[side, k] - beta[side, k])
                    beta[side, k] += step
                    largest = max(largest, abs(step) * norms[side, k])
                    for row in range(edges[side], edges[side + 1]):
                        residuals[row] -= step * (columns[k, row] - mean * unit[row])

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
