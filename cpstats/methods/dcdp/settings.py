"""The paper's three settings, and how each refines a change."""

import math

import numpy as np

from cpstats.core.cost import Cost
from cpstats.core.problem import Problem
from cpstats.costs.lasso import universal_threshold
from cpstats.methods.dcdp.refine import GroupLasso, mean_models, regression_models

# The default ζ/2, as a share of the universal threshold √(2 log p).
_ZETA_SHARE = 0.7


class Setting:
    """Refinement by the cost's own fits, as the paper does for a covariance. It suits any cost."""

    two_models: GroupLasso | None = None
    can_polish = False

    def penalised_columns(self, problem: Problem) -> int:
        return problem.y.shape[1]

    def default_zeta(self, cost: Cost, columns: int) -> float:
        return 2 * _ZETA_SHARE * universal_threshold(columns)

    def refined_cost(self, problem: Problem, cost: Cost, zeta: float) -> Cost:
        """Return the cost whose rows the refinement works on."""
        return cost


class SparseMean(Setting):
    two_models = staticmethod(mean_models)


class SparseRegression(Setting):
    two_models = staticmethod(regression_models)
    can_polish = True

    def penalised_columns(self, problem: Problem) -> int:
        return problem.design.shape[1] - (problem.intercept is not None)

    def default_zeta(self, cost: Cost, columns: int) -> float:
        # Rows on the wrong side of a split act as noise. If that dwarfs the true noise, the group lasso of a
        # short window would only interpolate them.
        misfit = math.sqrt(cost.total(np.empty(0, np.int64)) / cost.n)
        return super().default_zeta(cost, columns) * max(1.0, misfit / (2 if cost.selects_columns else 50))

    def refined_cost(self, problem: Problem, cost: Cost, zeta: float) -> Cost:
        if not zeta or cost.selects_columns:
            return cost
        # The group lasso works on the lasso's form of the rows.
        return problem.family.cost(problem, scale=cost.settings["scale"], l1=zeta)
