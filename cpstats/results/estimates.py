"""Each segment's parameters, given the change points. One class for each kind of model."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cpstats._limits import require_memory
from cpstats._problem import Problem
from cpstats._typing import Floats, Ints
from cpstats.data.dataset import Dataset
from cpstats.inference import movers
from cpstats.inference.standard_errors import CovType


def gaussian_llf(resid: Floats) -> float:
    """Return the log-likelihood of independent columns, each with one variance for all rows."""
    unit = np.abs(resid).max(axis=0)
    if not unit.any():
        return np.inf
    # A column without noise would make every segmentation's likelihood infinite.
    log_variance = np.log(((resid[:, unit > 0] / unit[unit > 0]) ** 2).mean(axis=0)) + 2 * np.log(
        unit[unit > 0]
    )
    return float(-len(resid) / 2 * (log_variance + np.log(2 * np.pi) + 1).sum())


def spread(values: Floats) -> Floats:
    """Return each column's mean absolute deviation, or 1 for a constant column."""
    sample = values[:: max(1, len(values) // 2000)]
    deviation = np.abs(sample - sample.mean(axis=0)).mean(axis=0)
    return np.where(deviation > 0, deviation, 1.0)


class Estimates:
    """The figures of one segmentation. Any that a model lacks is NaN, and `notes` says why."""

    def __init__(self, problem: Problem, data: Dataset, bounds: Ints) -> None:
        self.problem, self.data, self.bounds = problem, data, bounds
        self.sizes = np.diff(bounds)

    def spans(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise(self.bounds))

    @property
    def terms(self) -> pd.Index:
        return self.data.y_names

    @cached_property
    def params(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def levels(self) -> Floats:
        """Segments × responses: the fitted value, for a model without regressors."""
        return self.params

    def fitted(self) -> Floats:
        return np.repeat(self.levels, self.sizes, axis=0)

    def predict(self, x: Floats, segment: int) -> Floats:
        return np.tile(self.levels[segment], (len(x), 1))

    def standard_errors(self, cov_type: CovType) -> Floats:
        return np.full(self.params.shape, np.nan)

    @property
    def df_resid(self) -> Floats:
        return self.sizes - 1.0

    def shifts(self, independent: bool) -> Floats:
        return np.diff(self.params, axis=0)

    def importance(self) -> Floats:
        """Return what multiplies each term's shift to free it of units, so that shifts can be ranked."""
        return np.ones(len(self.terms))

    def llf(self) -> float:
        return np.nan

    def n_params(self) -> int:
        """Return how many parameters the segments have; the result adds one for each change."""
        return int(self.params.size)

    def notes(self) -> list[str]:
        return []


def _errors_of_means(values: Floats, cov_type: CovType) -> Floats:
    n = len(values)
    resid = values - values.mean(axis=0)
    unit = np.abs(resid).max(axis=0).clip(min=np.finfo(float).tiny)
    return np.asarray(
        unit * cov_type.standard_errors(np.full((n, 1), 1 / n), resid / unit, np.full(n, 1 / n), 1)
    )


class MeanEstimates(Estimates):
    @cached_property
    def params(self) -> Floats:
        y = self.problem.y
        # Summing about a row of the segment keeps a constant segment's mean exact.
        return np.array([y[span.start] + (y[span] - y[span.start]).mean(axis=0) for span in self.spans()])

    def standard_errors(self, cov_type: CovType) -> Floats:
        return np.array([_errors_of_means(self.problem.y[span], cov_type) for span in self.spans()])

    def shifts(self, independent: bool) -> Floats:
        moved = movers.moved_means(self.problem.y, self.bounds, independent)
        return np.where(moved, np.diff(self.params, axis=0), 0.0)

    def importance(self) -> Floats:
        return 1 / spread(self.problem.y - self.fitted())

    def llf(self) -> float:
        return gaussian_llf(self.problem.y - self.fitted())


class CovarianceEstimates(Estimates):
    """Second moments about the whole series' means."""

    @cached_property
    def centred(self) -> Floats:
        return np.asarray(self.problem.y - self.levels[0])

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
                np.concatenate([_errors_of_means(z[:, rows[c]] * z[:, columns[c]], cov_type) for c in chunks])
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
        if self._is_regular():
            return []
        return [
            "A segment's covariance is singular, so there is no likelihood, and that segment's precision "
            "matrix comes from correlations shrunk by p / (p + rows)."
        ]


class DistributionEstimates(Estimates):
    FIGURES = ("mean", "sd", "10%", "median", "90%")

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

        return np.array([describe(self.problem.y[span]) for span in self.spans()])

    @cached_property
    def levels(self) -> Floats:
        return self.params[:, self.FIGURES.index("median") :: len(self.FIGURES)]

    def shifts(self, independent: bool) -> Floats:
        moved = movers.moved_distributions(self.problem.y, self.bounds, independent)
        return np.where(np.repeat(moved, len(self.FIGURES), axis=1), np.diff(self.params, axis=0), 0.0)

    def importance(self) -> Floats:
        return np.repeat(1 / spread(self.problem.y), len(self.FIGURES))

    def notes(self) -> list[str]:
        return [
            "The model has no parameters, so no likelihood or standard errors: "
            "the figures describe each segment."
        ]


class CustomEstimates(Estimates):
    @cached_property
    def fits(self) -> list[Any]:
        from cpstats.costs.custom import CustomCost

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
