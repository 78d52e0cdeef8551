"""The p-values and location intervals of a fused lasso's changes, and its test, for either design."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cpstats.auto.changes import ChangeInference
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Floats, Ints
from cpstats.families.mean import MEAN
from cpstats.fused.columns import OrderedColumns
from cpstats.fused.location import Locations
from cpstats.fused.pvalues import known_pvalues, searched_pvalues
from cpstats.fused.solvers.problem import FusedProblem, edges_of, segment_means
from cpstats.fused.task import FusedSolution
from cpstats.results.verdict import ChangeTest

# A change with a larger p-value is left out of the fit in which the others are placed.
_KEEPING_LEVEL = 0.05
# The algebra is dense in the changes: a factorisation for each, and arrays that a sparse design lacks.
_MOST_CHANGES = 500
_MOST_SPARSE_CELLS = 2 * 10**7


class JumpInference:
    """Inference on the changes along a general design's columns, by least squares on the segments."""

    def __init__(self, problem: FusedProblem, solution: FusedSolution, known: bool) -> None:
        self._problem, self._changes, self._known = problem, solution.changepoints, known
        levels = segment_means(solution.coef, edges_of(self._changes, problem.p))
        self._by_size = np.argsort(-np.abs(np.diff(levels)), kind="stable")
        room = _MOST_SPARSE_CELLS // max(problem.n, problem.p) if problem.is_sparse else _MOST_CHANGES
        self._most = min(room, _MOST_CHANGES)

    @cached_property
    def _reduced(self) -> FusedProblem:
        return self._problem.reduced()

    @cached_property
    def pvalues(self) -> Floats:
        found = np.full(len(self._changes), np.nan)
        if 0 < len(found) <= self._most:
            test = known_pvalues if self._known else searched_pvalues
            found[self._by_size] = test(self._reduced, self._changes[self._by_size])
        return found

    def intervals(self, alpha: float) -> Ints | None:
        """Return rows of (first, last) change point; None where no interval exists."""
        if self._known or len(self._changes) > self._most:
            return None
        if len(self._changes) == 0:
            return np.empty((0, 2), np.int64)
        locations = Locations(self._reduced, self._changes[self.pvalues <= _KEEPING_LEVEL])
        return np.array([locations.interval(place, alpha) for place in self._changes.tolist()])

    @property
    def notes(self) -> list[str]:
        if len(self._changes) == 0:
            return []
        if len(self._changes) > self._most:
            return [
                f"With this design, p-values and intervals are computed for up to {self._most:,} changes."
            ]
        if not self._known:
            return [
                "Each p-value tests that the stronger changes suffice, and allows for the search. "
                "An interval bounds the first column after its change. Both take the rows as independent, "
                "with one variance."
            ]
        if np.isnan(self.pvalues).any():
            return ["There are no p-values: the fit leaves no residual to test against."]
        return ["Each p-value is a t test. It holds only for places chosen without a look at these data."]


def inference_of(
    columns: OrderedColumns, solution: FusedSolution, known: bool
) -> ChangeInference | JumpInference:
    """Return the inference on `solution`'s changes: with the identity design, that on a series' mean."""
    if columns.data.x is not None:
        return JumpInference(columns.task().problem, solution, known)
    changes = solution.changepoints
    series = Solution(changes) if solution.series is None else replace(solution.series, changepoints=changes)
    return ChangeInference(Problem(MEAN, columns.data.y), series, known)


def labelled_test(verdict: Verdict, columns: OrderedColumns, subject: str) -> ChangeTest:
    """Return the test of a general design, whose location counts columns and not rows."""
    test, at = ChangeTest(replace(verdict, location=None), "auto", columns.data, subject), verdict.location
    assert at is not None
    test._set(position=at, _around=tuple(columns.names[[at - 1, at]]))
    return test
