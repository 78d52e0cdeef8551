"""What `FusedLasso` hands to its methods, and what comes back. Arrays only."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cpstats.core.problem import PathStep, Solution
from cpstats.core.typing import Floats, Ints
from cpstats.fused.solvers.native import NativeSolver
from cpstats.fused.solvers.problem import FusedProblem, Solver

# Up to this many cells a sparse design is solved as a dense one, which is exact however collinear.
_DENSE_CELLS = 2**20


def _exponent(values: Any) -> int:
    return math.frexp(float(max(values.max(), -values.min())))[1]


@dataclass(frozen=True)
class FusedTask:
    """A problem with its units taken out, and the way to solve it.

    The units are powers of two, so no digit is lost, and the arithmetic never meets 1e±300.
    """

    problem: FusedProblem
    y_unit: float
    x_unit: float
    use_cvxpy: bool = False
    constraints: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, y: Floats, x: Any, intercept: bool) -> "FusedTask":
        """Take the units out of `y` and of `x`, a dense array, a sparse CSC array or None."""
        raw = FusedProblem(y, x, intercept)
        if raw.is_sparse and raw.n * raw.p <= _DENSE_CELLS:
            return cls.of(y, x.toarray(), intercept)
        # Centring twice removes the rounding error of the first mean, which an offset makes large.
        y = raw.centred(raw.centred(y))
        if x is not None and not raw.is_sparse:
            x = raw.centred(raw.centred(x))
        y_power, x_power = _exponent(y), 0 if x is None else _exponent(x)
        if max(2 * abs(y_power), abs(y_power) + abs(x_power)) > 1020:
            raise ValueError(
                "The data are too large or too small for their squares and products to be stored. "
                "Rescale them to lie within 1e-150 to 1e150."
            )
        y_unit, x_unit = 2.0**y_power, 2.0**x_power
        return cls(FusedProblem(y / y_unit, None if x is None else x / x_unit, intercept), y_unit, x_unit)

    @property
    def coef_unit(self) -> float:
        return self.y_unit / self.x_unit

    @property
    def weight_unit(self) -> float:
        """The unit of `tv` and `l1`."""
        return self.y_unit * self.x_unit

    def solver(self, problem: FusedProblem | None = None) -> Solver:
        """Return a fresh solver for the problem, or for some of its rows."""
        problem = self.problem if problem is None else problem
        if not self.use_cvxpy:
            return NativeSolver(problem)
        from cpstats.fused.solvers.convex import CvxpySolver

        return CvxpySolver(problem, self.constraints, self.coef_unit)


@dataclass(frozen=True)
class Tuning:
    """The fits on a grid of weights, in the user's units.

    Attributes
    ----------
    tv, l1, n_changes, score, error : a value for each fit; `error` is the standard error of a
        cross-validated score, and None for an information criterion.
    best : the index of the fit chosen.
    traced : the indices of the fits on its path, from the largest `tv` down.
    columns, coefs : some evenly spaced columns, and their coefficients along that path.
    """

    criterion: str
    tv: Floats
    l1: Floats
    n_changes: Ints
    score: Floats
    error: Floats | None
    best: int
    traced: Ints
    columns: Ints
    coefs: Floats


@dataclass(frozen=True)
class FusedSolution:
    """A method's answer, in the user's units. A change point is the number of columns before it.

    Attributes
    ----------
    coef : the coefficients that predict. They may jump at other places than `changepoints`.
    is_refit : whether they are the least-squares fit at `changepoints`, and not a fused lasso fit.
    is_restricted : whether they obey `l1` or constraints, which a least-squares fit would not.
    statistic : the filter's value at each change, for a method that has one.
    series : with the identity design, the mean model's answer, which says what it assumed of the noise.
    path, settings, notes : as in `Solution`.
    """

    coef: Floats
    changepoints: Ints
    is_refit: bool
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    path: Mapping[int, PathStep] = field(default_factory=dict)
    tuning: Tuning | None = None
    statistic: Floats | None = None
    is_restricted: bool = False
    series: Solution | None = None
