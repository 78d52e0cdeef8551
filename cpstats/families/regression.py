"""Changes in the coefficients of a linear regression."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import pandas as pd

from cpstats.auto.cleaning import log_size
from cpstats.auto.components import intercept_parts
from cpstats.auto.explanation import Explanation
from cpstats.auto.regression.evidence import RegressionEvidence
from cpstats.auto.regression.explain import explain_regression
from cpstats.auto.regression.structured import joined
from cpstats.auto.series import Assumptions
from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.costs.lasso import LassoCost
from cpstats.costs.least_squares import LeastSquaresCost
from cpstats.data.columns import listing
from cpstats.data.dataset import Dataset
from cpstats.families.base import BaseFamily, CostOptions
from cpstats.methods.bai_perron import fit_bai_perron
from cpstats.methods.charcoal.fit import fit_charcoal, fit_charcoal_lasso
from cpstats.methods.charcoal.test import charcoal_test
from cpstats.methods.dcdp.fit import fit_dcdp
from cpstats.methods.dcdp.settings import SparseRegression
from cpstats.methods.supf import supf_test
from cpstats.results.estimates import MOST_PANELS, RAW_SEGMENTS, Estimates, gaussian_llf, spread
from cpstats.search.lasso_noise import settle_noise
from cpstats.stats.chow import scaled_regression
from cpstats.stats.standard_errors import CovType

# Least-squares coefficients are steady enough to be subtracted with this many rows for each.
_ROWS_FOR_EACH_TERM = 5
# Beyond this many columns, least squares needs long segments and finds little.
_MANY_COLUMNS = 20


@dataclass(frozen=True)
class _Fit:
    """A segment's fit. `basis` spans the rows of its design once `units` are divided out; None if sparse."""

    coef: Floats
    rank: int
    units: Floats
    basis: Floats | None

    def identifies(self, x: Floats) -> Bools:
        """Say which linear combinations of the coefficients the segment determines."""
        if self.basis is None or self.rank == len(self.coef):
            return np.ones(len(x), dtype=bool)
        scaled = x / self.units
        outside = scaled - scaled @ self.basis.T @ self.basis
        return np.asarray(np.linalg.norm(outside, axis=1) <= 1e-7 * np.linalg.norm(scaled, axis=1))


class RegressionEstimates(Estimates):
    """Each segment's coefficients: least squares, or a sparse fit where rows are too few."""

    has_levels = False
    subject = "coefficients"

    @property
    def terms(self) -> pd.Index:
        return self.data.x_names

    @cached_property
    def _evidence(self) -> RegressionEvidence:
        return RegressionEvidence(self.problem)

    def _decompose(self, span: slice) -> tuple[Floats, Floats, Floats, Floats]:
        x = self.problem.design[span]
        units = np.abs(x).max(axis=0)
        units[units == 0] = 1
        u, s, vt = np.linalg.svd(x / units, full_matrices=False)
        rank = int((s > s[0] * max(x.shape) * np.finfo(float).eps).sum())
        return u[:, :rank], s[:rank], vt[:rank], units

    @cached_property
    def _fits(self) -> list[_Fit]:
        fits = []
        for k, span in enumerate(self.spans()):
            u, s, vt, units = self._decompose(span)
            if len(s) < len(u) or len(s) == len(units):
                fits.append(_Fit(vt.T @ (u.T @ self.problem.y[span, 0] / s) / units, len(s), units, vt))
            else:
                coef = self._evidence.sparse_coefficients(self.bounds, k)
                fits.append(_Fit(coef, min(int(np.count_nonzero(coef)), len(u)), units, None))
        return fits

    @cached_property
    def params(self) -> Floats:
        def identified(fit: _Fit) -> Bools | bool:
            return fit.basis is None or (fit.basis**2).sum(axis=0) > 1 - 1e-10

        return np.array([np.where(identified(fit), fit.coef, np.nan) for fit in self._fits])

    @cached_property
    def slow_parts(self) -> tuple[Floats, Floats] | None:
        found = self.explanation
        if found is None or not (found.backgrounds or found.periods):
            return None
        background, season = intercept_parts(
            found.modelled[0], (self.problem.y - self.segment_fit())[:, 0], self.bounds
        )
        return background[:, None], season[:, None]

    def segment_fit(self) -> Floats:
        parts = [
            self.problem.design[span] @ fit.coef for span, fit in zip(self.spans(), self._fits, strict=True)
        ]
        return np.concatenate(parts)[:, None]

    def predict(self, x: Floats, segment: int) -> Floats:
        fit = self._fits[segment]
        return np.where(fit.identifies(x), x @ fit.coef, np.nan)[:, None]

    def standard_errors(self, cov_type: CovType) -> Floats:
        errors = np.full(self.params.shape, np.nan)
        resid = self.problem.y - self.segment_fit()
        unit = np.abs(resid).max() or 1.0
        for k, span in enumerate(self.spans()):
            if self._fits[k].basis is not None:
                u, s, vt, units = self._decompose(span)
                scaled = cov_type.standard_errors(u / s @ vt, resid[span] / unit, (u**2).sum(axis=1), len(s))
                errors[k] = scaled * unit / units
        return np.where(np.isnan(self.params), np.nan, errors)

    @property
    def df_resid(self) -> Floats:
        return np.asarray(self.sizes - np.array([fit.rank for fit in self._fits], dtype=float))

    def shifts(self, independent: bool) -> Floats:
        if self.slow_parts is not None:
            # The background makes up for each segment's own intercept. Joined up, it leaves the true jumps.
            background, season = self.slow_parts
            net = replace(self.problem, y=self.problem.y - joined(background, self.bounds) - season)
            return RegressionEstimates(net, self.data, self.bounds).shifts(independent)
        evidence = RegressionEvidence(self.problem, independent=independent).adapted(self.bounds)
        jumps = np.array([evidence.jump(self.bounds, k) for k in range(len(self.sizes) - 1)])
        jumps = jumps.reshape(-1, len(self.terms))
        steady = np.minimum(self.sizes[1:], self.sizes[:-1]) >= _ROWS_FOR_EACH_TERM * len(self.terms)
        plain = np.diff(self.params, axis=0)
        jumps = np.where((jumps != 0) & steady[:, None] & np.isfinite(plain), plain, jumps)
        if len(timed := self.time_terms) and (level := self.problem.intercept) is not None:
            x, known = self.problem.design, np.isfinite(plain[:, [level, *timed]]).all(axis=1)
            plain[:, level] += (plain[:, timed] * x[self.bounds[1:-1]][:, timed]).sum(axis=1) / x[0, level]
            jumps[np.ix_(known, [level, *timed])] = plain[np.ix_(known, [level, *timed])]
        return jumps

    def importance(self) -> Floats:
        return spread(self.problem.design)

    def llf(self) -> float:
        return gaussian_llf(self.problem.y - self.segment_fit())

    def n_params(self) -> int:
        return sum(fit.rank for fit in self._fits)

    def notes(self) -> list[str]:
        notes = [RAW_SEGMENTS] * (self.slow_parts is not None)
        if sparse := sum(fit.basis is None for fit in self._fits):
            notes.append(
                f"{sparse} of {len(self._fits)} segments have too few rows for least squares. Their "
                "coefficients come from a sparse fit, and have no standard errors."
            )
        if np.isnan(self.params).any():
            notes.append("A coefficient is NaN where its column is collinear with others within the segment.")
        return notes + self.trend_notes()

    def fitted_column(self, j: int) -> Floats:
        return self.fitted()[:, j]

    def picture(self, one_axes: bool) -> str:
        return "series" if one_axes else "series and coefficients"

    def further_pictures(self) -> list[str]:
        return ["heatmap"] if len(self.terms) > MOST_PANELS and len(self.sizes) > 1 else []


class Regression(BaseFamily):
    name = "regression"
    estimates = RegressionEstimates
    cost_options = ("scale", "l1")
    takes_regressors = True
    takes_structure = True

    def _own_methods(self) -> dict[str, Callable[..., Solution]]:
        dcdp = partial(fit_dcdp, setting=SparseRegression())
        return {
            "dcdp": dcdp,
            "charcoal": fit_charcoal,
            "charcoal-lasso": fit_charcoal_lasso,
            "bai-perron": fit_bai_perron,
        }

    def _own_tests(self) -> dict[str, Callable[..., Verdict]]:
        return {"charcoal": charcoal_test, "supf": supf_test}

    def problem(self, data: Dataset) -> Problem:
        if data.y.shape[1] != 1:
            raise ValueError(
                f"A regression takes one response; got {listing(data.y_names)}. "
                "Fit each in turn, or use '~ 1'."
            )
        if data.x is None or not data.x.any():
            raise ValueError(
                "A regression needs a regressor that is not zero. For the mean alone, use '~ 1'."
            )
        return Problem(self, data.y, data.x, data.intercept)

    def _cost(self, problem: Problem, options: CostOptions) -> Cost:
        (n, p), l1 = problem.design.shape, options.l1
        arguments = (problem.y, problem.design, problem.intercept, options.one_scale(self))
        if l1 is not None:
            return settle_noise(LassoCost(*arguments, l1)) if l1 else LeastSquaresCost(*arguments)
        if (options.min_size or 0) >= 2 * p or p <= min(_MANY_COLUMNS, max(5, n // 4)):
            return LeastSquaresCost(*arguments)
        cost = LassoCost(*arguments)
        cost.notes = (f"With {p} columns, segments were fitted by the lasso; l1=0 gives least squares.",)
        return settle_noise(cost)

    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        return RegressionEvidence(problem, independent, min_size)

    def explain(self, problem: Problem, assumptions: Assumptions) -> Explanation:
        return explain_regression(problem, assumptions)

    def shortest_segment(self, problem: Problem) -> int:
        size = log_size(problem.n)
        return max(size, min(problem.design.shape[1] + 2, 2 * size + 2))

    def noise(self, problem: Problem, bounds: Ints) -> Floats:
        evidence = RegressionEvidence(problem)
        # Short segments would fit the autocorrelation away.
        long = bounds if np.diff(bounds).min() >= 20 else bounds[[0, -1]]
        parts = [evidence.stretch(start, stop) for start, stop in pairwise(long)]
        return np.concatenate([part.resid * (part.resid @ part.resid > part.floor) for part in parts])[
            :, None
        ]

    def as_regression(self, problem: Problem) -> tuple[Floats, Floats]:
        return scaled_regression(problem)


REGRESSION = Regression()
