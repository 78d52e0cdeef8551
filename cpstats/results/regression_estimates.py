"""Each segment's regression coefficients: least squares, or a sparse fit where rows are too few."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpstats._typing import Bools, Floats
from cpstats.inference.regression_evidence import RegressionEvidence
from cpstats.inference.standard_errors import CovType
from cpstats.results.estimates import Estimates, gaussian_llf, spread

# Least-squares coefficients are steady enough to be subtracted with this many rows for each.
_ROWS_FOR_EACH_TERM = 5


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

    def fitted(self) -> Floats:
        parts = [
            self.problem.design[span] @ fit.coef for span, fit in zip(self.spans(), self._fits, strict=True)
        ]
        return np.concatenate(parts)[:, None]

    def predict(self, x: Floats, segment: int) -> Floats:
        fit = self._fits[segment]
        return np.where(fit.identifies(x), x @ fit.coef, np.nan)[:, None]

    def standard_errors(self, cov_type: CovType) -> Floats:
        errors = np.full(self.params.shape, np.nan)
        resid = self.problem.y - self.fitted()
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
        evidence = RegressionEvidence(self.problem, independent=independent).adapted(self.bounds)
        jumps = np.array([evidence.jump(self.bounds, k) for k in range(len(self.sizes) - 1)])
        jumps = jumps.reshape(-1, len(self.terms))
        steady = np.minimum(self.sizes[1:], self.sizes[:-1]) >= _ROWS_FOR_EACH_TERM * len(self.terms)
        plain = np.diff(self.params, axis=0)
        return np.where((jumps != 0) & steady[:, None] & np.isfinite(plain), plain, jumps)

    def importance(self) -> Floats:
        return spread(self.problem.design)

    def llf(self) -> float:
        return gaussian_llf(self.problem.y - self.fitted())

    def n_params(self) -> int:
        return sum(fit.rank for fit in self._fits)

    def notes(self) -> list[str]:
        notes = []
        if sparse := sum(fit.basis is None for fit in self._fits):
            notes.append(
                f"{sparse} of {len(self._fits)} segments have too few rows for least squares. Their "
                "coefficients come from a sparse fit, and have no standard errors."
            )
        if np.isnan(self.params).any():
            notes.append("A coefficient is NaN where its column is collinear with others within the segment.")
        return notes
