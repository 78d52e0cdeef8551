"""The native fused lasso solver: picks the algorithm for the design, and confirms what it returns."""

from dataclasses import replace

import numpy as np

from cpstats.core.typing import Floats
from cpstats.fused.solvers.active_set import ActiveSet
from cpstats.fused.solvers.problem import Fit, FusedProblem, variation
from cpstats.fused.solvers.proximal import ProximalGradient
from cpstats.solvers.total_variation import Denoiser

_GAP_TOLERANCE = 1e-6


class NativeSolver:
    """Minimises ‖y − Ab‖² + l1‖b‖₁ + tv‖Db‖₁, each time from the solution before."""

    def __init__(self, problem: FusedProblem) -> None:
        self._problem = problem
        self._engine: ActiveSet | ProximalGradient | None = None
        self._denoiser: Denoiser | None = None
        if problem.x is not None:
            self._engine = ProximalGradient(problem) if problem.is_sparse else ActiveSet(problem)

    def set_response(self, y: Floats) -> None:
        self._problem, self._denoiser = replace(self._problem, y=y), None

    def solve(self, tv: float, l1: float) -> Fit:
        problem = self._problem
        if self._engine is None:
            self._denoiser = self._denoiser or Denoiser(problem.y)
            return Fit(self._denoiser.fit(tv, l1), tv, True)
        coef = self._engine.minimise(problem, float(tv), float(l1))
        return Fit(coef, tv, problem.is_optimal(coef, tv, l1, _GAP_TOLERANCE))

    def solve_bounded(self, bound: float, l1: float) -> Fit:
        """Minimise ‖y − Ab‖² + l1‖b‖₁ subject to ‖Db‖₁ ≤ bound, by finding the matching weight."""
        problem = self._problem
        within = Fit(np.full(problem.p, problem.flat_level(l1)), problem.flat_tv(l1), True)
        if bound == 0:
            return within
        while within.tv > problem.noise_floor:
            beyond = self.solve(within.tv / 3, l1)
            if variation(beyond.coef) > bound:
                return self._meet_bound(within, beyond, bound, l1)
            within = beyond
        return within._replace(tv=0.0)

    def _meet_bound(self, within: Fit, beyond: Fit, bound: float, l1: float) -> Fit:
        """Narrow a bracket. The fit is piecewise linear in the weight, so a secant ends up exact."""
        for attempt in range(200):
            low, high = variation(within.coef), variation(beyond.coef)
            share = (bound - low) / (high - low)
            tv = within.tv + share * (beyond.tv - within.tv)
            if within.tv - beyond.tv <= 1e-12 * tv:
                break
            # Bisecting in turn stops one end of the bracket from sticking.
            fit = self.solve((within.tv + beyond.tv) / 2 if attempt % 2 else tv, l1)
            excess = variation(fit.coef) - bound
            if abs(excess) <= 1e-11 * bound:
                return fit
            within, beyond = (within, fit) if excess > 0 else (fit, beyond)
        coef = within.coef + share * (beyond.coef - within.coef)
        return Fit(coef, tv, within.converged and beyond.converged)
