"""What the adapters of R's searches share: the question that a result answers, and the rule for agreement."""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from cpstats.core.typing import Floats, Ints
from cpstats.families.base import BaseFamily
from cpstats.results.result import ChangeResult
from cpstats.stats.standardise import standardise
from r_compat._report import Findings, Row, close
from r_compat._session import Answer

# The likelihood ratio statistic of a change's true location has the limit P(LR ≤ x) = (1 − exp(−x/2))².
# This is its 95% point.
LIKELIHOOD_GAP = -2 * math.log(1 - math.sqrt(0.95))
ROUNDING = 1e-8
GAP_NOTE = (
    "The two algorithms differ by design. Locations agree if the data cannot tell them apart: each "
    f"difference is a likelihood ratio statistic, whose 95% point is {LIKELIHOOD_GAP:.2f}."
)
_MOST_SEARCHES = 40


class Found(NamedTuple):
    """R's change points, as rows of the problem, and their cost without the penalty."""

    changepoints: Ints
    cost: float

    @classmethod
    def of(cls, answer: Answer) -> "Found":
        return cls(points_of(answer), float(answer["cost"][0]))


def points_of(answer: Answer) -> Ints:
    return np.sort(answer["changepoints"]).astype(np.int64)


def count_is_given(result: ChangeResult) -> bool:
    """Say whether R is told the count. Told "none" it could only agree, so it then counts for itself."""
    asked = result.method == "fixed" or result.settings.get("n_changes") is not None
    return asked and len(result.changepoints) > 0


def one_column(result: ChangeResult, package: str) -> Floats:
    """Return the response, which must be one column that varies."""
    y = result._problem.y
    if y.shape[1] != 1:
        others = {"mean": "'InspectChangepoint'", "covariance": "'glasso'"}
        advice = others.get(result._problem.family.name, "a fit of each column")
        raise ValueError(f"{package} takes one column, and this model has {y.shape[1]}. Use {advice}.")
    if y.min() == y.max():
        raise ValueError(f"The response is constant, so {package} has nothing to search.")
    return y[:, 0]


def regressors(result: ChangeResult) -> Floats:
    """Return the design less its intercept, with columns of mean square 1, centred if there was one."""
    problem = result._problem
    if problem.x is None:
        return np.empty((problem.n, 0))
    if problem.intercept is None:
        return standardise(problem.x, centre=False)[0]
    return standardise(np.delete(problem.x, problem.intercept, axis=1), centre=True)[0]


class Question:
    """The search that a result answers, restated for an R package that minimises cost + penalty × changes.

    Attributes
    ----------
    count, price : the number of changes asked for, or else the price of one.
    own_rule : whether cpstats chose the count by a rule that R lacks. `price` is then the cost's BIC.
    exact : whether the result claims the optimum of `cost`.
    """

    def __init__(self, result: ChangeResult, *, l1: float | None = None) -> None:
        self.result, settings = result, result.settings
        problem = result._problem
        self.ours, self.n = result._solution.changepoints, problem.n
        self.shortest = self.shortest_of(self.ours)
        self._squares = "l1" in cast(BaseFamily, problem.family).cost_options
        searched = "cost" in settings
        self.cost = problem.family.cost(
            problem,
            scale=settings.get("scale") if searched else None,
            l1=(l1 or 0.0) if self._squares else None,
            quantiles=settings.get("quantiles") if searched else None,
        )
        same_cost = settings.get("cost") == self.cost.name
        self.min_size: int = settings.get("min_size") or min(self.cost.default_size, self.shortest)
        given = count_is_given(result)
        self.count = len(self.ours) if given else None
        priced = same_cost and isinstance(settings.get("penalty"), int | float)
        self.own_rule = not (given or priced)
        self.price = 0.0 if given else float(settings["penalty"] if priced else self.cost.bic(self.min_size))
        self.unrestricted = same_cost and settings.get("relief", 1) == 1
        self.exact = result.method == "fixed" or (self.unrestricted and result.method in ("op", "pelt", "sn"))
        # Where max_changes stopped the search, its answer is only the best of that count.
        if len(self.ours) and settings.get("max_changes") is not None:
            self.count, self.price, self.own_rule = len(self.ours), 0.0, False

    def shortest_of(self, changepoints: Ints) -> int:
        return int(np.diff(changepoints, prepend=0, append=self.n).min())

    def in_noise_units(self, y: Floats) -> Floats:
        """Return the response as the cost sees it: over the noise level, and centred where that is free."""
        problem = self.result._problem
        z, divisors = standardise(y[:, None], problem.x is None or problem.intercept is not None)
        return np.asarray(z[:, 0] * (divisors[0] / math.sqrt(self.cost.settings["scale"])))

    def positions(self, changepoints: Ints) -> Ints:
        return self.result._data.kept[changepoints]

    def require_size(self, package: str, least: int) -> None:
        """Refuse a result that the package could never give."""
        if self.shortest < least:
            raise ValueError(
                f"{package} needs {least} rows in a segment, and this result has one of {self.shortest}. "
                f"Fit again with min_size={least}."
            )

    def solve(self, search: Callable[[float], Found]) -> Found | None:
        """Answer the question with a search that takes only a penalty; None if none gives `count`."""
        if self.count is None:
            return search(self.price)
        # The costs of two optima meet at one penalty. Any optimum between them in count shows up there.
        many = search(ROUNDING)
        few = search(abs(self.cost.total(self.ours[:0]) - many.cost) * 2 + self.n)
        for _ in range(_MOST_SEARCHES):
            low, high = len(few.changepoints), len(many.changepoints)
            if self.count in (low, high):
                return few if self.count == low else many
            if not low < self.count < high:
                break
            between = search((few.cost - many.cost) / (high - low))
            if not low < len(between.changepoints) < high:
                break
            few, many = (between, many) if len(between.changepoints) < self.count else (few, between)
        return None

    def unreachable(self, package: str) -> ValueError:
        return ValueError(
            f"{package} takes a penalty, and none gives exactly {self.count} changes with "
            f"min_size={self.min_size}. Fit again with penalty= in place of n_changes."
        )

    def objective(self, changepoints: Ints) -> float:
        """Return cpstats' cost of a segmentation, with its penalty."""
        return self.cost.total(changepoints) + self.price * len(changepoints)

    def likelihood_gap(self, theirs: Ints) -> float:
        """Return the most that the fit changes when one of `theirs` gives way to ours."""
        if len(theirs) != len(self.ours) or self.shortest_of(theirs) < 1:
            return np.inf
        whole, gap = self.cost.total(theirs), 0.0
        for k in np.flatnonzero(theirs != self.ours):
            mixed = theirs.copy()
            mixed[k] = self.ours[k]
            gap = max(gap, abs(self.cost.total(mixed) - whole) if self.shortest_of(mixed) > 0 else np.inf)
        if self._squares and gap:
            # `scale` may be any number, so the noise level comes from the residuals.
            gap /= max(whole, ROUNDING * self.cost.total(theirs[:0])) / self.n
        return gap

    def near(self, name: str, theirs: Ints) -> Row:
        return Row(
            name,
            self.positions(self.ours),
            self.positions(theirs),
            self.likelihood_gap(theirs),
            LIKELIHOOD_GAP,
        )

    def count_note(self, rule: str = "BIC") -> str:
        if self.count is not None:
            return f"R was asked for the same number of changes, {self.count}, so that number is not checked."
        if self.own_rule:
            return (
                f"R has no counterpart of what set the number of changes, and chose it by {rule}, which "
                "assumes independent noise. To compare the locations alone, fit with n_changes."
            )
        return f"Both sides pay a penalty of {self.price:.6g} for each change, which the objective includes."

    def compare(self, found: Found, *, exact: bool | None = None, rule: str = "BIC") -> Findings:
        """Judge R's answer: for equality if both sides solve one problem, and else by likelihood."""
        theirs, exact = found.changepoints, self.exact if exact is None else exact
        values = self.objective(self.ours), found.cost + self.price * len(theirs)
        findings = Findings(notes=[self.count_note(rule)])
        if self.count is None:
            findings.rows.append(close("number of changes", len(self.ours), len(theirs), 0))
        if not exact:
            findings.rows += [
                self.near("changepoints", theirs),
                Row("objective", *values, abs(values[0] - values[1])),
            ]
            findings.notes.append(GAP_NOTE)
            return findings
        tolerance = ROUNDING * max(abs(values[1]), self.n)
        places = close("changepoints", self.positions(self.ours), self.positions(theirs), 0)
        if not places.agrees and abs(self.objective(theirs) - values[0]) <= tolerance:
            findings.rows = [Row(row.name, row.ours, row.theirs) for row in findings.rows]
            places = Row(places.name, places.ours, places.theirs)
            findings.notes.append("The two segmentations tie for the optimum, so either is right.")
        findings.rows += [places, close("objective", *values, tolerance)]
        if abs(values[0] - values[1]) > tolerance:
            findings.notes.append(f"{'cpstats' if values[0] < values[1] else 'R'} has the lower objective.")
        return findings
