"""Changes in a user's own model, about which only `fit` and `loss` are known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.options import Count, Jobs, PositiveInt
from cpstats.core.problem import Problem, Solution, Verdict, with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.costs.custom import CustomCost
from cpstats.families.base import BaseFamily, CostOptions
from cpstats.methods.permutation import Shuffling, known_tests, permutation_test, searched_tests
from cpstats.methods.row_losses import loss_differences, plausible_splits
from cpstats.methods.searches import fit_seedbs
from cpstats.results.estimates import Estimates

_RELIEF = 0.8
_NO_SCAN = "Your own model has no statistic along time. Its elbow is in result.path."


def fit_auto_custom(
    problem: Problem,
    *,
    n_changes: Count | None = None,
    min_size: PositiveInt | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> Solution:
    """Run seeded binary segmentation with relief, at a penalty measured on shuffled rows."""
    solution = fit_seedbs(
        problem,
        n_changes=n_changes,
        min_size=min_size,
        relief=_RELIEF,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    size = solution.settings["min_size"]
    note = f"Chose method='seedbs' with relief={_RELIEF}, in segments of at least {size} rows."
    if n_changes is None:
        note += " The penalty is 'bic', which takes the rows to be independent."
    return replace(solution, notes=(note, *solution.notes))


class CustomEstimates(Estimates):
    has_fit = False
    subject = "model"

    @cached_property
    def fits(self) -> list[Any]:
        assert self.problem.user is not None
        cost = CustomCost(self.problem.user, self.problem.n)
        return [cost.fit(span.start, span.stop)[0] for span in self.spans()]

    @cached_property
    def _table(self) -> pd.DataFrame:
        """The fits' numbers, where each is a number or a vector, or has `params` or `coef_`."""
        try:
            values = [getattr(fit, "params", getattr(fit, "coef_", fit)) for fit in self.fits]
            rows = [
                v if isinstance(v, pd.Series) else pd.Series(np.atleast_1d(np.asarray(v, float)))
                for v in values
            ]
            return pd.DataFrame(rows).astype(float)
        except (TypeError, ValueError):
            return pd.DataFrame(index=range(len(self.sizes)))

    @property
    def terms(self) -> pd.Index:
        return self._table.columns

    @cached_property
    def params(self) -> Floats:
        return np.asarray(self._table.to_numpy(dtype=float))

    @cached_property
    def levels(self) -> Floats:
        raise ValueError(
            "cpstats cannot predict from your own model. Each segment's fitted object is in result.fits."
        )

    def notes(self) -> list[str]:
        return ["result.fits holds each segment's fit, and model.test() is a permutation test of any change."]

    def picture(self, one_axes: bool) -> str:
        return "series"


@dataclass(frozen=True)
class ShuffledSolution(Solution):
    """A solution whose changes are to be tested by permutation."""

    shuffling: Shuffling | None = None


class CustomInference:
    """Intervals from the rows' losses, at 8 fits a change, and p-values by permutation on request."""

    absence = None
    is_dependent = False

    def __init__(self, problem: Problem, solution: Solution, known: bool) -> None:
        assert problem.user is not None
        self._user, self._known, self._count = problem.user, known, len(solution.changepoints)
        self._bounds = with_ends(solution.changepoints, problem.n)
        self._size = solution.settings.get("min_size", 1)
        self._shuffling = solution.shuffling if isinstance(solution, ShuffledSolution) else None

    @cached_property
    def _tests(self) -> tuple[Floats, Floats]:
        if self._shuffling is None or not self._count:
            return np.full(self._count, np.nan), np.full(self._count, np.nan)
        if self._known:
            return known_tests(self._user, self._bounds, self._shuffling)
        return searched_tests(self._user, self._bounds, self._size, self._shuffling)

    @property
    def statistics(self) -> Floats:
        """The fall in loss that the shuffles are compared with."""
        return self._tests[0]

    @property
    def pvalues(self) -> Floats:
        return self._tests[1]

    @cached_property
    def _differences(self) -> list[Floats] | ValueError:
        """Each change's loss differences, or the reason why there are none."""
        cost, bounds = CustomCost(self._user, int(self._bounds[-1])), self._bounds.tolist()
        windows = zip(bounds, bounds[1:], bounds[2:], strict=False)
        try:
            return [loss_differences(cost, start, split, stop, self._size) for start, split, stop in windows]
        except ValueError as error:
            # Without relief, a search never asks `loss` about rows that `fit` did not see.
            return error

    def intervals(self, alpha: float) -> Ints | None:
        if self._known or isinstance(self._differences, ValueError):
            return None
        sides = zip(self._differences, np.diff(self._bounds).tolist(), strict=False)
        ends = [plausible_splits(differences, split, alpha) for differences, split in sides]
        return np.asarray(np.array(ends, dtype=np.int64).reshape(-1, 2) + self._bounds[:-2, None])

    def scan(self) -> Floats:
        raise ValueError(_NO_SCAN)

    @property
    def notes(self) -> list[str]:
        if not self._count:
            return []
        if self._shuffling is None:
            call = "fix(..., draws=199)" if self._known else "fit(draws=199)"
            notes = [f"For a p-value of each change by permutation, which takes many fits, use {call}."]
        else:
            scope = (
                "holds only for a date chosen without a look at these data"
                if self._known
                else "tests for no change between the stronger changes beside it, and allows for the search"
            )
            notes = [
                f"Each p-value comes from {self._shuffling.draws:,} shuffles of the rows. It {scope}. "
                "Autocorrelation makes it too small."
            ]
        if self._known:
            return notes
        if isinstance(self._differences, ValueError):
            why = "There are no intervals. They need each side's fit to score both sides, but"
            return [*notes, f"{why} {self._differences}"]
        return [*notes, "An interval bounds the first row after its change."]


class Custom(BaseFamily):
    name = "custom"
    estimates = CustomEstimates
    cost_options = ("scale",)
    has_standard_errors = has_evidence = False

    def _own_methods(self) -> dict[str, Callable[..., Solution]]:
        return {"auto": fit_auto_custom}

    def _own_tests(self) -> dict[str, Callable[..., Verdict]]:
        return {"auto": permutation_test}

    def _cost(self, problem: Problem, options: CostOptions) -> Cost:
        assert problem.user is not None
        run: dict[str, Any] = {"seed": options.seed, "n_jobs": options.n_jobs, "progress": options.progress}
        return CustomCost(problem.user, problem.n, options.one_scale(self), **run)

    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        raise ValueError(_NO_SCAN)

    def inference(self, problem: Problem, solution: Solution, known: bool) -> CustomInference:
        return CustomInference(problem, solution, known)

    def noise(self, problem: Problem, bounds: Ints) -> None:
        return None


CUSTOM = Custom()
