"""Finds the seasons of a series on its true times, as harmonics that earn their price in deviance."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cpstats.auto import constants
from cpstats.auto.harmonics import HarmonicRegression, Period, Season, entry_price
from cpstats.auto.rows import LONG, Rows
from cpstats.auto.spectrum import BAND, sharp_peaks, slow_peak, winsorised
from cpstats.core.typing import Bools, Floats, Ints

_MOST_PERIODS = 4
_AMPLE_HARMONICS = 24
_BLOCKS = 500
# In cycles a row: a slower peak could come from steps few enough to be placed quickly.
_SLOW = 1e-3


def _chosen(
    regression: HarmonicRegression, rows: Rows, bounds: Ints, periods: Sequence[Period]
) -> tuple[HarmonicRegression, Season]:
    """Choose the harmonics of `periods`, and return the regression that holds them, and their season.

    A season that is left in the residuals passes for background, which then hides its own harmonics. So the
    noise is first estimated with ample harmonics taken out.
    """
    ample = [
        Period(p.length, p.free, tuple(regression.harmonics(p.length, _AMPLE_HARMONICS, False)))
        for p in periods
    ]
    regression, chosen = (
        HarmonicRegression(rows, bounds, regression.season(rows, ample).values(rows.times)),
        [],
    )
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
    return _chosen(
        HarmonicRegression(rows, bounds), rows, bounds, [Period(length, False) for length in lengths]
    )[1]


def _periodic_share(y: Floats) -> float:
    """Return the largest share of the variance that any function with enough cycles explains.

    Each period has a multiple in the last octave of those allowed, so only these are tried.
    """
    y, longest = y - y.mean(), int(len(y) / constants.FEWEST_CYCLES) + 1
    padded, best = np.concatenate([y, np.zeros(2 * longest)]), 0.0
    for length in range(longest // 2, longest + 1):
        cycles, extra = divmod(len(y), length)
        sums = padded[: (cycles + 1) * length].reshape(-1, length).sum(axis=0)
        best = max(best, sums[:extra] @ sums[:extra] / (cycles + 1) + sums[extra:] @ sums[extra:] / cycles)
    return best / max(float(y @ y), 1e-300)


def _may_hide_a_season(y: Floats, times: Floats) -> bool:
    """Say whether a peak that does not tower is worth trying. A long series is judged by its blocks' means.

    Such a season must be most of the variance and have few cycles, so the means show it as well as the rows.
    """
    if len(y) < LONG:
        return True
    starts = np.linspace(0, len(y), _BLOCKS + 1).astype(np.int64)
    means, middles = (np.add.reduceat(values, starts[:-1]) / np.diff(starts) for values in (y, times))
    if _periodic_share(means) < constants.DOMINANT_SHARE:
        return False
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
    A few steps at regular dates raise a peak too, and if they are far apart their many harmonics are dear to
    fit, only to lose to the steps. So there `sharp_steps` that leave no season over end the search.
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
            regression = HarmonicRegression(rows, bounds)
            deviance = regression.fit.noise.deviance
        if (period := _next_period(regression, calendar, peak)) is None:
            break
        fuller, trial = _chosen(regression, rows, bounds, [*(season.periods if season else ()), period])
        values = trial.values(times)
        rest = replace(rows, y=rows.y - values).residuals(bounds)
        after = HarmonicRegression(rows, bounds, values).fit.noise.deviance + trial.price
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


def _next_period(regression: HarmonicRegression, calendar: Sequence[float], peak: float) -> Period | None:
    """Return the period that gains most beyond its price, or a shorter calendar one that plainly gains."""
    options = [regression.best(length, False) for length in calendar] + (
        [regression.near(peak)] if peak else []
    )
    margins = [gain - entry_price(regression.n, period) for gain, period in options]
    gain, best = options[int(np.argmax(margins))]
    # A multiple shares a shorter period's harmonics, and so gains at least as much.
    shorter = (
        p for (_, p), margin in zip(options, margins, strict=True) if margin > entry_price(regression.n, p)
    )
    first = next(shorter, best)
    return None if not gain > 0 else first if first.length < best.length - 1 and not first.free else best
