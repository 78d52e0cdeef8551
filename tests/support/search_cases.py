"""Small problems of every kind, each with a slow, obvious statement of its cost."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from cpstats.core.problem import Problem, UserModel
from cpstats.families.covariance import COVARIANCE
from cpstats.families.custom import CUSTOM
from cpstats.families.distribution import DISTRIBUTION
from cpstats.families.mean import MEAN
from cpstats.families.regression import REGRESSION


@dataclass(frozen=True)
class Case:
    problem: Problem
    options: dict
    cost: Callable[[int, int], float]

    def total(self, changepoints):
        return sum(
            self.cost(a, b) for a, b in itertools.pairwise([0, *map(int, changepoints), self.problem.n])
        )


def user_problem(data, fit, loss):
    user = UserModel(fit, loss, lambda a, b: data[a:b], lambda a, b: f"rows {a} to {b - 1}")
    return Problem(CUSTOM, np.empty((len(data), 0)), user=user)


def segmentations(n, min_size, start=0):
    """Yield every list of change points that keeps `min_size`."""
    yield []
    for place in range(start + min_size, n - min_size + 1):
        for rest in segmentations(n, min_size, place):
            yield [place, *rest]


def slow_lasso(x, y, threshold, intercept):
    """Return the coefficients and residuals by plain coordinate descent."""
    if intercept:
        x, y = x - x.mean(axis=0), y - y.mean()
    norms = np.linalg.norm(x, axis=0)
    beta, residuals = np.zeros(x.shape[1]), y.copy()
    for _ in range(20_000):
        moved = 0.0
        for j in np.flatnonzero(norms > 1e-9):
            score = x[:, j] @ residuals / norms[j] + beta[j] * norms[j]
            step = np.sign(score) * max(abs(score) - threshold, 0) / norms[j] - beta[j]
            beta[j] += step
            residuals -= step * x[:, j]
            moved = max(moved, abs(step) * norms[j])
        if moved < 1e-10:
            break
    return beta, residuals


def _mean(rng, regime, columns=1):
    y = 5 * regime[:, None] + rng.normal(size=(len(regime), columns))
    return Problem(MEAN, y), {"scale": 2.0}, lambda a, b: ((y[a:b] - y[a:b].mean(axis=0)) ** 2).sum() / 2


def _sparse_mean(rng, regime):
    y = rng.normal(size=(len(regime), 6))
    y[:, :2] += 4 * regime[:, None]
    centred = y - np.median(y, axis=0)

    def cost(a, b):
        mean = centred[a:b].mean(axis=0)
        return ((centred[a:b] - np.sign(mean) * np.maximum(abs(mean) - 1.5 / np.sqrt(b - a), 0)) ** 2).sum()

    return Problem(MEAN, y), {"scale": 1.0, "l1": 3.0}, cost


def _least_squares(rng, regime):
    n = len(regime)
    # The dummy is constant, and so collinear with the intercept, in many short segments.
    x = np.column_stack([rng.normal(size=n), np.ones(n), np.arange(n) // 4 % 2])
    y = x[:, 0] * (1 + 6 * regime) + 4 * regime + rng.normal(size=n)

    def cost(a, b):
        return ((y[a:b] - x[a:b] @ np.linalg.pinv(x[a:b]) @ y[a:b]) ** 2).sum()

    return Problem(REGRESSION, y[:, None], x, 1), {"scale": 1.0}, cost


def _lasso(rng, regime):
    n = len(regime)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 8))])
    y = x[:, 1] * (8 * regime - 4) + 4 * regime + rng.normal(size=n)
    problem = Problem(REGRESSION, y[:, None], x, 0)
    return (
        problem,
        {"scale": 1.0, "l1": 4.0},
        lambda a, b: (slow_lasso(x[a:b, 1:], y[a:b], 2, True)[1] ** 2).sum(),
    )


def _gaussian(rng, regime):
    y = rng.normal(size=(len(regime), 2)) * (1 + 9 * regime[:, None])
    centred = y - y.mean(axis=0)
    whole = centred.T @ centred / len(y)

    def cost(a, b):
        filled = max(b - a, 4)
        extra = filled - (b - a)
        scatter = centred[a:b].T @ centred[a:b]
        target = whole * np.trace(np.linalg.solve(whole, scatter)) / (2 * (b - a))
        estimate = (scatter + extra * target) / filled
        return filled * np.linalg.slogdet(estimate)[1] - extra * np.linalg.slogdet(target)[1]

    return Problem(COVARIANCE, y), {}, cost


def _ecdf(rng, regime):
    n = len(regime)
    y = np.column_stack([rng.normal(size=n) + 6 * regime, rng.poisson(1 + 9 * regime)])
    c, count = np.log(2 * n - 1), int(np.ceil(4 * np.log(n)))
    levels = 1 / (1 + (2 * n - 1) * np.exp(-c * (2 * np.arange(1, count + 1) - 1) / count))
    below = y[:, None, :] <= np.quantile(y, levels, axis=0, method="lower")

    def cost(a, b):
        shares = below[a:b].mean(axis=0)
        return -2 * c / count * np.log(np.where(below[a:b], shares, 1 - shares)).sum()

    return Problem(DISTRIBUTION, y), {}, cost


def _custom(rng, regime):
    y = 5 * regime + rng.normal(size=len(regime))
    problem = user_problem(y, lambda rows: rows.sum() / len(rows), lambda mean, rows: (rows - mean) ** 2)
    return problem, {}, lambda a, b: y[a:b].var() * (b - a)


_BUILDERS = {
    "mean": _mean,
    "mean of columns": lambda rng, regime: _mean(rng, regime, 3),
    "sparse mean": _sparse_mean,
    "least squares": _least_squares,
    "lasso": _lasso,
    "gaussian": _gaussian,
    "empirical cdf": _ecdf,
    "custom": _custom,
}
COSTS = list(_BUILDERS)


@cache
def case(name, n, changes=(), seed=0):
    """Return a problem whose model alternates between two plainly different regimes at `changes`."""
    regime = np.searchsorted(changes, np.arange(n), side="right") % 2
    problem, options, cost = _BUILDERS[name](np.random.default_rng(seed), regime)
    problem.y.flags.writeable = False
    return Case(problem, options, cache(cost))
