"""Finds the seasons of a series on its true times, as harmonics that earn their price in deviance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import DRIFTING, WANDERING
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.rows import LONG, Rows
from cpstats.auto.spectrum import BAND, sharp_peaks, slow_peak, winsorised
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats import state_space

_MOST_PERIODS = 4
_MOST_HARMONICS = 128
_FIRST_HARMONICS = 8
_AMPLE_HARMONICS = 24
# A spectral peak may be up to this harmonic of its season.
_MOST_MULTIPLE = 6
_BLOCKS = 500
# In cycles a row: a slower peak could come from steps few enough to be placed quickly.
_SLOW = 1e-3


class Period(NamedTuple):
    """A period in time steps. A `free` one was estimated, and not stated or taken from the calendar."""

    length: float
    free: bool
    frequencies: tuple[float, ...] = ()


def waves(times: Floats, frequencies: Sequence[float] | Floats) -> Floats:
    """Return the cosine and then the sine of each frequency, a series in each row."""
    angles = np.multiply.outer(frequencies, times)
    angles -= np.rint(angles)
    angles *= 2 * np.pi
    out = np.empty((2 * len(angles), len(times)))
    np.cos(angles, out=out[::2])
    np.sin(angles, out=out[1::2])
    # At two rows to a cycle the sine is zero, but for rounding.
    out[np.abs(out).max(axis=1, initial=0.0) < 1e-6] = 0.0
    return out


@dataclass(frozen=True)
class Season:
    """Periods with their harmonics, a coefficient for each of the `waves`, and the `price` of them all."""

    periods: tuple[Period, ...]
    coef: Floats
    price: float

    @property
    def frequencies(self) -> Floats:
        return np.array([f for period in self.periods for f in period.frequencies])

    def values(self, times: Floats) -> Floats:
        return np.asarray(self.coef @ waves(times, self.frequencies))

    def slow_waves(self, times: Floats) -> Floats:
        """Return the harmonics with too few cycles for their coefficients to be taken as known."""
        slow = self.frequencies * (times[-1] - times[0]) < constants.MANY_CYCLES
        return waves(times, self.frequencies[slow])

    def recurs(self, times: Floats) -> Bools:
        """Say which of these rising times have another one period away, within two steps."""
        found = np.zeros(len(times), bool)
        for period in self.periods:
            for other in (times + period.length, times - period.length):
                found |= np.searchsorted(times, other - 2) < np.searchsorted(times, other + 2, side="right")
        return found

    def strengths(self) -> dict[float, float]:
        """Return each period's variance, by its length."""
        ends = np.cumsum([0, *(2 * len(period.frequencies) for period in self.periods)])
        parts = zip(self.periods, pairwise(ends), strict=True)
        return {period.length: float(self.coef[a:b] @ self.coef[a:b] / 2) for period, (a, b) in parts}


class _Regression:
    """Harmonics fitted by generalised least squares, beside a random walk and the changes at `bounds`."""

    def __init__(self, rows: Rows, bounds: Ints, less: Floats | float = 0.0) -> None:
        self.n, self.times, self._y = len(rows.y), rows.times, rows.y
        self.span = rows.times[-1] - rows.times[0] + 1
        background = DRIFTING if rows.has_level else WANDERING
        self._model = model = FilteredColumn(replace(rows, y=rows.y - less), background, False, 1)
        self.fit, self._bounds = model.fit(bounds), bounds
        self._basis: Floats = np.empty((0, self.n))
        self._basis = self._orthonormal(rows.fixed)
        self.resid = self._net(rows.y[None])[0]
        self.taken: list[float] = []

    def _net(self, series: Floats) -> Floats:
        rows, p = self._model.rows, self._model.p
        both = np.vstack([rows.moving, series])
        white, ranks = np.empty(both.shape), np.empty(len(self._bounds) - 1, np.int64)
        state_space.fit_segments(
            both, p, rows.times, rows.sizes, self.fit.noise.theta, self._bounds, white, ranks
        )
        if len(self._basis):
            white[p:] -= white[p:] @ self._basis.T @ self._basis
        return white[p:]

    def _orthonormal(self, series: Floats) -> Floats:
        net = self._net(series)
        # A wave that the other regressors span, such as a month's dummies, adds nothing.
        net[np.einsum("ij,ij->i", net, net) < 1e-14 * np.einsum("ij,ij->i", series, series)] = 0.0
        state_space.orthogonalise(net, 0, len(net), 0, self.n)
        return net

    def harmonics(self, length: float, count: int, new: bool = True) -> list[float]:
        """Return up to `count` of a period's first harmonics; if `new`, without those in the model."""
        count = int(min(count, max(length / 2 + 1e-6, 1), max((self.n - 2 * len(self.taken)) / 5, 1)))
        every = np.arange(1, count + 1) / length
        return [
            f for f in every.tolist() if all(abs(f - other) * self.span > 0.5 for other in self.taken * new)
        ]

    def gains(self, frequencies: Sequence[float]) -> Floats:
        """Return the fall in deviance from the first one, two, ... of these frequencies."""
        total = max(float(self.resid @ self.resid), 1e-300)
        falls = ((self._orthonormal(waves(self.times, frequencies)) @ self.resid) ** 2).cumsum()[1::2]
        df = self.fit.residuals.df - 2 * len(self.taken) - np.arange(1, len(falls) + 1)
        return np.asarray(-df * np.log(np.maximum(1 - falls / total, 1e-10)))

    def best(self, length: float, free: bool) -> tuple[float, Period]:
        """Return the most that harmonics gain beyond log n each, and the period with those that AIC keeps."""
        count = _FIRST_HARMONICS
        while frequencies := self.harmonics(length, count):
            gains, counts = self.gains(frequencies), np.arange(1, len(frequencies) + 1)
            used = int((gains - 2 * constants.PARAMETER_PRICE * counts).argmax()) + 1
            if 2 * used <= len(frequencies) or count >= min(length / 2, _MOST_HARMONICS):
                gain = float((gains - math.log(self.n) * counts).max())
                return gain, Period(length, free, tuple(frequencies[:used]))
            count *= 2
        return -np.inf, Period(length, free)

    def _refined(self, length: float, count: int, reach: float) -> float:
        """Return the nearby period that fits best. A periodogram's peak is biased in few cycles."""
        from scipy.optimize import minimize_scalar

        def loss(shift: float) -> float:
            frequency = 1 / length + shift / self.span
            return -float(self.gains(frequency * np.arange(1, count + 1))[-1])

        shift = minimize_scalar(
            loss, bounds=(-reach, reach), method="bounded", options={"xatol": reach / 200}
        ).x
        whole = (1 / max(round(1 / (1 / length + shift / self.span)), 2) - 1 / length) * self.span
        # Most periods are a whole number of steps, so that stands unless the data object.
        if abs(whole) < 1 and loss(whole) < loss(shift) + 2 * constants.PARAMETER_PRICE:
            return float(round(1 / (1 / length + whole / self.span)))
        return float(1 / (1 / length + shift / self.span))

    def near(self, frequency: float) -> tuple[float, Period]:
        """Return the best season of which a spectral peak is a harmonic."""
        length = self._refined(1 / frequency, 1, 0.5)
        lengths = [
            m * length
            for m in range(1, _MOST_MULTIPLE + 1)
            if m * length * constants.FEWEST_CYCLES <= self.span
        ]
        if not lengths or length < 2 - 1e-6:
            return -np.inf, Period(length, True)
        gain, period = max(self.best(length, True) for length in lengths)
        return self.sharpened(period) if len(period.frequencies) > 1 else (gain, period)

    def sharpened(self, period: Period) -> tuple[float, Period]:
        """Return the period with its harmonics chosen afresh, and its length refined if it is free."""
        if not period.free or not period.frequencies:
            return self.best(period.length, period.free)
        count = round(max(period.frequencies) * period.length)
        return self.best(self._refined(period.length, count, 0.5 / count), True)

    def add(self, period: Period) -> None:
        basis = self._orthonormal(waves(self.times, period.frequencies))
        self.resid = self.resid - self.resid @ basis.T @ basis
        self._basis, self.taken = np.vstack([self._basis, basis]), [*self.taken, *period.frequencies]

    def season(self, rows: Rows, periods: Sequence[Period]) -> Season:
        """Return these periods with their coefficients."""
        basis, self._basis = self._basis, self._basis[: len(rows.fixed)]
        net = self._net(np.vstack([waves(self.times, [f for p in periods for f in p.frequencies]), rows.y]))
        self._basis = basis
        coef = np.linalg.lstsq(net[:-1] @ net[:-1].T, net[:-1] @ net[-1], rcond=1e-12)[0]
        price = sum(
            _entry(self.n, p) + math.log(self.n) + 2 * constants.PARAMETER_PRICE * (len(p.frequencies) - 1)
            for p in periods
        )
        return Season(tuple(periods), coef, price)

    def has_two_levels(self, season: Season, min_size: int) -> bool:
        """Say whether a square wave, with runs as long as segments, fits as well as the season."""
        values, frequencies = season.values(self.times), season.frequencies.tolist()
        high = values > (values.max() + values.min()) / 2
        if (
            np.median(np.diff(np.flatnonzero(np.diff(high, prepend=~high[0])), append=self.n)) < min_size
            or min(high.mean(), 1 - high.mean()) * season.periods[0].length < min_size
        ):
            return False
        basis, self._basis = self._basis, self._basis[: len(self._model.rows.fixed)]
        resid, net = self._net(self._y[None])[0], self._net(np.array([values, high * 1.0]))
        self._basis = basis
        left = resid @ resid - (net @ resid) ** 2 / (net**2).sum(axis=1).clip(min=1e-300)
        # The square wave is drawn from the harmonics' crossings, which may be a row out, so it gets their
        # price.
        return bool(
            self.n * math.log(max(left[1], 1e-300) / max(left[0], 1e-300))
            < math.log(self.n) * len(frequencies)
        )


def _entry(n: int, period: Period) -> float:
    """Return the price of a period beyond its harmonics'. A free one was the best of about n frequencies."""
    return 2 * math.log(n / constants.LEVEL) if period.free else -2 * math.log(constants.LEVEL)


def _chosen(
    regression: _Regression, rows: Rows, bounds: Ints, periods: Sequence[Period]
) -> tuple[_Regression, Season]:
    """Choose the harmonics of `periods`, and return the regression that holds them, and their season.

    A season that is left in the residuals passes for background, which then hides its own harmonics. So the
    noise is first estimated with ample harmonics taken out.
    """
    ample = [
        Period(p.length, p.free, tuple(regression.harmonics(p.length, _AMPLE_HARMONICS, False)))
        for p in periods
    ]
    regression, chosen = _Regression(rows, bounds, regression.season(rows, ample).values(rows.times)), []
    for period in sorted(periods):
        chosen.append(regression.sharpened(period)[1])
        regression.add(chosen[-1])
    return regression, regression.season(rows, [period for period in chosen if period.frequencies])


def recurrence(dates: Floats, shortest: float) -> tuple[float, Bools]:
    """Return the interval above `shortest` at which the most of these dates come again, and which do.

    None does unless most do, and at least three pairs: one event's two ends could repeat by chance.
    """
    nearest = range(1, min(len(dates), BAND))
    gaps = np.sort(np.concatenate([dates[:0], *(dates[k:] - dates[:-k] for k in nearest)]))
    gaps = gaps[gaps > shortest + 2]
    counts = np.searchsorted(gaps, gaps + 1, side="right") - np.searchsorted(gaps, gaps - 1)
    if counts.max(initial=0) < max(3, len(dates) / 2):
        return 0.0, np.zeros(len(dates), bool)
    length = float(np.median(gaps[np.abs(gaps - gaps[counts.argmax()]) <= 1]))
    return length, Season((Period(length, True),), dates[:0], 0.0).recurs(dates)


def stated_season(rows: Rows, bounds: Ints, lengths: Sequence[float]) -> Season:
    """Return the season of these periods, each with at least its first harmonic."""
    return _chosen(_Regression(rows, bounds), rows, bounds, [Period(length, False) for length in lengths])[1]


def _may_hide_a_season(y: Floats, times: Floats) -> bool:
    """Say whether a peak that does not tower is worth trying. A long series is judged by its blocks' means.

    Such a season must be most of the variance and have few cycles, so the means show it as well as the rows.
    """
    if len(y) < LONG:
        return True
    starts = np.linspace(0, len(y), _BLOCKS + 1).astype(np.int64)
    means, middles = (np.add.reduceat(values, starts[:-1]) / np.diff(starts) for values in (y, times))
    rows = Rows.of_a_level(means, (middles - middles[0]) / np.median(np.diff(middles)))
    # No run is as long as this segment, so two levels that alternate are left to the rows to judge.
    return find_season(rows, np.array([0, _BLOCKS]), (), True, _BLOCKS) is not None


def _is_harmonic(frequency: float, length: float, span: float) -> bool:
    """Say whether a frequency is within one cycle, over the whole span, of a harmonic of this period."""
    return abs(frequency - max(round(frequency * length), 1) / length) * span < 1


def find_season(
    rows: Rows,
    bounds: Ints,
    calendar: Sequence[float],
    slow: bool,
    min_size: int,
    earlier: Season | None = None,
    sharp_steps: Callable[[], Ints | None] = lambda: None,
) -> Season | None:
    """Add periods while they earn their price.

    They are the `calendar`'s, those of sharp peaks or of an `earlier` season, and with `slow` any peak's.
    A few steps at regular dates raise a peak too, and in a long series their many harmonics are dear to fit,
    only to lose to the steps. So there `sharp_steps` that leave no season over end the search.
    """
    hints = [1 / period.length for period in (earlier.periods if earlier else ()) if period.free]
    n, times = len(rows.y), rows.times
    span = times[-1] - times[0] + 1
    calendar = [length for length in calendar if 2 <= length <= span / constants.FEWEST_CYCLES]
    season, regression, left, deviance = None, None, rows.residuals(bounds), np.inf
    for _ in range(_MOST_PERIODS if n - len(rows.moving) * (len(bounds) - 1) >= BAND else 0):
        calm = winsorised(left)
        sharp = float(sharp_peaks(calm[:, None], times)[0])
        if (
            season is None
            and n >= LONG
            and 0 < sharp < _SLOW * n / span
            and not any(_is_harmonic(sharp, length, span) for length in calendar)
            and (steps := sharp_steps()) is not None
            and find_season(rows, steps, calendar, False, min_size) is None
        ):
            break
        # Steps cut from a trend leave a sawtooth, which can bury a peak that stood out before.
        sharp = sharp or (hints.pop() if hints and season is None else 0.0)
        peak = sharp or (slow_peak(calm, times) if slow and _may_hide_a_season(calm, times) else 0.0)
        if not (peak or calendar):
            break
        if regression is None:
            regression = _Regression(rows, bounds)
            deviance = regression.fit.noise.deviance
        if (period := _next_period(regression, calendar, peak)) is None:
            break
        fuller, trial = _chosen(regression, rows, bounds, [*(season.periods if season else ()), period])
        values = trial.values(times)
        rest = replace(rows, y=rows.y - values).residuals(bounds)
        after = _Regression(rows, bounds, values).fit.noise.deviance + trial.price
        # A slow peak that does not tower can be told from a background's swings only if it is most of them.
        faint = period.free and not sharp and rest @ rest > (1 - constants.DOMINANT_SHARE) * (left @ left)
        if after >= deviance or faint:
            break
        # A calendar explains a rhythm. Without one, two levels that alternate are changes, however evenly
        # spaced.
        if season is None and period.free and fuller.has_two_levels(trial, min_size):
            break
        season, regression, left, deviance = trial, fuller, rest, after
        calendar = [length for length in calendar if length != period.length]
    return season


def _next_period(regression: _Regression, calendar: Sequence[float], peak: float) -> Period | None:
    """Return the period that gains most beyond its price, or a shorter calendar one that plainly gains."""
    options = [regression.best(length, False) for length in calendar] + (
        [regression.near(peak)] if peak else []
    )
    margins = [gain - _entry(regression.n, period) for gain, period in options]
    gain, best = options[int(np.argmax(margins))]
    # A multiple shares a shorter period's harmonics, and so gains at least as much.
    shorter = (p for (_, p), margin in zip(options, margins, strict=True) if margin > _entry(regression.n, p))
    first = next(shorter, best)
    return None if not gain > 0 else first if first.length < best.length - 1 and not first.free else best
