"""Evidence for changes in regression coefficients: few, sparse or dense, as the data decide."""

import copy
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.linalg import lapack

from cpstats._problem import Problem
from cpstats._typing import Floats, Ints
from cpstats.inference.cleaning import clip_spikes, default_min_size
from cpstats.inference.evidence import Evidence
from cpstats.inference.regression_window import Stretch, Window, sparse_support
from cpstats.search.multiscale import candidates, running_sums
from cpstats.solvers.subsets import basis_of, residual

# Up to this many columns, every fit uses them all.
FEW_COLUMNS = 10
_CLIP = 3.0
_OUTLIER = 4.5
_ROUNDING = 1e-11


def _packed(rows: Floats) -> Floats:
    """Return at most one row for each column, with the inner products of `rows`."""
    m, width = rows.shape
    if m <= 2 * width:
        return rows
    if m * width**2 < 2e7:
        return np.asarray(np.linalg.qr(rows, mode="r"))
    mean = rows.mean(axis=0)
    centred = rows - mean
    gram = centred.T @ centred
    norms = np.sqrt(gram.diagonal()).clip(min=1e-150)
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(norms, norms), tol=1e-15)
    return np.vstack([np.triu(factor)[:rank, np.argsort(pivots)] * norms, np.sqrt(m) * mean])


class RegressionEvidence(Evidence):
    """Compares the coefficients of neighbouring segments, on columns of unit size."""

    def __init__(self, problem: Problem, independent: bool = False) -> None:
        x, y, self.intercept = problem.design, problem.y[:, 0], problem.intercept
        (self.n, self.p), self.independent = x.shape, independent
        rows = np.column_stack([x, y])
        self._origin = np.zeros(self.p + 1) if self.intercept is None else rows.mean(axis=0)
        if self.intercept is not None:
            constant = (rows == rows[0]).all(axis=0)
            self._origin[constant] = rows[0, constant]
            self._origin[self.intercept] = 0.0
        rows -= self._origin
        self._units = np.abs(rows).mean(axis=0)
        self._units[self._units == 0] = 1.0
        if self.intercept is not None:
            self._units[self.intercept] = x[0, self.intercept]
        rows /= self._units
        self._raw_y = rows[:, -1].copy()
        self._set_rows(rows)

    def _set_rows(self, rows: Floats) -> None:
        self._rows = rows
        self._stretches: dict[tuple[int, int, bool], Stretch] = {}
        self._log_ps: dict[tuple[int, ...], float] = {}
        self._profiles: dict[tuple[int, ...], Floats] = {}
        self._recent: dict[tuple[int, ...], Window] = {}
        self.__dict__.pop("_net_rows", None)

    @cached_property
    def _net_rows(self) -> Floats:
        """The rows with the whole series' fit taken out of the response."""
        return np.column_stack([self._rows[:, :-1], self.stretch(0, self.n).resid])

    @property
    def problem(self) -> Problem:
        """The standardised rows, for a search to propose changes on."""
        return Problem("regression", self._rows[:, -1:].copy(), self._rows[:, :-1].copy(), self.intercept)

    @property
    def regime(self) -> str:
        if self.p <= FEW_COLUMNS:
            return "few"
        return "dense" if len(self.stretch(0, self.n).base) == self.p else "sparse"

    def _is_short(self, rows: int) -> bool:
        """Say whether so few rows must borrow their dense coefficients from the whole series."""
        return rows < min(1.25 * self.p + 10, self.n) and self.regime == "dense"

    def stretch(self, start: int, stop: int, net: bool = False) -> Stretch:
        key = int(start), int(stop), net
        if key not in self._stretches:
            rows, m = (self._net_rows if net else self._rows)[start:stop], int(stop - start)
            packed, floor = _packed(rows), m * _ROUNDING**2 * max(float((rows[:, -1] ** 2).mean()), 1.0)
            support = base = np.arange(self.p)
            if self.p > FEW_COLUMNS:
                support = sparse_support(packed, m, self.intercept, floor)
                if m <= self.p + 10 or self._error(packed, support, m, floor) <= self._error(
                    packed, base, m, floor
                ):
                    base = support
            self._stretches[key] = Stretch(rows[:, :-1], rows[:, -1], packed, support, base, floor)
        return self._stretches[key]

    def _error(self, packed: Floats, columns: Ints, m: int, floor: float) -> float:
        """Return the log of a fit's estimated error on new rows, with a margin for chance."""
        basis = basis_of(packed[:, columns])
        resid, size = residual(basis, packed[:, -1]), basis.shape[1]
        margin = 3 * np.sqrt(2 * size / (m * (m - size))) if len(columns) == self.p else 0.0
        return float(np.log(max(resid @ resid, floor) / (m - size) ** 2) + margin)

    def _window(self, bounds: Ints, k: int) -> Window:
        start, split, stop = key = tuple(bounds[k : k + 3].tolist())
        if key not in self._recent:
            net = self._is_short(stop - start)
            known = self.stretch(0, self.n).support
            known = known if self.regime != "dense" else known[known == self.intercept]
            parts = [self.stretch(a, b, net) for a, b in ((start, split), (split, stop), (start, stop))]
            if self.regime == "dense" and len(parts[2].base) == self.p:
                parts[2] = Stretch(
                    parts[2].x, parts[2].y, parts[2].packed, known, parts[2].base, parts[2].floor
                )
            if sum(window.x.size for window in self._recent.values()) > max(2 * self._rows.size, 1e6):
                self._recent.clear()
            self._recent[key] = Window(parts[0], parts[1], parts[2], known, self.intercept, self.independent)
        return self._recent[key]

    def two_sample(self, bounds: Ints) -> Floats:
        keys = [tuple(bounds[k : k + 3].tolist()) for k in range(len(bounds) - 2)]
        for k, key in enumerate(keys):
            if key not in self._log_ps:
                self._log_ps[key] = self._window(bounds, k).log_p
        return np.array([self._log_ps[key] for key in keys])

    def profile(self, bounds: Ints, k: int) -> Floats:
        key = tuple(bounds[k : k + 3].tolist())
        if key not in self._profiles:
            self._profiles[key] = self._window(bounds, k).profile
        return self._profiles[key]

    def _segment(self, start: int, stop: int) -> Stretch:
        return self.stretch(start, stop, self._is_short(stop - start))

    def resid(self, bounds: Ints) -> Floats:
        return np.concatenate([self._segment(start, stop).resid for start, stop in pairwise(bounds)])

    def scores(self, start: int, stop: int) -> Floats:
        part = self._segment(start, stop)
        x = part.x
        if self.intercept is not None:
            x = x - np.where(np.arange(self.p) == self.intercept, 0.0, x.mean(axis=0))
        if self.p <= FEW_COLUMNS:
            # Symmetric whitening lets a change along a nearly collinear direction be seen.
            u, s, vt = np.linalg.svd(x, full_matrices=False)
            x = (u * (s > 1e-7 * s[0])) @ vt
        scores = x * part.resid[:, None] if part.resid @ part.resid > part.floor else np.zeros(x.shape)
        size = np.sqrt(np.einsum("ij,ij->j", scores, scores) / len(scores))
        scores /= np.where(size > 1e-9 * size.max(), size, np.inf)
        return np.asarray(scores)

    def propose(self, bounds: Ints, min_size: int, every_segment: bool = False) -> Ints:
        prefix = running_sums(np.concatenate([self.scores(start, stop) for start, stop in pairwise(bounds)]))
        support, first = self.stretch(0, self.n).support, np.empty(0, dtype=np.int64)
        if 0 < len(support) < self.p / 2 and not every_segment:
            first = candidates(
                np.ascontiguousarray(prefix[:, support]), np.ones(len(support)), bounds, min_size, False
            )
        return np.union1d(
            first, candidates(prefix, np.ones(self.p), np.union1d(bounds, first), min_size, every_segment)
        )

    def cost(self, bounds: Ints) -> float:
        resid = self.resid(bounds)
        return float(resid @ resid)

    def adapted(self, bounds: Ints) -> Self:
        """Return the evidence on Huber's pseudo-observations: the fit plus clipped residuals."""
        evidence = self
        for _ in range(6):
            fitted = evidence._rows[:, -1] - evidence.resid(bounds)
            resid = self._raw_y - fitted
            scale = 1.4826 * np.median(np.abs(resid), keepdims=True)
            # With mostly tied or exactly fitted rows, there is no noise level to call a row an outlier by.
            if scale[0] < 1e-7 * np.abs(resid).max() + 1e-9:
                return evidence
            size = default_min_size(self.n) + 3
            if evidence is self and np.array_equal(
                clip_spikes(resid[:, None], scale, size, _OUTLIER)[:, 0], resid
            ):
                return self
            y = fitted + clip_spikes(resid[:, None], scale, size, _CLIP)[:, 0]
            if np.abs(y - evidence._rows[:, -1]).max() < 0.3 * scale[0]:
                break
            evidence = copy.copy(self)
            evidence._set_rows(np.column_stack([self._rows[:, :-1], y]))
        return evidence

    def jump(self, bounds: Ints, k: int) -> Floats:
        """Return the change in each coefficient at change k, and zero where it did not move."""
        jump = self._window(bounds, k).jump(self._origin[:-1] / self._units[:-1])
        return np.asarray(jump * self._units[-1] / self._units[:-1])

    def sparse_coefficients(self, bounds: Ints, k: int) -> Floats:
        """Return the coefficients of segment k from a sparse fit, about the whole series' if those are dense."""

        def solve(part: Stretch, columns: Ints) -> Floats:
            coef = np.zeros(self.p)
            coef[columns] = np.linalg.lstsq(part.packed[:, columns], part.packed[:, -1], rcond=None)[0]
            return coef

        net = self._is_short(bounds[k + 1] - bounds[k])
        part, whole = self.stretch(bounds[k], bounds[k + 1], net), self.stretch(0, self.n)
        coef = (
            (solve(part, part.support) + (solve(whole, whole.base) if net else 0.0))
            * self._units[-1]
            / self._units[:-1]
        )
        if self.intercept is not None:
            coef[self.intercept] += (self._origin[-1] - self._origin[:-1] @ coef) / self._units[
                self.intercept
            ]
        return np.asarray(coef)

    def is_noise_free(self, bounds: Ints) -> bool:
        return self.cost(bounds) <= self.stretch(0, self.n).floor * len(bounds)

    def describe(self, bounds: Ints) -> str:
        kind = {
            "few": "Least squares on all columns.",
            "sparse": "The coefficients look sparse, so each fit selects its columns.",
            "dense": "The coefficients look dense, so all are fitted and the change may be sparse.",
        }[self.regime]
        if self.is_noise_free(bounds):
            return f"{kind} The data are free of noise."
        if self.independent:
            return f"{kind} Rows are taken as independent, as asked."
        resid = self.resid(bounds)
        rho = resid[1:] @ resid[:-1] / (resid @ resid)
        return f"{kind} Allowed for in the errors: autocorrelation {rho:.2f}, unequal variances and outliers."
