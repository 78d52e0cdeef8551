"""One response with a background, weights, uneven times or regressors, judged by the Kalman filter."""

import copy
import math
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import Background
from cpstats.auto.filtered_fit import FilteredFit, noise_of
from cpstats.auto.noise import NEIGHBOUR_DISTANCE, NoiseEstimate
from cpstats.auto.rows import LONG, Rows
from cpstats.auto.whitening import Scan, whitener
from cpstats.core.evidence import Contrasts, Evidence
from cpstats.core.typing import Floats, Ints
from cpstats.search.multiscale import candidates, running_sums
from cpstats.stats.crossing import rough_rate, smooth_rate
from cpstats.stats.tails import chi2_height, log_chi2_tail, log_f_tail

# After this many times its memory, a filter has kept e⁻²⁰ of what it knew.
_FORGOTTEN = 20
# So many scans are kept for each segment.
_KEPT_SCANS = 12
# The changes' windows cover a series twice and its segments once, which leaves room for a trial.
_KEPT_PASSES = 5
# The index of the view that tests a line's slope. The constant's is 0.
_BEND = 1


class FilteredColumn(Evidence):
    """Generalised least squares within each window, with the noise estimated over all the segments.

    A view is one alternative: a change in one coefficient alone or, last, in all together. The views divide
    `share` of the significance level among them, by Bonferroni's rule.
    """

    def __init__(
        self, rows: Rows, background: Background, independent: bool, min_size: int, share: float = 1.0
    ) -> None:
        self.share = share
        self._model = whitener(rows, background)
        self.rows, self.hinged = self._model.rows, self._model.hinged
        self._has_own_slope = self.rows is not rows
        self.background, self.independent, self.min_size = background, independent, min_size
        self.p, self.n = self.rows.moving.shape
        self._errors: dict[tuple[object, ...], float] = {}
        self._held: FilteredFit | None = None
        self._fits: dict[bytes, FilteredFit] = {}
        self._scans: dict[tuple[int, int, bytes], Scan] = {}
        self._start: NoiseEstimate | None = None
        self._final: FilteredFit | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_scans": {}, "_errors": {}}

    def fit(self, bounds: Ints) -> FilteredFit:
        if self._final and self._held is None and np.array_equal(self._final.bounds, bounds):
            return self._final
        if (key := bounds.tobytes()) not in self._fits:
            if len(self._fits) > 3:
                del self._fits[next(iter(self._fits))]
            self._fits[key] = self._new_fit(bounds)
        return self._fits[key]

    def conclude(self, bounds: Ints) -> None:
        self._final = self.fit(bounds)
        self._start, self._fits = self._final.noise, {}

    def held(self, bounds: Ints) -> Self:
        fits, other = {bounds.tobytes(): self.fit(bounds)}, copy.copy(self)
        other._fits = fits
        other._held = other.fit(bounds)
        return other

    def _new_fit(self, bounds: Ints) -> FilteredFit:
        if self._held:
            return FilteredFit(self._model, bounds.copy(), self._held.noise, self._held)
        noise = noise_of(self._model, self.background, self.independent, bounds, self._start)
        if self._final is None:
            self._start = noise
        return FilteredFit(self._model, bounds.copy(), noise, None)

    def _scan(self, fit: FilteredFit, start: int, stop: int) -> Scan:
        theta = fit.noise.theta
        key = start, stop, theta.tobytes() + (fit.bounds.tobytes() if len(self.rows.fixed) else b"")
        if key not in self._scans:
            if len(self._scans) > _KEPT_SCANS * len(fit.bounds):
                self._scans.clear()
                self._errors.clear()
            if stop - start > max(self.n // _KEPT_SCANS, LONG // 4):
                self._make_room(stop - start)
            self._scans[key] = self._model.scan(theta, fit.window(start, stop))
        return self._scans[key]

    def _make_room(self, rows: int) -> None:
        """Forget the oldest scans, until those kept and one of so many rows cover the series few times."""
        excess = rows + sum(stop - start for start, stop, _ in self._scans) - _KEPT_PASSES * self.n
        for key in list(self._scans):
            if excess > 0:
                excess -= key[1] - key[0]
                del self._scans[key]

    @cached_property
    def _shares(self) -> Floats:
        """Each view's share of the level: equal for all together, the level alone, and the rest singly."""
        if self.p == 1:
            return np.array([self.share])
        if self.rows.only_bends:
            return np.array([0.0, self.share, 0.0])
        rest = self.p - self.rows.has_level
        shares = np.concatenate([np.ones(self.p - rest), np.full(rest, 1 / rest), [1.0]])
        return shares * (self.share / shares.sum())

    def _log_variance_error(self, fit: FilteredFit, window: list[int], view: int) -> float:
        """Return the sampling variance of the log of a view's variance, by the delta method."""
        start, split, stop = window
        rows = fit.window(start, stop)

        def log_information(theta: Floats) -> float:
            return math.log(max(self._model.information(theta, rows, split, view % self.p), 1e-300))

        here = log_information(fit.noise.theta)
        return sum(
            ((here - log_information(theta) + ratio) / NEIGHBOUR_DISTANCE) ** 2
            for theta, ratio in fit.noise.neighbours
        )

    def _within_reach(self, fit: FilteredFit, windows: Ints) -> Ints:
        """Return the windows without the rows that say nothing about their contrasts.

        A level that is a walk forgets within 1 / √q times the noise's memory.
        """
        phi, _, wander, _ = fit.noise.theta
        if not (wander and self.rows.is_plain):
            return windows
        reach = int(min(_FORGOTTEN * (1 + 1 / math.sqrt(wander)) / (1 - phi), self.n))
        return np.clip(windows, windows[:, 1:2] - reach, windows[:, 1:2] + reach)

    def contrasts(self, bounds: Ints, windows: Ints) -> Contrasts:
        """Test each window in the view with the least p-value for its share of the level."""
        fit, each = self.fit(bounds), np.arange(len(windows))
        near = self._within_reach(fit, windows)
        spans = near.tolist()
        scans, places = (
            [self._scan(fit, start, stop) for start, _, stop in spans],
            near[:, 1] - near[:, 0],
        )
        variances, inverse_dfs = fit.residuals.local(windows)
        squares = np.array([scan.falls[:, at] for scan, at in zip(scans, places, strict=True)]) / (
            variances * fit.inflation
        )
        ranks, views = np.ones(squares.shape), np.zeros(len(windows), np.int64)
        if self.rows.only_bends:
            views[:] = _BEND
        elif self.p > 1:
            ranks[:, -1] = [scan.rank(at) for scan, at in zip(scans, places, strict=True)]
            views = (log_chi2_tail(squares, ranks) - np.log(self._shares)).argmin(axis=1)
        squares, ranks = squares[each, views], ranks[each, views]
        steps = np.array(
            [
                scan.step(view, at)
                for scan, view, at in zip(scans, views.tolist(), places.tolist(), strict=True)
            ]
        )
        errors = np.zeros(len(windows))
        for k in np.flatnonzero(squares > ranks) if fit.noise.neighbours else ():
            if (key := (*spans[k], views[k], fit.noise.theta.tobytes())) not in self._errors:
                self._errors[key] = self._log_variance_error(fit, spans[k], views[k])
            errors[k] = self._errors[key]
        log_p = log_f_tail(
            fit.residuals.kurtosis_corrected(squares, steps),
            ranks,
            fit.residuals.satterthwaite_df(inverse_dfs[:, 0], errors),
        )
        heights = chi2_height(log_p, ranks)
        rates = np.where(
            np.append(self.hinged, False)[views], smooth_rate(heights, steps), rough_rate(heights, steps)
        )
        return Contrasts(log_p - np.log(self._shares[views]), rates, steps)

    def _best_view(
        self, fit: FilteredFit, start: int, stop: int, first: int, last: int
    ) -> tuple[int, Floats, float]:
        """Return the best view of a change from `first` to `last`, its falls, and its peak less its price.

        The falls are in the sum of squares, and the peak is in deviance.
        One coefficient alone stands unless all together gain what they cost.
        """
        if (falls := self._model.quick_falls(fit.noise.theta, start, stop)) is None:
            falls = self._scan(fit, start, stop).falls
        variances = fit.variance * fit.inflation
        peaks = (falls[:, first - start : last - start + 1].max(axis=1) / variances).tolist()
        if self.p > 1:
            peaks[-1] -= constants.price(stop - start) / 2 + constants.PARAMETER_PRICE * (self.p - 1)
            peaks[-1] -= 1e-9 * abs(peaks[-1])  # Without noise, rounding must not decide.
        view = _BEND if self.rows.only_bends else peaks.index(max(peaks))
        return view, falls[view], peaks[view]

    def deviances(self, bounds: Ints, start: int, split: int, stop: int) -> tuple[int, Floats]:
        """Return the best view of the change in this window, and the fall in deviance at each split."""
        fit, size = self.fit(bounds), self.min_size
        view, falls, _ = self._best_view(fit, start, stop, min(start + size, split), max(stop - size, split))
        return view, falls / (fit.inflation[view] * fit.residuals.divisor(start, split, stop)[0])

    def best_change(self, fit: FilteredFit, start: int, stop: int) -> tuple[int, float]:
        """Return the best place for one change in these rows and its fall in deviance; 0 if none fits."""
        first, last = start + self.min_size, stop - self.min_size
        if first > last:
            return start, 0.0
        _, falls, peak = self._best_view(fit, start, stop, first, last)
        return first + int(falls[first - start : last - start + 1].argmax()), peak

    def profile(self, bounds: Ints, k: int) -> Floats:
        return self.deviances(bounds, *bounds[k : k + 3].tolist())[1] / 2

    def effects(self, bounds: Ints, k: int, terms: list[int]) -> tuple[Floats, Floats]:
        """Return the changes in some regressors' coefficients at change k, and their standard errors.

        The constant's is the jump at the change itself, whatever the lines do there.
        """
        fit, (start, split, stop) = self.fit(bounds), bounds[k : k + 3].tolist()
        net = self._model.null(fit.noise.theta, fit.window(start, stop), np.array(terms), split)[2]
        net = net[-len(terms) - 1 :]
        inverse = np.linalg.pinv(net[:-1] @ net[:-1].T, hermitian=True)
        return inverse @ (net[:-1] @ net[-1]), np.sqrt(fit.variance * inverse.diagonal())

    def first_candidates(self) -> Ints:
        return self.propose(np.array([0, self.n]))

    def propose(self, bounds: Ints, every_segment: bool = False) -> Ints:
        fit, size = self.fit(bounds), self.min_size
        variance, least = fit.variance, -np.inf if every_segment else constants.price(self.n) / 2
        splits = (self.best_change(fit, a, b) for a, b in pairwise(bounds.tolist()) if b - a >= 2 * size)
        best = [at for at, fall in splits if fall > least]
        if every_segment:
            return np.array(best, np.int64)
        # A short pulse hardly shows in one split of a long segment.
        scores = self._products(fit.resid / math.sqrt(variance), 0, self.n)
        more = candidates(
            running_sums(scores),
            np.ones(scores.shape[1]),
            np.union1d(bounds, best).astype(np.int64),
            size,
            False,
            whole=False,
        )
        return np.union1d(best, more).astype(np.int64)

    def _products(self, resid: Floats, start: int, stop: int) -> Floats:
        x = self.rows.moving[~self.hinged, start:stop].T
        if self.rows.has_level:
            x = np.column_stack([x[:, 0], x[:, 1:] - x[:, 1:].mean(axis=0)])
        return np.asarray(x * resid[:, None] / np.sqrt((x * x).mean(axis=0)).clip(min=1e-300))

    def scores(self, start: int, stop: int) -> Floats:
        fit = self._final or self.fit(np.array([0, self.n]))
        net = self._model.null(fit.noise.theta, fit.window(start, stop))[2]
        return self._products(net[-1, : stop - start], start, stop)

    def remainder(self, bounds: Ints) -> tuple[Floats, Floats, Floats]:
        fit = self.fit(bounds)
        return (
            fit.noise.theta[:1],
            running_sums(fit.resid[:, None]),
            fit.residuals.variance * fit.residuals.noisy,
        )

    def cost(self, bounds: Ints) -> float:
        resid = self.fit(bounds).resid
        return float(resid @ resid)

    def deviance(self, bounds: Ints) -> float:
        """Return the restricted deviance. A background's slope costs log m in each segment of m rows.

        The restricted likelihood alone would price a slope by the units of time, which mean nothing.
        """
        fit = self.fit(bounds)
        if not self._has_own_slope:
            return fit.noise.deviance
        white, ranks = self._model.segments(fit.noise.theta, bounds, self.rows.moving, self.p - 1)
        sizes = bounds[1:] - bounds[:-1]
        information = np.add.reduceat(white[-1] ** 2, bounds[:-1]) / fit.variance
        return fit.noise.deviance + float(
            np.log(sizes[sizes > ranks] / information[sizes > ranks].clip(min=1e-300)).sum()
        )

    def describe(self, bounds: Ints) -> str:
        fit = self.fit(bounds)
        method = (
            "Least squares on all columns. "
            if self.p > 1 + self._has_own_slope or not self.rows.has_level
            else ""
        )
        if not fit.residuals.noisy[0]:
            return f"{method}The data are free of noise."
        if self.independent:
            return f"{method}Rows are taken as independent, as asked."
        phi, white = fit.noise.theta[:2]
        slow = f", which decays by a factor of {phi:.2f} a step" if white else ""
        return (
            f"{method}Allowed for in the noise: autocorrelation {phi / (1 + white * (1 - phi**2)):.2f}{slow}."
        )
