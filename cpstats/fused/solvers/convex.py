"""The fused lasso as cvxpy programs, solved by Clarabel, with room for a user's own constraints."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cpstats.core.limits import require_memory
from cpstats.core.typing import Floats
from cpstats.fused.solvers.problem import Fit, FusedProblem, edges_of, segment_means

# Tighter than Clarabel's defaults, so that a small jump can be told from none.
_TOLERANCES = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10}
# Clarabel calls a solution "almost solved" when it meets only these.
_LEAST_TOLERANCES = {"reduced_tol_gap_abs": 1e-7, "reduced_tol_gap_rel": 1e-7, "reduced_tol_feas": 1e-7}


def _user_constraints(constraints: Callable[[Any], Any], variable: cp.Variable) -> list[cp.Constraint]:
    given = constraints(variable)
    listed = list(given) if isinstance(given, list | tuple) else [given]
    for constraint in listed:
        if not isinstance(constraint, cp.Constraint):
            raise ValueError(
                "constraints must return cvxpy constraints, as in `lambda b: [b >= 0]`; "
                f"it returned a {type(constraint).__name__}."
            )
        if not constraint.is_dcp():
            raise ValueError(f"The constraint {constraint} is not convex by cvxpy's rules (DCP).")
    return listed


class CvxpySolver:
    """Minimises ‖y − Ab‖² + l1‖b‖₁ + tv‖Db‖₁. The weights, the bound and y are cvxpy parameters.

    `constraints` sees the coefficients in the user's units, `unit` times those of `problem`.
    """

    def __init__(
        self, problem: FusedProblem, constraints: Callable[[Any], Any] | None = None, unit: float = 1.0
    ) -> None:
        stored = 0 if problem.x is None else problem.x.size
        require_memory(
            400.0 * stored + 5000.0 * problem.p,
            f"cvxpy on {problem.n:,} rows and {problem.p:,} columns",
            "Use solver='native', without constraints.",
        )
        self._problem, self._unit = problem, unit
        # An interior-point method has absolute tolerances, so it gets the departure from the flat
        # fit, in units of that fit's residual.
        self._level = problem.flat_level()
        spread = float(np.std(problem.residual(np.full(problem.p, self._level))))
        self._scale = spread if spread > 1e-12 else 1.0
        self._departure = cp.Variable(problem.p)
        self._y = cp.Parameter(problem.n)
        self._tv, self._l1, self._bound = (cp.Parameter(nonneg=True) for _ in range(3))
        self._programs: dict[tuple[bool, bool], cp.Problem] = {}
        self._coef = cp.Variable(problem.p, name="b")
        self._constraints = [] if constraints is None else _user_constraints(constraints, self._coef)
        self.set_response(problem.y)

    def set_response(self, y: Floats) -> None:
        self._problem = replace(self._problem, y=y)
        self._y.value = self._problem.residual(np.full(self._problem.p, self._level)) / self._scale

    def solve(self, tv: float, l1: float) -> Fit:
        self._tv.value = tv / self._scale
        converged = self._run(self._program(False, l1 > 0), l1)
        return Fit(self._tidy(tv, l1), tv, converged)

    def solve_bounded(self, bound: float, l1: float) -> Fit:
        """Minimise ‖y − Ab‖² + l1‖b‖₁ subject to ‖Db‖₁ ≤ bound."""
        self._bound.value = bound / self._scale
        program = self._program(True, l1 > 0)
        converged = self._run(program, l1)
        multiplier = float(np.squeeze(program.constraints[0].dual_value))
        binds = program.constraints[0].args[0].value >= self._bound.value * (1 - 1e-6) - 1e-9
        tv = multiplier * self._scale if binds else 0.0
        return Fit(self._tidy(tv, l1), tv, converged)

    def _program(self, bounded: bool, sparse: bool) -> cp.Problem:
        if (bounded, sparse) not in self._programs:
            problem, departure = self._problem, self._departure
            fitted = departure if problem.x is None else problem.x @ departure
            objective = cp.sum_squares(self._y - fitted - (cp.Variable() if problem.intercept else 0.0))
            variation = cp.norm1(cp.diff(departure))
            constraints = [variation <= self._bound] if bounded else []
            if not bounded:
                objective += self._tv * variation
            if sparse:
                objective += self._l1 * cp.norm1(departure + self._level / self._scale)
            if self._constraints:
                link = (self._coef / self._unit - self._level) / self._scale == departure
                constraints += [link, *self._constraints]
            self._programs[bounded, sparse] = cp.Problem(cp.Minimize(objective), constraints)
        return self._programs[bounded, sparse]

    def _run(self, program: cp.Problem, l1: float) -> bool:
        """Solve, and say whether the optimum was reached. Having no answer at all is an error."""
        self._l1.value = l1 / self._scale
        # Step by step, since Problem.solve would warn about a result that meets our least tolerances.
        data, chain, inverse = program.get_problem_data(cp.CLARABEL, solver_opts={})
        raw = chain.solve_via_data(program, data, solver_opts=_TOLERANCES | _LEAST_TOLERANCES)
        solution = chain.invert(raw, inverse)
        if solution.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise ValueError(
                "The problem is infeasible: no coefficients meet all of `constraints` and any `bound`. "
                "Loosen one of them."
            )
        if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
            raise ValueError(
                f"cvxpy could not solve the fused lasso: its status is {solution.status!r}. Bring the data "
                "and any constraints to a moderate scale, or use solver='native' without constraints."
            )
        program.unpack(solution)
        return bool(solution.status != cp.USER_LIMIT)

    def _tidy(self, tv: float, l1: float) -> Floats:
        """Return the solution with exact ties and zeros, which an interior point only approaches.

        Of ever finer thresholds, take the first that costs neither objective nor feasibility.
        """
        problem = self._problem
        departure = np.asarray(self._departure.value)
        raw = self._level + self._scale * departure
        size = self._scale * max(float(np.abs(departure).max()), 1e-3)
        ceiling = problem.objective(raw, tv, l1) * (1 + 1e-10) + 1e-11 * self._scale**2
        slack = max(self._violation(raw), 1e-8 * size * self._unit)
        for threshold in size * 10.0 ** -np.arange(2.0, 11.0):
            edges = edges_of(np.flatnonzero(np.abs(np.diff(raw)) > threshold) + 1, problem.p)
            levels = segment_means(raw, edges)
            levels[np.abs(levels) <= threshold] = 0.0
            coef = np.repeat(levels, np.diff(edges))
            if problem.objective(coef, tv, l1) <= ceiling and self._violation(coef) <= slack:
                return coef
        return raw

    def _violation(self, coef: Floats) -> float:
        self._coef.value = coef * self._unit
        return max((float(np.max(rule.violation())) for rule in self._constraints), default=0.0)
