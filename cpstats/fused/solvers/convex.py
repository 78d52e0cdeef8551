"""The fused lasso as cvxpy programs, solved by Clarabel, with room for a user's own constraints."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from cpstats.core.limits import require_memory
from cpstats.core.typing import Floats
from cpstats.fused.solvers.problem import Fit, FusedProblem, edges_of, segment_means
from cpstats.fused.solvers.rescaling import rescaled

# The first is tighter than Clarabel's default, so that a small jump can be told from none. Rounding often
# keeps a curved constraint from getting that far.
_GAPS = (1e-11, 1e-9, 1e-7)
# Clarabel's own steps, and then shorter ones, which keep further from the edge of a cone.
_STEPS = (0.99, 0.8)
# Clarabel calls a solution "almost solved" when it meets only these.
_TOLERANCES = {"reduced_tol_gap_abs": 1e-7, "reduced_tol_gap_rel": 1e-7, "reduced_tol_feas": 1e-7}
# In units in which the data are of size 1.
_MOST_VIOLATION = 1e-6
# The factor by which the scale grows while the constraints are further than that from the data.
_WIDENING = 32.0


def _settings(gap: float, step: float) -> dict[str, float]:
    tolerances = {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": min(10 * gap, _GAPS[-1])}
    return tolerances | _TOLERANCES | {"max_step_fraction": step}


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
        if any(v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables()):
            raise ValueError(f"The constraint {constraint} is not convex: it has an integer variable.")
    return listed


def _violation(constraints: list[cp.Constraint]) -> float:
    """Return the largest violation at the variables' values; infinite outside a function's domain."""
    with np.errstate(all="ignore"):
        largest = np.max([np.max(rule.violation()) for rule in constraints], initial=0.0)
    return np.inf if np.isnan(largest) else float(largest)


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
        self._problem = problem
        # An interior-point method has absolute tolerances, so it gets the departure from the flat
        # fit, in units of that fit's residual.
        self._level = problem.flat_level()
        spread = float(np.std(problem.residual(np.full(problem.p, self._level))))
        self._scale = spread if spread > 1e-12 else 1.0
        self._departure = cp.Variable(problem.p)
        self._y = cp.Parameter(problem.n)
        self._tv, self._l1, self._bound = (cp.Parameter(nonneg=True) for _ in range(3))
        self._gap = _GAPS[0]
        self._programs: dict[tuple[bool, bool], cp.Problem] = {}
        self._constraints: list[cp.Constraint] = []
        if constraints is not None:
            coef = cp.Variable(problem.p, name="b")
            self._constrain(_user_constraints(constraints, coef), coef, unit)
        self.set_response(problem.y)

    def _constrain(self, given: list[cp.Constraint], coef: cp.Variable, unit: float) -> None:
        """Restate the constraints for the departure, on a scale wide enough to reach them."""
        flat, distance = np.zeros(self._problem.p), np.inf
        self._departure.value = flat
        for variable in {v.id: v for rule in given for v in rule.variables() if v is not coef}.values():
            variable.value = variable.project(np.zeros(variable.shape))
        scale = self._scale
        while distance > _WIDENING:
            body = self._departure + self._level / scale
            rules = [rescaled(rule, coef, body, unit * scale) for rule in given]
            previous, distance = distance, _violation(rules)
            if np.isfinite(previous) and not distance < previous / 2:
                break
            self._scale, self._constraints, scale = scale, rules, scale * _WIDENING
            if not np.isfinite(distance):
                break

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
            constraints += self._constraints
            self._programs[bounded, sparse] = cp.Problem(cp.Minimize(objective), constraints)
        return self._programs[bounded, sparse]

    def _run(self, program: cp.Problem, l1: float) -> bool:
        """Solve, and say whether the optimum was reached. Having no answer at all is an error."""
        self._l1.value = l1 / self._scale
        # Step by step, since Problem.solve would warn about a result that meets our least tolerances.
        data, chain, inverse = program.get_problem_data(cp.CLARABEL, solver_opts={})
        statuses, unfinished = [], None
        for gap, step in product(_GAPS, _STEPS):
            raw = chain.solve_via_data(program, data, solver_opts=_settings(gap, step))
            solution = chain.invert(raw, inverse)
            statuses.append(solution.status)
            if solution.status == cp.INFEASIBLE:
                break
            if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
                continue
            program.unpack(solution)
            size = max(1.0, float(np.abs(np.asarray(self._departure.value)).max()))
            if _violation(program.constraints) > _MOST_VIOLATION * size:
                statuses[-1] = "outside the constraints"
            elif solution.status == cp.USER_LIMIT:
                unfinished = solution
            else:
                self._gap = max(abs(raw.obj_val - raw.obj_val_dual), 1e-11)
                return True
        if unfinished is not None:
            program.unpack(unfinished)
            return False
        if {cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE} & set(statuses):
            raise ValueError(
                "The problem is infeasible: no coefficients meet all of `constraints` and any `bound`. "
                "Loosen one of them."
            )
        raise ValueError(
            f"cvxpy could not solve the fused lasso: its last answer was {statuses[-1]!r}. Loosen any "
            "constraint that leaves almost no room, or use solver='native' without constraints."
        )

    def _tidy(self, tv: float, l1: float) -> Floats:
        """Return the solution with exact ties and zeros, which an interior point only approaches.

        Of ever finer thresholds, take the first that costs neither objective nor feasibility.
        """
        problem = self._problem
        departure = np.asarray(self._departure.value)
        raw = self._level + self._scale * departure
        size = self._scale * max(float(np.abs(departure).max()), 1e-3)
        ceiling = problem.objective(raw, tv, l1) * (1 + 1e-10) + self._gap * self._scale**2
        slack = max(self._violation(raw), 1e-8 * size / self._scale)
        for threshold in size * 10.0 ** -np.arange(2.0, 11.0):
            edges = edges_of(np.flatnonzero(np.abs(np.diff(raw)) > threshold) + 1, problem.p)
            levels = segment_means(raw, edges)
            levels[np.abs(levels) <= threshold] = 0.0
            coef = np.repeat(levels, np.diff(edges))
            if problem.objective(coef, tv, l1) <= ceiling and self._violation(coef) <= slack:
                return coef
        return raw

    def _violation(self, coef: Floats) -> float:
        self._departure.value = (coef - self._level) / self._scale
        return _violation(self._constraints)
