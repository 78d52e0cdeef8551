"""Evidence for changes in the level of one or many columns. Covariances and distributions reduce to this."""

import copy
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from cpstats.auto import constants
from cpstats.auto.allowances import chi2_quantile
from cpstats.auto.factors import unit_sample
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.many_columns import Correlation, combined_log_p, shrinkage
from cpstats.auto.plain import PlainColumns, PlainFit
from cpstats.auto.pvalues import spaced
from cpstats.core.evidence import Contrasts, Evidence
from cpstats.core.problem import windows_of
from cpstats.core.threads import blocks, in_parts
from cpstats.core.typing import Floats, Ints
from cpstats.search.multiscale import among_neighbours, candidates
from cpstats.stats.crossing import rough_rate
from cpstats.stats.tails import log_f_tail, normal_deviate, squared_normal_score

_CORRELATION_ROWS = 200
_LOCAL_ROWS = 40
_COARSE_BLOCKS = 64
_KEPT_TESTS = 8
# A column with less weight than this, against the largest, could not move a change.
_WEIGHTLESS = 0.01


class OwnColumn(NamedTuple):
    """A column with a model of its own, on those `rows` that it has."""

    evidence: FilteredColumn
    rows: Ints

    def places(self, points: Ints) -> Ints:
        """Return where points of the whole series fall among the column's rows."""
        return np.searchsorted(self.rows, points)

    def bounds(self, bounds: Ints) -> Ints:
        return np.unique(self.places(bounds))


class ColumnsEvidence(Evidence):
    """Combines the normal scores of `plain` columns, in closed form, and of columns with their `own` models.

    `subject` names the columns in the description. `inflation` divides the plain columns' t².
    """

    def __init__(
        self,
        plain: Floats,
        min_size: int,
        independent: bool = False,
        own: Sequence[OwnColumn] = (),
        subject: str = "noise",
        inflation: float = 1.0,
    ) -> None:
        self._inflation = inflation
        self.n, self.count = plain.shape
        self.own, self.min_size, self.independent, self.subject = list(own), min_size, independent, subject
        self._all = plain
        if own:
            filled = [
                np.interp(np.arange(self.n), c.rows, c.evidence.rows.y / c.evidence.rows.sd) for c in own
            ]
            self._all = np.column_stack([plain, *filled])
        self._is_lone, step = self.count == 1 and not own, max(2, self.n // _CORRELATION_ROWS)
        sample = self._all[1::step] - self._all[:-1:step]
        self._correlation = Correlation.of(sample if self._is_lone else unit_sample(sample))
        effective = max(self._correlation.effective * self.count / self._all.shape[1], 1.0)
        self.plain = PlainColumns(plain if self.count else np.zeros((self.n, 1)), independent, effective)
        self._local: dict[tuple[int, int], Correlation] = {}
        self._last: tuple[bytes, Floats] | None = None
        self._placing: tuple[bytes, Floats, Floats] | None = None
        self._tests: dict[tuple[bytes, bytes], Contrasts] = {}
        self._long_run: dict[bytes, Correlation] = {}

    def conclude(self, bounds: Ints) -> None:
        for column in self.own:
            column.evidence.conclude(column.bounds(bounds))

    def held(self, bounds: Ints) -> Self:
        if not self.own:
            return self
        other = copy.copy(self)
        other.own = [
            column._replace(evidence=column.evidence.held(column.bounds(bounds))) for column in self.own
        ]
        return other

    def _long_run_correlation(self, bounds: Ints) -> Correlation:
        """Return the correlation of long sums if it is much stronger: a slow factor hides in short ones."""
        width = max(2, self.n // _COARSE_BLOCKS)
        if self.count > 1 and not self.independent and not self.own:
            starts, prefix = np.arange(0, self.n - 2 * width + 1, 2 * width), self.plain.prefix
            starts = starts[starts + 2 * width <= bounds[np.searchsorted(bounds, starts, side="right")]]
            if len(starts) >= 12:
                if (key := starts.tobytes()) not in self._long_run:
                    contrasts = 2 * prefix[starts + width] - prefix[starts] - prefix[starts + 2 * width]
                    self._long_run = dict(list(self._long_run.items())[-2:])
                    self._long_run[key] = Correlation.of(unit_sample(contrasts))
                if self._long_run[key].second > 1.5 * self._correlation.second:
                    return self._long_run[key]
        return self._correlation

    def _local_correlation(self, start: int, stop: int) -> Correlation:
        """Return the correlation around these rows, which may be far stronger than the series'."""
        reach = max(stop - start, 2 * _LOCAL_ROWS)
        grain = 2 ** (reach.bit_length() - 3)
        first = max(min((start + stop - reach) // 2, self.n - reach), 0) // grain * grain
        key = first, min(first + -(-reach // grain) * grain, self.n)
        if key not in self._local:
            rows, step = self._all[slice(*key)], max(2, (key[1] - key[0]) // (2 * _LOCAL_ROWS))
            self._local[key] = Correlation.of(unit_sample(rows[1::step] - rows[:-1:step]))
        return self._local[key]

    def _beyond_chance(self, fit: PlainFit, between: Floats, df: int) -> Floats:
        """Return how far sums of squares between segments pass what one column in 2q reaches by chance."""
        return np.maximum(between / fit.long_run_variance - chi2_quantile(df, 0.5 / between.shape[-1]), 0.0)

    def movement(self, bounds: Ints) -> Floats:
        """Return how plainly each plain column's mean differs among the segments; 0 within chance."""
        fit = self.plain.fit(bounds)
        return self._beyond_chance(fit, fit.between, max(len(bounds) - 2, 1))[: self.count]

    def _elsewhere(self, bounds: Ints, windows: Ints) -> Floats:
        """Return windows × columns: the evidence that a column moves at other changes than the window's.

        It is independent of the window's own contrast, so it can choose the columns to test.
        """
        out = np.zeros((len(windows), self._all.shape[1]))
        at = np.searchsorted(bounds, windows[:, 0])
        single = (bounds[at + 2] == windows[:, 2]) & (len(bounds) > 3) & (self.count > 1)
        if single.any():
            fit, k = self.plain.fit(bounds), at[single]
            left, right = fit.sizes[k], fit.sizes[k + 1]
            own = (fit.means[k + 1] - fit.means[k]) ** 2 * left * right / (left + right)
            out[single, : self.count] = self._beyond_chance(fit, fit.between - own, len(bounds) - 3)
        return out

    def _plain_tests(self, bounds: Ints, windows: Ints) -> tuple[Floats, Floats, Floats]:
        """Return windows × plain columns of t², its degrees of freedom, and δ."""
        fit = self.plain.fit(bounds)
        score, information, error, steps = self.plain.scores(fit, windows)
        variance, inverse_df = fit.residuals.local(windows)
        t_squared = fit.residuals.kurtosis_corrected(
            score**2 / (information * variance * self._inflation), steps
        )
        return t_squared, fit.residuals.satterthwaite_df(inverse_df, error), steps

    def _own_tests(self, bounds: Ints, windows: Ints) -> list[Contrasts]:
        """Test each column with its own model. One that lacks a side of a window says nothing about it."""
        tests = []
        for column in self.own:
            places, table = column.places(windows), np.tile([[0.0], [0.0], [0.0]], len(windows))
            if (usable := (np.diff(places, axis=1) > 0).all(axis=1)).any():
                table[:, usable] = column.evidence.contrasts(column.bounds(bounds), places[usable])
            tests.append(Contrasts(*table))
        return tests

    def squares(self, bounds: Ints) -> Floats:
        """Return changes × columns of squared normal scores, the plain columns first."""
        if self._last is None or self._last[0] != bounds.tobytes():
            self._last = bounds.tobytes(), self._squares_and_steps(bounds, windows_of(bounds))[0]
        return self._last[1]

    def _squares_and_steps(self, bounds: Ints, windows: Ints) -> tuple[Floats, Floats]:
        """Return windows × columns of squared normal scores, and of δ."""
        t_squared, df, steps = self._plain_tests(bounds, windows)
        if self._is_lone:
            return normal_deviate(log_f_tail(t_squared, 1, df)) ** 2, steps
        squares = squared_normal_score(t_squared, df)
        if not self.own:
            return squares, steps
        own = self._own_tests(bounds, windows)
        return (
            np.column_stack([squares[:, : self.count], *(normal_deviate(test.log_p) ** 2 for test in own)]),
            np.column_stack([steps[:, : self.count], *(test.steps for test in own)]),
        )

    def contrasts(self, bounds: Ints, windows: Ints) -> Contrasts:
        # A column's own noise is estimated from where the last estimate ended, so its tests are not kept.
        if self.own:
            return self._new_contrasts(bounds, windows)
        if (key := (bounds.tobytes(), windows.tobytes())) not in self._tests:
            if len(self._tests) >= _KEPT_TESTS:
                del self._tests[next(iter(self._tests))]
            self._tests[key] = self._new_contrasts(bounds, windows)
        return self._tests[key]

    def _new_contrasts(self, bounds: Ints, windows: Ints) -> Contrasts:
        if self._is_lone:
            t_squared, df, steps = self._plain_tests(bounds, windows)
            log_p, step = log_f_tail(t_squared, 1, df)[:, 0], steps[:, 0]
            return Contrasts(log_p, rough_rate(normal_deviate(log_p) ** 2, step), step)
        squares, steps = self._squares_and_steps(bounds, windows)
        if np.array_equal(windows, windows_of(bounds)):
            self._last = bounds.tobytes(), squares
        elsewhere, overall = self._elsewhere(bounds, windows), self._long_run_correlation(bounds)
        log_p, heights = combined_log_p(squares, elsewhere, overall)
        for k in np.flatnonzero(log_p < np.log(constants.LEVEL)) if squares.shape[1] > 1 else ():
            local = self._local_correlation(int(windows[k, 0]), int(windows[k, 2]))
            if local.second > 1.2 * overall.second:
                log_p[k] = max(log_p[k], combined_log_p(squares[[k]], elsewhere[[k]], local)[0][0])
        # The statistic is as rough as the columns that make it up.
        step = (steps * (1 + squares)).sum(axis=1) / (1 + squares).sum(axis=1)
        return Contrasts(log_p, rough_rate(heights, step), step)

    def _about_changes(self, bounds: Ints) -> tuple[Floats, Floats]:
        """Return changes × plain columns of each jump's z-score, and `_elsewhere`."""
        if self._placing is None or self._placing[0] != bounds.tobytes():
            fit, windows = self.plain.fit(bounds), windows_of(bounds)
            score, information, _, _ = self.plain.scores(fit, windows)
            jumps = (score / np.sqrt(information * fit.residuals.variance))[:, : self.count]
            self._placing = bounds.tobytes(), jumps, self._elsewhere(bounds, windows)
        return self._placing[1:]

    def profile(self, bounds: Ints, k: int) -> Floats:
        """Sum the columns' profiles, each weighted by the share of its jump that is signal."""
        window, fit = bounds[None, k : k + 3], self.plain.fit(bounds)
        start, stop = int(bounds[k]), int(bounds[k + 2])
        out = np.zeros(stop - start + 1)
        if self._is_lone:
            self.plain.add_profile(fit, 0.5 / fit.residuals.at_changes[k], start, out)
            return out
        weights, (jumps, elsewhere) = np.ones(self._all.shape[1]), self._about_changes(bounds)
        if len(weights) > 1:
            squares = self.squares(bounds)[k]
            for group in (elsewhere[k] > 0, elsewhere[k] == 0):
                weights[group] = shrinkage(squares[group]) + 1e-4
            weights[weights < _WEIGHTLESS * weights.max()] = 0.0
            weights /= self._variance_inflation(jumps[k] * weights[: self.count])
        if self.count:
            self.plain.add_profile(fit, weights[: self.count] / fit.residuals.at_changes[k], start, out)
        for column, weight in zip(self.own, weights[self.count :], strict=True):
            if weight and (np.diff(places := column.places(window[0])) > 0).all():
                falls = column.evidence.deviances(column.bounds(bounds), *places.tolist())[1]
                out += weight * falls[column.places(np.arange(start, stop + 1)) - places[0]]
        return out / 2

    def _variance_inflation(self, direction: Floats) -> float:
        """Return how many times correlated columns repeat each other's evidence about a jump this way."""
        along = self._correlation.sample[:, : self.count] @ direction
        return max(float(along @ along / len(along) / max(float(direction @ direction), 1e-300)), 1.0)

    def first_candidates(self) -> Ints:
        """Return changes judged against the noise in adjacent rows, which changes hardly inflate."""
        ends = np.array([0, self.n])
        if not self.count:
            return self.propose(ends)
        # Many columns are dear to test, so their doubtful changes wait for `propose`, and are tried once.
        price = np.log(self.n) * (self.count > constants.FEW_SERIES)
        found = candidates(self.plain.prefix, np.ones(self.count), ends, self.min_size, False, price=price)
        return self._with_own(ends, found, False)

    def _with_own(self, bounds: Ints, found: Ints, every_segment: bool) -> Ints:
        if not self.own:
            return found
        taken = np.union1d(bounds, found)
        for column in self.own:
            more = column.rows[column.evidence.propose(column.bounds(bounds), every_segment)]
            taken = spaced(taken, more, self.min_size)
        return np.setdiff1d(taken, bounds)

    def propose(self, bounds: Ints, every_segment: bool = False) -> Ints:
        if not self.count:
            return self._with_own(bounds, bounds[:0], every_segment)
        fit, size, prefix = self.plain.fit(bounds), self.min_size, self.plain.prefix
        weights, first = 1 / fit.long_run_variance, bounds[:0]
        if len(bounds) > 2 and not every_segment:
            movers = np.flatnonzero(self.movement(bounds))
            if 0 < len(movers) <= self.count / 2:
                parts = in_parts(lambda a, b: prefix[a:b].take(movers, axis=1), blocks(*prefix.shape))
                first = self._screened(np.concatenate(parts), weights[movers], bounds)
        if self.count == 1 and (every_segment or fit.phi[0] > 0):
            # Under memory the sharpest jump counts for more than the largest sum.
            first = self._best_splits(fit, bounds, every_segment)
            if every_segment:
                return self._with_own(bounds, first, True)
        taken = np.union1d(bounds, first) if len(first) else bounds
        found = (
            candidates(prefix, weights, taken, size, True)
            if every_segment
            else self._screened(prefix, weights, taken)
        )
        found = np.union1d(first, found) if len(first) else found
        if len(found) == 0 and fit.phi.max() > constants.PERSISTENT:
            # A plain step that is still in the residuals passes for strong memory, and so hides itself.
            found = self._best_splits(fit, bounds, False)
        return self._with_own(bounds, found, every_segment)

    def _screened(self, prefix: Floats, weights: Floats, bounds: Ints) -> Ints:
        """Return further candidates. Many columns are dear to test, so theirs are scored once more first."""
        found = candidates(prefix, weights, bounds, self.min_size, False)
        if self.count <= constants.FEW_SERIES:
            return found
        # Their tests share the level among three views.
        return among_neighbours(prefix, weights, bounds, found, 2 * np.log(3))

    def _best_splits(self, fit: PlainFit, bounds: Ints, every_segment: bool) -> Ints:
        size, best = self.min_size, []
        for start, stop in pairwise(bounds.tolist()):
            if stop - start >= 2 * size:
                falls = np.zeros(stop - start + 1)
                self.plain.add_profile(fit, 1 / fit.residuals.variance, start, falls)
                at = size + int(falls[size:-size].argmax())
                if every_segment or falls[at] > constants.price(self.n) / 3:
                    best.append(start + at)
        return np.array(best, np.int64)

    def scores(self, start: int, stop: int) -> Floats:
        parts = [self.plain.y[start:stop, : self.count]]
        for column in self.own:
            first, last = column.places(np.array([start, stop]))
            parts.append(np.zeros((stop - start, np.count_nonzero(~column.evidence.hinged))))
            if last - first > 1:
                parts[-1][column.rows[first:last] - start] = column.evidence.scores(first, last)
        return np.hstack(parts) if self.own else np.asarray(parts[0], float)

    def remainder(self, bounds: Ints) -> tuple[Floats, Floats, Floats]:
        fit = self.plain.fit(bounds)
        return fit.phi, self.plain.prefix, fit.long_run_variance * fit.residuals.noisy

    def cost(self, bounds: Ints) -> float:
        own = sum(column.evidence.cost(column.bounds(bounds)) for column in self.own)
        return float(self.plain.fit(bounds).squares.sum() + own)

    def deviance(self, bounds: Ints) -> float:
        own = sum(column.evidence.deviance(column.bounds(bounds)) for column in self.own)
        total = self.plain.fit(bounds).deviance[: self.count].sum() + own
        return float(total * self._correlation.effective / self._all.shape[1])

    def describe(self, bounds: Ints) -> str:
        fit = self.plain.fit(bounds)
        phis = [*fit.phi[: self.count], *(c.evidence.fit(c.bounds(bounds)).noise.theta[0] for c in self.own)]
        if not self.own and not fit.residuals.noisy.any():
            return "The data are free of noise."
        if self.independent:
            return "Rows are taken as independent, as asked."
        which = "autocorrelation" if len(phis) == 1 else "median autocorrelation"
        return f"Allowed for in the {self.subject}: {which} {np.median(phis):.2f}."
