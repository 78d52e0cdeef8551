"""Evidence for changes in regression coefficients: few, sparse or dense, as the data decide."""

import copy
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from cpstats.auto import constants
from cpstats.auto.cleaning import local_sizes, log_size, noise_scale, set_outliers_aside
from cpstats.auto.plain import ar_coefficient
from cpstats.auto.pvalues import scan_log_p
from cpstats.auto.regression.candidates import by_lasso, by_scores, standard_scores
from cpstats.auto.regression.scatter import Scatter
from cpstats.auto.regression.stretch import FEW_COLUMNS, Stretch
from cpstats.auto.regression.window import Window
from cpstats.auto.search import HOPELESS
from cpstats.auto.seeded import by_least_squares
from cpstats.core.evidence import Contrasts, Evidence
from cpstats.core.problem import Problem
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats.crossing import rough_rate

# With this many rows for each column, a scan of the scores finds what a search over lasso fits would.
_AMPLE_ROWS = 100
_BLOCK_CELLS = 2**16
_MOST_PASSES = 6
# All columns must predict this much better, on the log scale, for sparse fits to be given up.
_PLAINLY_DENSE = 0.3


class RegressionEvidence(Evidence):
    """Compares the coefficients of neighbouring segments, on columns of unit size."""

    def __init__(self, problem: Problem, independent: bool = False, min_size: int = 1) -> None:
        self.min_size = min_size
        x, y, self.intercept = problem.design, problem.y[:, 0], problem.intercept
        (self.n, self.p), self.independent = x.shape, independent
        rows = np.column_stack([x, y])
        self._origin = np.zeros(self.p + 1) if self.intercept is None else rows.mean(axis=0)
        if self.intercept is not None:
            constant = (rows == rows[0]).all(axis=0)
            self._origin[constant] = rows[0, constant]
            self._origin[self.intercept] = 0.0
        rows -= self._origin
        parts = np.array_split(rows, 1 + rows.size // _BLOCK_CELLS)
        self._units = np.sum([np.abs(part).sum(axis=0) for part in parts], axis=0) / self.n
        self._units[self._units == 0] = 1.0
        if self.intercept is not None:
            self._units[self.intercept] = x[0, self.intercept]
        rows /= self._units
        self._raw_y = rows[:, -1].copy()
        self._set_rows(rows)

    def _set_rows(self, rows: Floats) -> None:
        self._rows, self._scatter = rows, Scatter(rows)
        whole = Stretch(self._scatter, 0, self.n, self.intercept, dense=False)
        self.regime = "few" if self.p <= FEW_COLUMNS else "sparse"
        if self.regime == "sparse" and whole.dense_gain > (
            0.0 if len(whole.support) > 40 else _PLAINLY_DENSE
        ):
            self.regime = "dense"
        self._known = whole.forced if self.regime == "dense" else whole.support
        self._stretches: dict[tuple[int, int, bool], Stretch] = {(0, self.n, False): whole}
        self._log_ps: dict[tuple[int, ...], float] = {}
        self._profiles: dict[tuple[int, ...], Floats] = {}
        self._recent: dict[tuple[int, ...], Window] = {}
        self.__dict__.pop("_net_rows", None)

    @cached_property
    def _net_rows(self) -> Scatter:
        """The rows with the whole series' fit taken out of the response."""
        return Scatter(np.column_stack([self._rows[:, :-1], self.stretch(0, self.n).resid]))

    def first_candidates(self) -> Ints:
        n, p, min_size = self.n, self.p, self.min_size
        rows = self._rows[:, -1:], self._rows[:, :-1], self.intercept
        if self.regime == "few" or (self.regime == "dense" and n >= 30 * p and n * p**2 < 5e7):
            return by_least_squares(*rows, min_size)
        if self.regime == "sparse" and n < _AMPLE_ROWS * p:
            return by_lasso(*rows, min_size, self.stretch)
        return self.propose(np.array([0, n]))

    def whole_residuals(self) -> tuple[Floats, float]:
        """Return the residuals of one fit to all the rows, zero if it is exact, and their unit."""
        whole = self.stretch(0, self.n)
        return whole.resid * (whole.resid @ whole.resid > whole.floor), float(self._units[-1])

    def _is_short(self, rows: int) -> bool:
        """Say whether so few rows must borrow their dense coefficients from the whole series."""
        return rows < min(1.25 * self.p + 10, self.n) and self.regime == "dense"

    def stretch(self, start: int, stop: int, net: bool = False) -> Stretch:
        key = int(start), int(stop), net
        if key not in self._stretches:
            rows, dense = self._net_rows if net else self._scatter, self.regime == "dense" and not net
            self._stretches[key] = Stretch(rows, start, stop, self.intercept, dense)
        return self._stretches[key]

    def _window(self, bounds: Ints, k: int) -> Window:
        start, split, stop = key = tuple(bounds[k : k + 3].tolist())
        if key not in self._recent:
            net = self._is_short(stop - start)
            left, right = self.stretch(start, split, net), self.stretch(split, stop, net)
            whole = self.stretch(start, stop, net)
            if self.regime == "dense" and not net:
                whole = Stretch(self._scatter, start, stop, self.intercept, dense=True)
            if sum(window.x.size for window in self._recent.values()) > max(2 * self._rows.size, 1e6):
                self._recent.clear()
            self._recent[key] = Window(left, right, whole, self._known, self.independent)
        return self._recent[key]

    def contrasts(self, bounds: Ints, windows: Ints) -> Contrasts:
        for window in windows:
            if (key := tuple(window.tolist())) not in self._log_ps:
                self._log_ps[key] = self._window(window, 0).log_p
        log_p = np.array([self._log_ps[tuple(window)] for window in windows.tolist()])
        steps = (1 / np.diff(windows, axis=1)).sum(axis=1) / 2
        return Contrasts(log_p, rough_rate(-2 * log_p, steps), steps)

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
        return standard_scores(self._segment(start, stop))

    def propose(self, bounds: Ints, every_segment: bool = False) -> Ints:
        parts = [self._segment(start, stop) for start, stop in pairwise(bounds)]
        more = by_scores(parts, self._known, self.min_size, every_segment)
        if every_segment:
            return more
        # A lone candidate is tried here, which spares testing its neighbours anew if it is hopeless.
        above = np.searchsorted(bounds, more)
        keep = np.bincount(above)[above] > 1
        for k in np.flatnonzero(~keep):
            window = np.array([[bounds[above[k] - 1], more[k], bounds[above[k]]]])
            log_p = scan_log_p(self.contrasts(bounds, window), window, self.n)[0]
            keep[k] = log_p < np.log(constants.LEVEL) + HOPELESS
        return more[keep]

    def cost(self, bounds: Ints) -> float:
        resid = self.resid(bounds)
        return float(resid @ resid)

    def deviance(self, bounds: Ints) -> float:
        parts = [self._segment(start, stop) for start, stop in pairwise(bounds)]
        selected = sum(part.price * len(part.base) for part in parts if len(part.base) < self.p)
        return float(self.n * np.log(self.cost(bounds) + self.stretch(0, self.n).floor) + selected)

    def adapted(self, bounds: Ints) -> Self:
        """Return the evidence with each outlier replaced by its fit plus the residuals' running median."""
        evidence = self
        for _ in range(_MOST_PASSES):
            fitted = evidence._rows[:, -1] - evidence.resid(bounds)
            resid = self._raw_y - fitted
            scale = float(noise_scale(resid[:, None])[0])
            # With exactly fitted rows, there is no noise level to call a row an outlier by.
            if scale < 1e-7 * np.abs(resid).max() + 1e-9:
                return evidence
            size = log_size(self.n)
            clean, outliers = set_outliers_aside(
                resid[:, None] / scale, size, 2 * size, local_sizes(resid[:, None] / scale)
            )
            y = np.where(outliers[:, 0], fitted + scale * clean[:, 0], self._raw_y)
            if np.abs(y - evidence._rows[:, -1]).max() < scale:
                break
            evidence = copy.copy(self)
            evidence._set_rows(np.column_stack([self._rows[:, :-1], y]))
        return evidence

    def jump(self, bounds: Ints, k: int) -> Floats:
        """Return the change in each coefficient at change k, and zero where it did not move."""
        jump = self._window(bounds, k).jump(self._origin[:-1] / self._units[:-1])
        return np.asarray(jump * self._units[-1] / self._units[:-1])

    def sparse_coefficients(self, bounds: Ints, k: int) -> Floats:
        """Return segment k's coefficients from a sparse fit, about the whole series' if those are dense."""
        net = self._is_short(bounds[k + 1] - bounds[k])
        part, whole = self.stretch(bounds[k], bounds[k + 1], net), self.stretch(0, self.n)
        coef = part.solve(part.support)[0] + (whole.solve(whole.base)[0] if net else 0.0)
        coef *= self._units[-1] / self._units[:-1]
        if self.intercept is not None:
            coef[self.intercept] += (self._origin[-1] - self._origin[:-1] @ coef) / self._units[
                self.intercept
            ]
        return np.asarray(coef)

    def is_noise_free(self, bounds: Ints) -> bool:
        return self.cost(bounds) <= self.stretch(0, self.n).floor * len(bounds)

    def autocorrelation(self, bounds: Ints) -> float:
        rho = (
            0.0
            if self.independent or self.is_noise_free(bounds)
            else ar_coefficient(self.resid(bounds)[:, None])
        )
        return rho if rho > np.sqrt(constants.PARAMETER_PRICE / self.n) else 0.0

    @property
    def outliers(self) -> Bools:
        """The rows that `adapted` replaced."""
        return np.asarray(self._rows[:, -1] != self._raw_y)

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
        return (
            f"{kind} Allowed for: autocorrelation {self.autocorrelation(bounds):.2f}, and unequal variances."
        )
