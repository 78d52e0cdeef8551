"""Changes in a user's own model, about which only `fit` and `loss` are known."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.options import Count, Jobs, PositiveInt
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Floats, Ints
from cpstats.costs.custom import CustomCost
from cpstats.families.base import BaseFamily, CostOptions
from cpstats.methods.permutation import permutation_test
from cpstats.methods.searches import fit_seedbs
from cpstats.results.estimates import Estimates

_RELIEF = 0.8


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
        return [
            "Your own model's loss has no known null law, so the changes have no p-values or intervals. "
            "model.test() gives a permutation test of any change, and result.fits holds each segment's fit."
        ]

    def picture(self, one_axes: bool) -> str:
        return "series"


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

    def evidence(
        self, problem: Problem, min_size: int, independent: bool = False, period: float | None = None
    ) -> Evidence:
        raise ValueError("Your own model has no statistic along time. Its elbow is in result.path.")

    def noise(self, problem: Problem, bounds: Ints) -> None:
        return None


CUSTOM = Custom()
