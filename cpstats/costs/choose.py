"""Builds the cost of a problem from a user's options, and refuses the options that it has no use for."""

import numpy as np

from cpstats._problem import Problem
from cpstats._typing import Floats
from cpstats.costs.base import Cost

# Beyond this many columns, least squares needs long segments and finds little.
_MANY_COLUMNS = 20

_OPTIONS = {
    "mean": ("scale", "l1"),
    "regression": ("scale", "l1"),
    "covariance": (),
    "distribution": ("quantiles",),
    "custom": ("scale",),
}


def make_cost(
    problem: Problem,
    *,
    min_size: int | None = None,
    scale: float | list[float] | None = None,
    l1: float | None = None,
    quantiles: int | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Cost:
    """Return the cost of this kind of problem. Only its own module is imported."""
    for name, value in {"scale": scale, "l1": l1, "quantiles": quantiles}.items():
        if value is not None and name not in _OPTIONS[problem.kind]:
            kinds = " and ".join(kind for kind, names in _OPTIONS.items() if name in names)
            raise ValueError(f"{name} does not apply to a {problem.kind} model, only to {kinds} models.")
    if problem.kind == "mean":
        from cpstats.costs.mean import MeanCost

        return MeanCost(problem.y, _variances(scale, problem.y.shape[1]), l1 or 0.0)
    if isinstance(scale, list):
        raise ValueError(f"scale must be one number for a {problem.kind} model; got a list.")
    if problem.kind == "regression":
        return _regression_cost(problem, min_size, scale, l1)
    if problem.kind == "covariance":
        from cpstats.costs.gaussian import GaussianCost

        return GaussianCost(problem.y)
    if problem.kind == "distribution":
        from cpstats.costs.ecdf import EcdfCost

        return EcdfCost(problem.y, quantiles)
    from cpstats.costs.custom import CustomCost

    assert problem.user is not None
    return CustomCost(problem.user, problem.n, scale, seed=seed, n_jobs=n_jobs, progress=progress)


def _variances(scale: float | list[float] | None, columns: int) -> float | Floats | None:
    if not isinstance(scale, list):
        return scale
    if len(scale) != columns or not all(isinstance(v, int | float) and 0 < v < np.inf for v in scale):
        raise ValueError(f"scale must be a number above 0, or a list of {columns}, one for each column.")
    return np.array(scale, float)


def _regression_cost(problem: Problem, min_size: int | None, scale: float | None, l1: float | None) -> Cost:
    from cpstats.costs.lasso import LassoCost
    from cpstats.costs.least_squares import LeastSquaresCost

    n, p = problem.design.shape
    arguments = (problem.y, problem.design, problem.intercept, scale)
    if l1 is not None:
        return LassoCost(*arguments, l1) if l1 else LeastSquaresCost(*arguments)
    if (min_size or 0) >= 2 * p or p <= min(_MANY_COLUMNS, max(5, n // 4)):
        return LeastSquaresCost(*arguments)
    cost = LassoCost(*arguments)
    cost.notes = (f"With {p} columns, segments were fitted by the lasso; l1=0 gives least squares.",)
    return cost
