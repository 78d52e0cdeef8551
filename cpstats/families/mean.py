"""Changes in the mean of one or many columns."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cpstats.auto import movers
from cpstats.auto.any_change import scan_test
from cpstats.auto.cleaning import default_min_size
from cpstats.auto.features import cleaned, shortest_clean_run
from cpstats.auto.fit import fit_auto
from cpstats.auto.level_evidence import LevelEvidence
from cpstats.auto.season import seasonal_part
from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Floats
from cpstats.costs.mean import MeanCost
from cpstats.families.base import BaseFamily, CostOptions
from cpstats.methods.dcdp.fit import fit_dcdp
from cpstats.methods.dcdp.settings import SparseMean
from cpstats.methods.summax.sic import fit_sic
from cpstats.methods.summax.test import sum_max_test
from cpstats.methods.supf import supf_test
from cpstats.results.estimates import Estimates, errors_of_means, gaussian_llf, spread
from cpstats.stats.chow import scaled_regression
from cpstats.stats.standard_errors import CovType
from cpstats.stats.standardise import varying


class MeanEstimates(Estimates):
    terms_are_columns = True

    @cached_property
    def params(self) -> Floats:
        y = self.problem.y
        # Summing about a row of the segment keeps a constant segment's mean exact.
        return np.array([y[span.start] + (y[span] - y[span.start]).mean(axis=0) for span in self.spans()])

    def standard_errors(self, cov_type: CovType) -> Floats:
        return np.array([errors_of_means(self.problem.y[span], cov_type) for span in self.spans()])

    def shifts(self, independent: bool) -> Floats:
        moved = movers.moved_means(self.problem.y, self.bounds, independent)
        return np.where(moved, np.diff(self.params, axis=0), 0.0)

    def importance(self) -> Floats:
        return 1 / spread(self.problem.y - self.fitted())

    def llf(self) -> float:
        return gaussian_llf(self.problem.y - self.fitted())


class Mean(BaseFamily):
    name = "mean"
    estimates = MeanEstimates
    cost_options = ("scale", "l1")

    def _own_methods(self) -> dict[str, Callable[..., Solution]]:
        dcdp = partial(fit_dcdp, setting=SparseMean())
        return {"auto": partial(fit_auto, of_a_level=True), "dcdp": dcdp, "sic": fit_sic}

    def _own_tests(self) -> dict[str, Callable[..., Verdict]]:
        return {"auto": partial(scan_test, of_a_level=True), "sum-max": sum_max_test, "supf": supf_test}

    def _cost(self, problem: Problem, options: CostOptions) -> Cost:
        return MeanCost(problem.y, _variances(options.scale, problem.y.shape[1]), options.l1 or 0.0)

    def evidence(
        self, problem: Problem, min_size: int, independent: bool = False, period: float | None = None
    ) -> Evidence:
        y = varying(problem.y)
        return LevelEvidence(
            cleaned(y if period is None else y - seasonal_part(y, period), min_size), independent
        )

    def shortest_segment(self, problem: Problem) -> int:
        return shortest_clean_run(problem.y, default_min_size(problem.n))

    def as_regression(self, problem: Problem) -> tuple[Floats, Floats] | None:
        return scaled_regression(problem) if problem.y.shape[1] == 1 else None


def _variances(scale: float | list[float] | None, columns: int) -> float | Floats | None:
    if not isinstance(scale, list):
        return scale
    if len(scale) != columns or not all(isinstance(v, int | float) and 0 < v < np.inf for v in scale):
        raise ValueError(f"scale must be a number above 0, or a list of {columns}, one for each column.")
    return np.array(scale, float)


MEAN = Mean()
