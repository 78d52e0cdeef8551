"""The programs of `group_lasso`, stated directly and solved by cvxpy with Clarabel."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from cpstats.core.typing import Floats, Ints
from cpstats.exceptions import ConvergenceWarning, warn
from cpstats.solvers.group_lasso import SplitFits
from cpstats.solvers.lasso import CONSTANT

# An interior point never reaches zero: a group below this share of the threshold is zero.
_ZERO = 1e-4


def mean_group_lasso(counts: Floats, means: Floats, zeta: float) -> SplitFits:
    """Solve `group_lasso.mean_group_lasso`."""
    q = means.shape[2]
    fits = SplitFits(np.empty(len(counts)), np.empty_like(means))
    centre, scores = cp.Variable(q), cp.Variable((2, q))
    roots, targets, weight = cp.Parameter(2), cp.Parameter((2, q)), cp.Parameter(nonneg=True)
    squares = sum(cp.sum_squares(targets[side] - roots[side] * centre - scores[side]) for side in (0, 1))
    program = cp.Problem(cp.Minimize(squares + weight * cp.sum(cp.norm(scores, 2, axis=0))))
    for i, (count, mean) in enumerate(zip(counts, means, strict=True)):
        root = np.sqrt(count)[:, None]
        target = root * (mean - mean[0])
        size = max(1.0, float(np.abs(target).max()) / 100)
        roots.value, targets.value, weight.value = root[:, 0], target / size, zeta / size
        fits.objectives[i] = _solve(program) * size**2
        fits.parameters[i] = mean[0] + size * np.asarray(centre.value) + _zeroed(scores, size, zeta) / root
    return fits


def regression_group_lasso(z: Floats, splits: Ints, zeta: float) -> SplitFits:
    """Solve `group_lasso.regression_group_lasso`."""
    fits = SplitFits(np.empty(len(splits)), np.zeros((len(splits), 2, z.shape[1] - 1)))
    for i, split in enumerate(splits):
        sides = [_Side(z[:split]), _Side(z[split:])]
        size = max(1.0, *(float(np.linalg.norm(side.y)) / 100 for side in sides))
        scores = cp.Variable((2, z.shape[1] - 2))
        squares = sum(cp.sum_squares(side.y / size - side.x @ scores[k]) for k, side in enumerate(sides))
        program = cp.Problem(cp.Minimize(squares + zeta / size * cp.sum(cp.norm(scores, 2, axis=0))))
        fits.objectives[i] = _solve(program) * size**2
        for k, (side, values) in enumerate(zip(sides, _zeroed(scores, size, zeta), strict=True)):
            slopes = values / side.norms
            fits.parameters[i, k] = [side.means[-1] - side.means[:-1] @ slopes, *slopes]
    return fits


class _Side:
    """One side's rows with the intercept projected out, and columns of unit norm."""

    def __init__(self, rows: Floats) -> None:
        unit = rows[:, 0]
        mass = float(unit @ unit)
        self.means = unit @ rows[:, 1:] / (mass or 1.0)
        centred = rows[:, 1:] - np.outer(unit, self.means)
        squares = (centred[:, :-1] ** 2).sum(axis=0)
        self.norms = np.where(squares > CONSTANT * max(mass, len(rows)), np.sqrt(squares), np.inf)
        self.x, self.y = centred[:, :-1] / self.norms, centred[:, -1]


def _zeroed(scores: Any, size: float, zeta: float) -> Floats:
    values = size * scores.value
    return np.asarray(values * (np.linalg.norm(values, axis=0) > _ZERO * zeta / 2))


def _solve(program: Any) -> float:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(cp.CLARABEL)
    except cp.SolverError as error:
        raise ValueError("cvxpy could not solve the group lasso. Use solver='native'.") from error
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise ValueError(f"cvxpy ended the group lasso as {program.status}. Use solver='native'.")
    if program.status != cp.OPTIMAL:
        warn("cvxpy solved the group lasso only roughly. Try solver='native'.", ConvergenceWarning)
    return float(program.value)
