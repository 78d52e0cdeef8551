"""Changes in a variance, or in a covariance or precision matrix."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from cpstats.auto import movers
from cpstats.auto.cleaning import doubled_min_size
from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.explanation import Explanation
from cpstats.auto.features import moment_features
from cpstats.auto.levels import explain_detrended
from cpstats.auto.series import Assumptions
from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.limits import require_memory
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Floats, Ints
from cpstats.costs.gaussian import GaussianCost
from cpstats.data.dataset import Dataset
from cpstats.families.base import BaseFamily, CostOptions
from cpstats.methods.dcdp.fit import fit_dcdp
from cpstats.methods.dcdp.settings import Setting
from cpstats.methods.summax.parts import squares_of
from cpstats.methods.summax.sic import fit_sic
from cpstats.methods.summax.test import sum_max_test
from cpstats.results.estimates import MOST_MATRICES, Estimates, errors_of_means, spread
from cpstats.stats.standard_errors import CovType
from cpstats.stats.standardise import about_means

# Working copies of a p × p matrix that a fit and its result hold at once.
_MATRICES = 12


class CovarianceEstimates(Estimates):
    """Second moments about the whole series' means."""

    caption = "mean; ± 2 sd"
    level_width = 1
    spread_changes = True

    @cached_property
    def centred(self) -> Floats:
        detrended = self.explanation.detrended if self.explanation else None
        y = self.problem.y if detrended is None else detrended
        return np.asarray(y - y.mean(axis=0))

    @cached_property
    def levels(self) -> Floats:
        return np.tile(self.problem.y.mean(axis=0), (len(self.sizes), 1))

    @cached_property
    def entries(self) -> tuple[Ints, Ints]:
        """The row and column of each term: the variances first, then the upper triangle."""
        p = self.problem.y.shape[1]
        require_memory(60.0 * p * p * len(self.sizes), f"A covariance of {p:,} columns", "Use fewer columns.")
        rows, columns = np.triu_indices(p, 1)
        return np.concatenate([np.arange(p), rows]), np.concatenate([np.arange(p), columns])

    @cached_property
    def terms(self) -> pd.Index:
        names = list(self.data.y_names)
        pairs = zip(*self.entries, strict=True)
        return pd.Index([f"var({names[i]})" if i == j else f"cov({names[i]}, {names[j]})" for i, j in pairs])

    @cached_property
    def covariances(self) -> list[Floats]:
        return [self.centred[span].T @ self.centred[span] / (span.stop - span.start) for span in self.spans()]

    @cached_property
    def params(self) -> Floats:
        rows, columns = self.entries
        return np.array([matrix[rows, columns] for matrix in self.covariances])

    @cached_property
    def inverses(self) -> list[tuple[Floats, float]]:
        """Each segment's precision matrix, and the shrinkage that a singular covariance needed."""
        found = []
        for matrix, size in zip(self.covariances, self.sizes, strict=True):
            p, sd = len(matrix), np.sqrt(np.diag(matrix))
            live = np.ix_(sd > 0, sd > 0)
            scales = np.outer(sd, sd)[live]
            correlation = matrix[live] / scales
            singular = size <= p or np.linalg.matrix_rank(correlation, hermitian=True) < len(correlation)
            weight = p / (p + size) if singular else 0.0
            inverse = np.full((p, p), np.nan)
            inverse[live] = (
                np.linalg.inv((1 - weight) * correlation + weight * np.eye(len(correlation))) / scales
            )
            found.append((inverse, weight))
        return found

    def standard_errors(self, cov_type: CovType) -> Floats:
        rows, columns = self.entries
        chunks = np.array_split(np.arange(len(rows)), 1 + len(rows) * self.problem.n // 5_000_000)
        parts = (self.centred[span] for span in self.spans())
        return np.array(
            [
                np.concatenate([errors_of_means(z[:, rows[c]] * z[:, columns[c]], cov_type) for c in chunks])
                for z in parts
            ]
        )

    def shifts(self, independent: bool) -> Floats:
        moved = movers.moved_covariances(self.centred, self.bounds, self.entries)
        return np.where(moved, np.diff(self.params, axis=0), 0.0)

    def importance(self) -> Floats:
        units = spread(self.centred)
        return np.asarray(1 / (units[self.entries[0]] * units[self.entries[1]]))

    def _is_regular(self) -> bool:
        return all(weight == 0 and np.isfinite(inverse).all() for inverse, weight in self.inverses)

    def llf(self) -> float:
        if not self._is_regular():
            return np.nan
        log_dets = np.array([np.linalg.slogdet(matrix)[1] for matrix in self.covariances])
        return float(-self.sizes @ (log_dets + self.problem.y.shape[1] * (np.log(2 * np.pi) + 1)) / 2)

    def notes(self) -> list[str]:
        if self.explanation and self.explanation.level:
            return ["The covariances are those of what was searched.", *self._singular_notes()]
        return self._singular_notes()

    def _singular_notes(self) -> list[str]:
        if self._is_regular():
            return []
        return [
            "A segment's covariance is singular, so there is no likelihood, and that segment's precision "
            "matrix comes from correlations shrunk by p / (p + rows)."
        ]

    @property
    def precisions(self) -> list[Floats]:
        return [inverse for inverse, _ in self.inverses]

    @property
    def subject(self) -> str:
        return "variance" if len(self.data.y_names) == 1 else "covariance"

    def band(self, j: int) -> tuple[Floats, Floats] | None:
        if self.slow_parts is not None and self.slow_parts[0][:, j].any():
            return None  # The variance is then that of the innovations, not of the data about their level.
        reach = 2 * np.sqrt(self.params[:, j])
        return self.levels[:, j] - reach, self.levels[:, j] + reach

    def responses_of(self, terms: Ints) -> Ints:
        pairs = np.column_stack(self.entries)[terms]
        return np.array(list(dict.fromkeys(pairs.ravel().tolist())))

    def picture(self, one_axes: bool) -> str:
        if len(self.data.y_names) == 1:
            return "series"
        return "covariance" if len(self.sizes) <= MOST_MATRICES and not one_axes else "heatmap"


class Covariance(BaseFamily):
    name = "covariance"
    estimates = CovarianceEstimates

    def _own_methods(self) -> dict[str, Callable[..., Solution]]:
        return {"dcdp": partial(fit_dcdp, setting=Setting()), "sic": partial(fit_sic, transform=squares_of)}

    def _own_tests(self) -> dict[str, Callable[..., Verdict]]:
        return {"sum-max": partial(sum_max_test, transform=squares_of)}

    def problem(self, data: Dataset) -> Problem:
        p = data.y.shape[1]
        require_memory(
            8.0 * _MATRICES * p * p,
            f"A covariance model of {p:,} columns",
            "For changes in the variances alone, use MeanChange on the absolute deviations, "
            "abs(data - data.mean()); otherwise reduce the columns to principal components.",
        )
        return super().problem(data)

    def _cost(self, problem: Problem, options: CostOptions) -> Cost:
        return GaussianCost(problem.y)

    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        features, inflation = moment_features(problem.y, min_size, independent)
        return ColumnsEvidence(features, min_size, independent, (), "squares and products", inflation)

    def explain(self, problem: Problem, assumptions: Assumptions) -> Explanation:
        return explain_detrended(problem, assumptions)

    def shortest_segment(self, problem: Problem) -> int:
        return doubled_min_size(problem.n)

    def noise(self, problem: Problem, bounds: Ints) -> Floats:
        return about_means(np.abs(problem.y - problem.y.mean(axis=0)), bounds)


COVARIANCE = Covariance()
