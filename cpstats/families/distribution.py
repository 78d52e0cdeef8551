"""Changes of any kind in the distribution."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from cpstats.auto import movers
from cpstats.auto.cleaning import doubled_min_size
from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.density_evidence import DensityEvidence
from cpstats.auto.explanation import Explanation
from cpstats.auto.features import rank_features, shortest_clean_run
from cpstats.auto.levels import explain_detrended
from cpstats.auto.series import Assumptions
from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Floats
from cpstats.costs.ecdf import EcdfCost
from cpstats.families.base import BaseFamily, CostOptions
from cpstats.methods.summax.parts import cells_of
from cpstats.methods.summax.sic import fit_sic
from cpstats.methods.summax.test import sum_max_test
from cpstats.results.estimates import Estimates, spread


class DistributionEstimates(Estimates):
    FIGURES = ("mean", "sd", "10%", "median", "90%")
    caption = "median; 10% to 90%"
    spread_changes = True

    @cached_property
    def terms(self) -> pd.Index:
        if len(self.data.y_names) == 1:
            return pd.Index(self.FIGURES)
        return pd.Index([f"{name} {figure}" for name in self.data.y_names for figure in self.FIGURES])

    @cached_property
    def params(self) -> Floats:
        def describe(y: Floats) -> Floats:
            unit = np.abs(y).max(axis=0).clip(min=np.finfo(float).tiny)
            sd = unit * (y / unit).std(axis=0, ddof=1) if len(y) > 1 else np.full(y.shape[1], np.nan)
            return np.column_stack([y.mean(axis=0), sd, *np.quantile(y, [0.1, 0.5, 0.9], axis=0)]).ravel()

        y = self.problem.y if self.slow_parts is None else self.problem.y - sum(self.slow_parts)
        return np.array([describe(y[span]) for span in self.spans()])

    @cached_property
    def levels(self) -> Floats:
        return self.params[:, self.FIGURES.index("median") :: len(self.FIGURES)]

    def shifts(self, independent: bool) -> Floats:
        detrended = self.explanation.detrended if self.explanation else None
        moved = movers.moved_distributions(
            self.problem.y if detrended is None else detrended, self.bounds, independent
        )
        return np.where(np.repeat(moved, len(self.FIGURES), axis=1), np.diff(self.params, axis=0), 0.0)

    def importance(self) -> Floats:
        return np.repeat(1 / spread(self.problem.y), len(self.FIGURES))

    def notes(self) -> list[str]:
        net = "" if self.slow_parts is None else ", without background and season"
        return [
            "The model has no parameters, so no likelihood or standard errors: "
            f"the figures describe each segment{net}."
        ]

    def band(self, j: int) -> tuple[Floats, Floats]:
        low, high = (len(self.FIGURES) * j + self.FIGURES.index(name) for name in ("10%", "90%"))
        return self.params[:, low], self.params[:, high]


class Distribution(BaseFamily):
    name = "distribution"
    estimates = DistributionEstimates
    cost_options = ("quantiles",)
    has_standard_errors = False

    def _own_methods(self) -> dict[str, Callable[..., Solution]]:
        return {"sic": partial(fit_sic, transform=cells_of)}

    def _own_tests(self) -> dict[str, Callable[..., Verdict]]:
        return {"sum-max": partial(sum_max_test, transform=cells_of)}

    def _cost(self, problem: Problem, options: CostOptions) -> Cost:
        return EcdfCost(problem.y, options.quantiles)

    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        if problem.y.shape[1] == 1:
            return DensityEvidence(problem.y, min_size, independent)
        return ColumnsEvidence(rank_features(problem.y), min_size, independent, subject="ranks")

    def explain(self, problem: Problem, assumptions: Assumptions) -> Explanation:
        return explain_detrended(problem, assumptions)

    def shortest_segment(self, problem: Problem) -> int:
        return shortest_clean_run(problem.y, doubled_min_size(problem.n))


DISTRIBUTION = Distribution()
