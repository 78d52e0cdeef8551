"""Chow's F test of a change at a known row."""

import numpy as np
from scipy import special

from cpstats.core.problem import Problem
from cpstats.core.typing import Floats
from cpstats.solvers.subsets import basis_of, residual


def scaled_regression(problem: Problem) -> tuple[Floats, Floats]:
    """Return the first response and the design, or else a constant, at unit size."""
    x, y = np.ones((problem.n, 1)) if problem.x is None else problem.x, problem.y[:, 0]
    if problem.x is None or problem.intercept is not None:
        y, x = y - y[0], x - np.where(np.arange(x.shape[1]) == (problem.intercept or 0), 0.0, x[0])
    tiny = np.finfo(float).tiny
    return y / max(np.abs(y).max(), tiny), x / np.abs(x).max(axis=0).clip(min=tiny)


def _fit(y: Floats, x: Floats) -> tuple[float, int]:
    basis = basis_of(x)
    resid = residual(basis, y)
    return float(resid @ resid), basis.shape[1]


def chow(y: Floats, x: Floats, split: int) -> tuple[float, float] | None:
    """Return F = ((RSS₀ − RSS₁) / d) / (RSS₁ / df) and its p-value; None if d or df is zero."""
    (joint, rank), left, right = _fit(y, x), _fit(y[:split], x[:split]), _fit(y[split:], x[split:])
    freed, df = left[1] + right[1] - rank, len(y) - left[1] - right[1]
    if freed < 1 or df < 1:
        return None
    floor = 1e-24 * len(y)
    apart = max(left[0] + right[0], floor)
    statistic = max(joint - apart, 0.0) / freed / (apart / df)
    return statistic, float(special.fdtrc(freed, df, statistic))
