"""Changes in the mean of one or many columns."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cpstats.auto import constants, movers
from cpstats.auto.cleaning import cleaned
from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.components import Components, segment_means
from cpstats.auto.explanation import Explanation
from cpstats.auto.factors import factors_apart
from cpstats.auto.features import shortest_clean_run
from cpstats.auto.fit import fit_auto_level
from cpstats.auto.levels import explain_levels
from cpstats.auto.series import Assumptions
from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Floats, Ints
from cpstats.costs.mean import MeanCost
from cpstats.families.base import BaseFamily, CostOptions
from cpstats.methods.bai_perron import fit_bai_perron
from cpstats.methods.dcdp.fit import fit_dcdp
from cpstats.methods.dcdp.settings import SparseMean
from cpstats.methods.summax.sic import fit_sic
from cpstats.methods.summax.test import sum_max_test
from cpstats.methods.supf import supf_test
from cpstats.results.estimates import (
    RAW_SEGMENTS,
    SLOPE_SHIFTS,
    Estimates,
    errors_of_means,
    gaussian_llf,
    spread,
)
from cpstats.stats.chow import scaled_regression
from cpstats.stats.standard_errors import CovType
from cpstats.stats.standardise import varying


class MeanEstimates(Estimates):
    terms_are_columns = True

    @cached_property
    def params(self) -> Floats:
        return segment_means(self.problem.y, self.bounds)

    @cached_property
    def _parts(self) -> tuple[Components, Ints] | None:
        """The default method's parts, and where the reported changes fall among those of its fit."""
        if self.findings is None:
            return None
        bounds = self.findings.fitted(self.bounds)
        parts = Components(self.findings.explanation, self.problem.y, self.problem.clock, bounds)
        return parts, np.searchsorted(bounds, self.bounds[1:-1]) - 1

    @cached_property
    def levels(self) -> Floats:
        if self._parts is None:
            return self.params
        parts = self._parts[0]
        if len(parts.bounds) == len(self.bounds):
            return parts.levels
        return segment_means(np.repeat(parts.levels, np.diff(parts.bounds), axis=0), self.bounds)

    @cached_property
    def slow_parts(self) -> tuple[Floats, Floats] | None:
        if self._parts is None:
            return None
        parts = self._parts[0]
        if len(parts.bounds) > len(self.bounds):
            # The changes that were left out count as background.
            hidden = np.repeat(parts.levels, np.diff(parts.bounds), axis=0) - self.segment_fit()
            return parts.background + hidden, parts.season
        return (
            (parts.background, parts.season)
            if parts.explanation.backgrounds or parts.explanation.periods
            else None
        )

    def predict(self, x: Floats, segment: int) -> Floats:
        return np.tile((self.params if self.slow_parts is None else self.levels)[segment], (len(x), 1))

    def kinds(self) -> list[str]:
        turns = (
            np.zeros(len(self.sizes) - 1) if self._parts is None else self._parts[0].is_turn[self._parts[1]]
        )
        return ["slope" if turn else "level" for turn in turns]

    def notes(self) -> list[str]:
        if self._parts is None:
            return []
        (parts, places), notes = self._parts, []
        turns, only = parts.turns[places], parts.is_turn[places]
        if only.any():
            notes.append(SLOPE_SHIFTS)
        both = [
            f"{self.data.kept[self.bounds[k + 1]]}"
            + (f" (by {turns[k, 0]:+.3g} a step)" if turns.shape[1] == 1 else "")
            for k in np.flatnonzero(turns.any(axis=1) & ~only)
        ]
        if both:
            notes.append(
                f"The slope changes too at position {', '.join(both[:6])}{' and more' * (len(both) > 6)}."
            )
        return notes + [RAW_SEGMENTS] * (self.slow_parts is not None)

    def standard_errors(self, cov_type: CovType) -> Floats:
        return np.array([errors_of_means(self.problem.y[span], cov_type) for span in self.spans()])

    def shifts(self, independent: bool) -> Floats:
        if self._parts is not None:
            return self._parts[0].shifts[self._parts[1]]
        moved = movers.moved_means(self.problem.y, self.bounds, independent)
        return np.where(moved, np.diff(self.params, axis=0), 0.0)

    def importance(self) -> Floats:
        return 1 / spread(self.problem.y - self.fitted())

    def llf(self) -> float:
        plain = np.repeat(self.params, self.sizes, axis=0)
        return gaussian_llf(self.problem.y - plain)


class Mean(BaseFamily):
    name = "mean"
    estimates = MeanEstimates
    cost_options = ("scale", "l1")
    takes_structure = True
    takes_gaps = True

    def _own_methods(self) -> dict[str, Callable[..., Solution]]:
        dcdp = partial(fit_dcdp, setting=SparseMean())
        return {"auto": fit_auto_level, "dcdp": dcdp, "sic": fit_sic, "bai-perron": fit_bai_perron}

    def _own_tests(self) -> dict[str, Callable[..., Verdict]]:
        return {"sum-max": sum_max_test, "supf": supf_test}

    def _cost(self, problem: Problem, options: CostOptions) -> Cost:
        return MeanCost(problem.y, variances_of(options.scale, problem.y.shape[1]), options.l1 or 0.0)

    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        columns, inflation = factors_apart(cleaned(varying(problem.y), min_size))
        return ColumnsEvidence(columns, min_size, independent, inflation=inflation)

    def explain(self, problem: Problem, assumptions: Assumptions) -> Explanation:
        return explain_levels(problem.y, problem.clock, assumptions)

    def shortest_segment(self, problem: Problem) -> int:
        return shortest_clean_run(problem.y, constants.SHORTEST_RUN)

    def as_regression(self, problem: Problem) -> tuple[Floats, Floats] | None:
        return scaled_regression(problem) if problem.y.shape[1] == 1 else None


def variances_of(scale: float | list[float] | None, columns: int) -> float | Floats | None:
    if not isinstance(scale, list):
        return scale
    if len(scale) != columns or not all(isinstance(v, int | float) and 0 < v < np.inf for v in scale):
        raise ValueError(f"scale must be a number above 0, or a list of {columns}, one for each column.")
    return np.array(scale, float)


MEAN = Mean()
