"""A fused lasso solver for a large sparse design, in memory proportional to its non-zeros.

Accelerated proximal gradient steps find the segments, and a sparse solve on them finds the levels.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cpstats.core.typing import Floats
from cpstats.fused.solvers.problem import FusedProblem, edges_of, jumps, segment_means
from cpstats.solvers.total_variation import denoise

_MAX_ROUNDS = 1000
_FIRST_STEPS, _MOST_STEPS = 4, 32
_TOLERANCE = 1e-8


def sparse_newton_step(design: Any, intercept: bool, residual: Floats, slope: Floats) -> Floats:
    """Return the d that minimises ‖residual − design·d‖² + slope·d, beside an intercept if asked.

    A trace of damping keeps the step finite along a direction that the design does not see.
    """
    k = design.shape[1]
    if intercept:
        design = sparse.hstack([design, sparse.csc_array(np.ones((len(residual), 1)))], format="csc")
        slope = np.append(slope, 0.0)
    gram = design.T @ design
    diagonal = gram.diagonal()
    damping = sparse.diags_array(np.where(diagonal > 0, 1e-13 * diagonal, 1.0))
    factor = splu(sparse.csc_array(gram + damping), diag_pivot_thresh=0.0)
    step = factor.solve(design.T @ residual - slope / 2)
    step += factor.solve(design.T @ (residual - design @ step) - slope / 2)
    return np.asarray(step[:k])


def _polish(problem: FusedProblem, coef: Floats, tv: float, l1: float) -> Floats:
    """Return the optimum among fits with the jumps and zeros of `coef`, less any that change sign."""
    for _ in range(8):
        edges = edges_of(jumps(coef), problem.p)
        levels, sizes = coef[edges[:-1]], np.diff(edges)
        signs, rises = np.sign(levels), np.sign(np.diff(levels))
        slope = l1 * sizes * signs - tv * np.diff(rises, prepend=0.0, append=0.0)
        free = np.flatnonzero(levels) if l1 else np.arange(len(levels))
        if len(free) == 0:
            break
        design = problem.segment_sums(edges)[:, free]
        levels[free] += sparse_newton_step(design, problem.intercept, problem.residual(coef), slope[free])
        crossed = (levels * signs < 0) & (l1 > 0)
        flipped = (np.diff(levels) * rises < 0) & (tv > 0)
        levels[crossed] = 0.0
        coef = np.repeat(levels, sizes)
        if not (flipped.any() or crossed.any()):
            break
        edges = edges_of(edges[1:-1][~flipped], problem.p)
        coef = np.repeat(segment_means(coef, edges), np.diff(edges))
    return coef


class ProximalGradient:
    """The last solution for one sparse design, and the curvature that its steps have met."""

    def __init__(self, problem: FusedProblem) -> None:
        self._coef = np.full(problem.p, problem.flat_level())
        self._curvature = float(problem.x.power(2).sum()) / problem.p or 1.0

    def minimise(self, problem: FusedProblem, tv: float, l1: float) -> Floats:
        """Return the minimiser for `problem`, which may differ from the first in its response."""
        coef = ahead = self._coef
        momentum, steps = 1.0, _FIRST_STEPS
        for _ in range(_MAX_ROUNDS):
            for _ in range(steps):
                previous, coef = coef, self._step(problem, ahead, tv, l1)
                if (ahead - coef) @ (coef - previous) > 0:
                    momentum = 1.0
                earlier, momentum = momentum, (1 + np.sqrt(1 + 4 * momentum**2)) / 2
                ahead = coef + (earlier - 1) / momentum * (coef - previous)
            polished = _polish(problem, coef, tv, l1)
            if problem.is_optimal(polished, tv, l1, _TOLERANCE):
                coef = polished
                break
            if problem.objective(polished, tv, l1) < problem.objective(coef, tv, l1):
                coef, ahead, momentum = polished, polished, 1.0
            elif problem.is_optimal(coef, tv, l1, _TOLERANCE):
                break
            steps = min(2 * steps, _MOST_STEPS)
        self._coef = coef
        return coef

    def _step(self, problem: FusedProblem, coef: Floats, tv: float, l1: float) -> Floats:
        score = problem.correlate(problem.residual(coef))
        while True:
            rate = 1 / self._curvature
            new = denoise(coef + rate * score, rate * tv, rate * l1)
            move = new - coef
            effect = problem.centred(problem.times(move))
            if not effect @ effect > self._curvature * (move @ move):
                return new
            self._curvature *= 1.5
