"""What a model hands to a method, and what comes back. Arrays only: no labels, no missing rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cpstats.core.typing import Bools, Floats, Ints

if TYPE_CHECKING:
    from cpstats.core.family import Family


def with_ends(changepoints: Ints, n: int) -> Ints:
    """Return the bounds of the segments: 0, the change points, and n."""
    return np.concatenate([[0], changepoints, [n]]).astype(np.int64)


def windows_of(bounds: Ints) -> Ints:
    """Return (start, split, stop) of each change."""
    return np.array([bounds[:-2], bounds[1:-1], bounds[2:]]).T.copy()


@dataclass(frozen=True)
class UserModel:
    """A user's own model.

    `rows(start, stop)` gives those rows in the form that `fit` and `loss` expect, and
    `describe(start, stop)` names them for an error message. `take(indices)` gives any rows.
    """

    fit: Callable[[Any], Any]
    loss: Callable[[Any, Any], Any]
    rows: Callable[[int, int], Any]
    describe: Callable[[int, int], str]
    take: Callable[[Ints], Any] | None = None


@dataclass(frozen=True)
class Structure:
    """What a regression has beyond a response, and a design whose coefficients all change.

    Attributes
    ----------
    is_fixed : which columns of the design have one coefficient for all segments.
    groups : each row's level of a fixed category whose dummies are never built; −1 is the reference.
    weights, offset : each row's inverse variance, and the known part of its linear predictor.
    edges : where each time's rows begin, and n, if some rows share a time.
    bend : the column whose slope alone changes, along a line that stays unbroken.
    are_knots_known : whether that line turns exactly at the last row before each change.
    """

    is_fixed: Bools
    groups: Ints | None = None
    weights: Floats | None = None
    offset: Floats | None = None
    edges: Ints | None = None
    bend: int | None = None
    are_knots_known: bool = False

    @property
    def has_fixed(self) -> bool:
        return bool(self.is_fixed.any()) or self.groups is not None


@dataclass(frozen=True)
class Problem:
    """The complete rows of a model, in time order and in the user's units.

    `y` is n × q, with q = 1 for regression and q = 0 for a user's model. `x` is the n × p design
    of a regression, and `intercept` the index of its constant column, if it has one. Both are
    finite, C-ordered float64. A method must not write to them. Only with `missing="available"` does `y` hold
    NaN. `times` are the rows' times in the series' usual step, which lasts `step_days` if they are dates.
    """

    family: "Family"
    y: Floats
    x: Floats | None = None
    intercept: int | None = None
    user: UserModel | None = None
    times: Floats | None = None
    step_days: float | None = None
    structure: Structure | None = None

    @property
    def edges(self) -> Ints:
        """Where each time's rows begin, and n. A change can lie only there."""
        edges = None if self.structure is None else self.structure.edges
        return np.arange(self.n + 1) if edges is None else edges

    @property
    def clock(self) -> Floats:
        """`times`, or else the rows' numbers."""
        return np.arange(self.n, dtype=float) if self.times is None else self.times

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def design(self) -> Floats:
        """`x`, for a caller that only sees regressions."""
        assert self.x is not None
        return self.x


class PathStep(NamedTuple):
    """The best segmentation found with one number of changes, and its cost without the penalty."""

    changepoints: Ints
    cost: float


@dataclass(frozen=True)
class Solution:
    """A method's answer. A change point is the number of rows of the problem before the change.

    Attributes
    ----------
    path : the best segmentation for each number of changes tried, by that number.
    settings : every tuning value used, defaults included, under its option's name, as plain data.
    notes : sentences for the summary, on what was chosen and any departure from the request.
    n_fits : how many models were fitted, for a cost that fits one for each interval.
    columns : indices of the columns that a screening step kept.
    ranking : changes × columns, the method's own evidence that each column moved (larger is more).
    residuals : a regression's residuals in any unit, if the method has them, for the check of independence.
    detail : whatever the method hands on to its family's inference and estimates.
    """

    changepoints: Ints
    path: Mapping[int, PathStep] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    n_fits: int | None = None
    columns: Ints | None = None
    ranking: Floats | None = None
    residuals: Floats | None = None
    detail: Any = None


@dataclass(frozen=True)
class Verdict:
    """The outcome of a test of "nothing changes".

    Attributes
    ----------
    title : the test's name, as the summary prints it.
    parts : named components of the statistic, or other figures that explain it.
    draws : the number of null draws behind a simulated p-value, which is (1 + exceedances) / (1 + draws).
    location : the change point at which the evidence is strongest, where the test has one.
    residuals : as in Solution.
    ranking : the test's own evidence that each column moved at `location`.
    """

    statistic: float
    pvalue: float
    title: str
    parts: Mapping[str, float] = field(default_factory=dict)
    draws: int | None = None
    location: int | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    residuals: Floats | None = None
    ranking: Floats | None = None
