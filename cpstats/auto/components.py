"""Splits each response into its steps, background and season, given the changes."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from cpstats.auto import constants
from cpstats.auto.backgrounds import CONSTANT
from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.explanation import Explanation, Modelled
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.movers import discoveries
from cpstats.auto.rows import Rows
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats import state_space

# A jump's prior variance over its estimate's, in the smoother: so wide that the data alone decide.
_DIFFUSE = 1e6


class Effects(NamedTuple):
    """At each change of one column: the jump, the change of slope for each time step, and their variances."""

    sizes: Floats
    variances: Floats


def effects_of(column: FilteredColumn, bounds: Ints) -> Effects:
    """Return changes × (jump, turn) of a level. The part that a change's best view leaves out is 0."""
    sizes, variances = np.zeros((2, len(bounds) - 2, 2))
    span = max(column.rows.times[-1] - column.rows.times[0], 1.0)
    for k in range(len(bounds) - 2):
        view = column.deviances(bounds, *bounds[k : k + 3].tolist())[0]
        terms = [view] if view < column.p else [0, 1]
        estimates, errors = (
            values / np.array([1.0, span])[terms] for values in column.effects(bounds, k, terms)
        )
        sizes[k, terms], variances[k, terms] = estimates, errors**2
    return Effects(sizes, variances)


def _steps(n: int, bounds: Ints, jumps: Floats) -> Floats:
    return np.repeat(np.append(0.0, jumps.cumsum()), np.diff(bounds))[:n]


def _turns(times: Floats, bounds: Ints, turns: Floats) -> Floats:
    """Return the broken line that starts flat, and turns at the last row before each change."""
    return np.asarray((_steps(len(times), bounds, turns) * np.diff(times, prepend=times[0])).cumsum())


def smoothed_level(rows: Rows, theta: Floats, bounds: Ints, effects: Effects) -> tuple[Floats, Floats]:
    """Return the best estimate of a level with its changes, and of what the fixed regressors add to it."""
    n, (jumps, turns) = len(rows.y), effects.sizes.T
    loose = np.zeros((n, 2))
    loose[bounds[1:-1], 0], loose[bounds[1:-1] - 1, 1] = _DIFFUSE * effects.variances.T
    gains = state_space.gains_of(rows.times, rows.sizes, theta, loose)[0]
    series = np.vstack(
        [rows.moving, rows.fixed, rows.y - _steps(n, bounds, jumps) - _turns(rows.times, bounds, turns)]
    )
    white = np.empty(series.shape)
    for j, values in enumerate(series):
        state_space.whiten(gains, values, white[j])
    coef = np.linalg.lstsq(white[:-1].T, white[-1], rcond=None)[0]
    u = white[-1] - coef @ white[:-1]
    state_space.whiten_adjoint(gains, u)
    fixed = coef[len(rows.moving) :] @ rows.fixed
    return rows.y - state_space.smoothed_noise(gains, theta, u) - fixed, fixed


class Components:
    """The parts of the responses `y`, in their units, with changes at `bounds`. A NaN in `y` is a gap.

    A column whose autocorrelation is above `memory` is filtered, as one with a background is.
    """

    def __init__(
        self,
        explanation: Explanation,
        y: Floats,
        times: Floats,
        bounds: Ints,
        memory: float = constants.PERSISTENT,
    ) -> None:
        self._memory = memory
        self.explanation, self.y, self.times, self.bounds = explanation, y, times, bounds

    def _own_bounds(self, column: Modelled) -> tuple[Ints, Ints]:
        """Return the bounds among a column's own rows, and which changes those are."""
        places = np.searchsorted(column.rows, self.bounds)
        inner = np.flatnonzero((np.diff(places)[:-1] > 0) & (places[1:-1] < places[-1]))
        return np.concatenate([[0], places[inner + 1], places[-1:]]), inner

    @cached_property
    def _filtered(self) -> dict[int, tuple[FilteredColumn, Effects]]:
        """The columns whose level or noise moves slowly, so that a jump is no difference of means."""
        found = {}
        for j, column in self.explanation.modelled.items():
            if column.fit.best.background != CONSTANT or column.autocorrelation > self._memory:
                filtered = column.filtered()
                found[j] = filtered, effects_of(filtered, self._own_bounds(column)[0])
        return found

    @cached_property
    def _slow_parts(self) -> tuple[Floats, Floats]:
        background, season = np.zeros((2, *self.y.shape))
        for j, column in self.explanation.modelled.items():
            fit, own_times = column.fit, self.times[column.rows]
            if fit.season is not None:
                season[:, j] = column.unit * fit.season.values(self.times)
            if j in self.explanation.backgrounds:
                (filtered, effects), bounds = self._filtered[j], self._own_bounds(column)[0]
                level, more = smoothed_level(filtered.rows, filtered.fit(bounds).noise.theta, bounds, effects)
                level -= _steps(len(level), bounds, effects.sizes[:, 0])
                unit = column.unit * fit.scale
                background[:, j] = np.interp(self.times, own_times, unit * (level - level.mean()))
                season[:, j] += np.interp(self.times, own_times, unit * more)
        return background, season

    @property
    def background(self) -> Floats:
        """The slow movement of each level, with its turns and without its jumps, about a mean of zero."""
        return self._slow_parts[0]

    @property
    def season(self) -> Floats:
        return self._slow_parts[1]

    @cached_property
    def levels(self) -> Floats:
        """Segments × columns: the mean of what is neither background, season nor outlier."""
        explanation, rest = self.explanation, self.y
        if explanation.backgrounds or explanation.periods:
            rest = rest - self.background - self.season
        if explanation.outliers is not None and explanation.outliers.any():
            rest = np.where(explanation.outliers, np.nan, rest)
        return segment_means(rest, self.bounds)

    @cached_property
    def _moved(self) -> Bools:
        explanation, (count, q) = self.explanation, (len(self.bounds) - 2, self.y.shape[1])
        moved, scored = np.zeros((count, q), bool), explanation.scored
        assert explanation.columns is not None
        if len(explanation.columns) > 1 and isinstance(scored, ColumnsEvidence) and count:
            moved[:, explanation.columns] = discoveries(special.chdtrc(1, scored.squares(self.bounds)))
        else:
            moved[:, explanation.columns] = True
        return moved

    @cached_property
    def _sizes(self) -> Floats:
        """Changes × columns × (jump, turn); zero in a column that did not move."""
        sizes = np.zeros((len(self.bounds) - 2, self.y.shape[1], 2))
        sizes[:, :, 0] = np.nan_to_num(np.diff(self.levels, axis=0))
        for j, (_, effects) in self._filtered.items():
            column = self.explanation.modelled[j]
            sizes[:, j] = 0.0
            sizes[self._own_bounds(column)[1], j] = effects.sizes * column.unit * column.fit.scale
        return np.asarray(sizes * self._moved[:, :, None])

    @cached_property
    def is_turn(self) -> Bools:
        """Which changes are of slope alone."""
        return np.asarray(self._sizes[:, :, 1].any(axis=1) & ~self._sizes[:, :, 0].any(axis=1))

    @property
    def shifts(self) -> Floats:
        """Changes × columns: the jump, or for a change of slope alone, the turn."""
        return np.where(self.is_turn[:, None], self._sizes[:, :, 1], self._sizes[:, :, 0])

    @property
    def turns(self) -> Floats:
        """Changes × columns: the change of slope for each time step, with or without a jump."""
        return self._sizes[:, :, 1]

    @property
    def displacements(self) -> Floats:
        """The jumps, and beside them how far each turn has moved the level by the end of its segment."""
        lengths = self.times[self.bounds[2:] - 1] - self.times[self.bounds[1:-1] - 1]
        return np.hstack([self._sizes[:, :, 0], self.turns * lengths[:, None]])

    def innovations(self, j: int) -> Floats:
        """Return column j with its one-step errors in place of all but its steps."""
        column, (filtered, effects) = self.explanation.modelled[j], self._filtered[j]
        unit, rows, n = column.unit * column.fit.scale, filtered.rows, len(self.y)
        steps = unit * _steps(n, self.bounds, effects.sizes[:, 0])
        rest = (
            self.y[:, j]
            - self.season[:, j]
            - steps
            - unit * _turns(self.times, self.bounds, effects.sizes[:, 1])
        )
        theta = filtered.fit(self.bounds).noise.theta
        gains = state_space.gains_of(self.times, np.ones((n, 2)), theta, state_space.NO_JUMPS)[0]
        white = np.empty((filtered.p + 1, n))
        for values, out in zip([*rows.moving, rest - rest[0]], white, strict=True):
            state_space.whiten(gains, values, out)
        state_space.orthogonalise(white, 0, filtered.p, 0, n)
        return np.asarray(white[-1] / np.median(gains[:, 3]) + steps)

    def detrended(self) -> Floats | None:
        """Return the columns free of background and season; None if they have neither."""
        if not (self._filtered or self.explanation.periods):
            return None
        out = self.y - self.season
        for j in self._filtered:
            out[:, j] = self.innovations(j)
        return out


def segment_means(y: Floats, bounds: Ints) -> Floats:
    """Return segments × columns of means, leaving out NaN. A segment with no value has NaN."""
    # A loop, since `np.add.reduceat` is ten times slower on a wide array.
    means = np.empty((len(bounds) - 1, y.shape[1]))
    for mean, (start, stop) in zip(means, pairwise(bounds.tolist()), strict=True):
        # Summing about a row of the segment keeps a constant segment's mean exact.
        mean[:] = y[start] + (y[start:stop] - y[start]).mean(axis=0)
        for j in np.flatnonzero(np.isnan(mean)):
            if len(values := y[start:stop, j][~np.isnan(y[start:stop, j])]):
                mean[j] = values[0] + (values - values[0]).mean()
    return means


def intercept_parts(column: Modelled, resid: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """Return the background and the season in a regression's residuals about its segments' fits."""
    fit, background = column.fit, np.zeros(len(resid))
    season = background.copy() if fit.season is None else column.unit * fit.season.values(fit.rows.times)
    if fit.best.background.name != CONSTANT.name:
        filtered, kept = column.filtered(), np.flatnonzero(~fit.outliers)
        y = np.interp(np.arange(len(resid)), kept, (resid - season)[kept])
        rows = replace(Rows.of_a_level(y, fit.rows.times, fit.rows.sd), stated=fit.rows.stated)
        has_slope = fit.best.background.has_slope
        # Each segment has its own intercept, and slope if the background has one.
        free = np.tile([1.0, has_slope / len(resid) ** 2], (len(bounds) - 2, 1))
        theta = filtered.fit(fit.best.bounds).noise.theta
        return smoothed_level(rows.with_slope if has_slope else rows, theta, bounds, Effects(0 * free, free))[
            0
        ], season
    return background, season
