"""The default for a regression: by the filter where the regressors are few, else by sparse or dense fits."""

from dataclasses import replace
from typing import cast

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import CONSTANT
from cpstats.auto.components import Components
from cpstats.auto.explanation import Explanation, Modelled
from cpstats.auto.levels import explain_levels
from cpstats.auto.regression.by_time import rows_of
from cpstats.auto.regression.evidence import RegressionEvidence
from cpstats.auto.series import Assumptions, fit_series
from cpstats.core.problem import Problem


def is_few(n: int, p: int) -> bool:
    """Say whether every segment can afford all the regressors."""
    return p <= constants.FEW_REGRESSORS or (
        p <= 2 * constants.FEW_REGRESSORS and n > p * (constants.FEW_REGRESSORS + 2)
    )


def explain_regression(problem: Problem, assumptions: Assumptions) -> Explanation:
    """Find the changes in the coefficients. The background belongs to the intercept."""
    n, p = problem.design.shape
    size, independent = assumptions.min_size, assumptions.independent
    if is_few(n, p) and n > p + 2:
        rows, unit = rows_of(problem.y[:, 0], problem.design, np.empty((n, 0)), problem.clock, None)
        if not rows.has_level:
            assumptions = without_intercept(assumptions)
        return Explanation.of_one(Modelled(fit_series(rows, assumptions), np.arange(n), unit, independent))
    evidence, modelled = RegressionEvidence(problem, independent, size), {}
    resid, unit = evidence.whole_residuals()
    if problem.intercept is None:
        without_intercept(assumptions)
    elif resid.any():
        # Too many columns for the filter: the intercept's slow parts are fitted to the residuals, and
        # then taken out of the response.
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


def without_intercept(assumptions: Assumptions) -> Assumptions:
    """Return the assumptions with a constant background, or refuse another that the user asked for."""
    if CONSTANT not in assumptions.backgrounds:
        raise ValueError(
            "A background belongs to the intercept, and this design has none. Add a constant column."
        )
    return replace(assumptions, backgrounds=(CONSTANT,))
