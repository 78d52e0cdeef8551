"""The default for a regression: by the filter where the regressors are few, else by sparse or dense fits."""

from dataclasses import replace
from typing import cast

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import CONSTANT
from cpstats.auto.components import Components
from cpstats.auto.explanation import Explanation, Modelled
from cpstats.auto.levels import explain_levels
from cpstats.auto.regression.evidence import RegressionEvidence
from cpstats.auto.rows import Rows
from cpstats.auto.series import Assumptions, fit_series
from cpstats.core.problem import Problem
from cpstats.solvers.subsets import basis_of, residual
from cpstats.stats import state_space
from cpstats.stats.standardise import standardise


def is_few(n: int, p: int) -> bool:
    """Say whether every segment can afford all the regressors."""
    return p <= constants.FEW_REGRESSORS or (
        p <= 2 * constants.FEW_REGRESSORS and n > p * (constants.FEW_REGRESSORS + 2)
    )


def _rows(problem: Problem) -> tuple[Rows, float]:
    """Return the regression with the constant first if the design spans it, and the response's unit."""
    n, x = problem.n, standardise(problem.design, centre=False)[0]
    has_level = problem.intercept is not None or np.abs(residual(basis_of(x), np.ones(n))).max() < 1e-9
    if has_level:
        x = np.column_stack([np.ones(n), standardise(problem.design, centre=True)[0]])
    basis = x.T.copy()
    state_space.orthogonalise(basis, 0, len(basis), 0, n)
    moving = np.ascontiguousarray(x.T[basis.any(axis=1)])
    y, unit = standardise(problem.y, centre=bool(has_level))
    return Rows(y[:, 0], moving, np.empty((0, n)), problem.clock, np.ones(n), bool(has_level)), float(unit[0])


def explain_regression(problem: Problem, assumptions: Assumptions) -> Explanation:
    """Find the changes in the coefficients. The background belongs to the intercept."""
    n, p = problem.design.shape
    size, independent = assumptions.min_size, assumptions.independent
    if is_few(n, p) and n > p + 2:
        rows, unit = _rows(problem)
        if not rows.has_level:
            assumptions = _without_intercept(assumptions)
        return Explanation.of_one(Modelled(fit_series(rows, assumptions), np.arange(n), unit, independent))
    evidence, modelled = RegressionEvidence(problem, independent, size), {}
    resid, unit = evidence.whole_residuals()
    if problem.intercept is None:
        _without_intercept(assumptions)
    elif resid.any():
        # Too many columns for the filter: the intercept's slow parts are fitted to the residuals, and taken
        # out.
        level = explain_levels(
            unit * resid[:, None], problem.clock, replace(assumptions, min_size=constants.SHORTEST_RUN)
        )
        if level.backgrounds or level.periods:
            parts, modelled = (
                Components(level, unit * resid[:, None], problem.clock, level.bounds),
                level.modelled,
            )
            evidence = RegressionEvidence(
                replace(problem, y=problem.y - parts.background - parts.season), independent, size
            )
    found = Explanation.of(evidence, independent, modelled=modelled)
    return replace(found, outliers=cast(RegressionEvidence, found.evidence).outliers[:, None])


def _without_intercept(assumptions: Assumptions) -> Assumptions:
    if CONSTANT not in assumptions.backgrounds:
        raise ValueError(
            "A background belongs to the intercept, and this design has none. Add a constant column."
        )
    return replace(assumptions, backgrounds=(CONSTANT,))
