"""One response as steps, background, seasons and noise, with its outliers set aside."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import BACKGROUNDS, CONSTANT, Background
from cpstats.auto.cleaning import (
    local_sizes,
    noise_scale,
    resolution,
    without_outliers,
)
from cpstats.auto.model_choice import ModelChoice, SeriesModel, is_sharp
from cpstats.auto.rows import Rows
from cpstats.auto.season import Season, find_season, recurrence, stated_season
from cpstats.core.problem import windows_of, with_ends
from cpstats.core.typing import Bools, Floats, Ints

_MOST_REFITS = 12


@dataclass(frozen=True)
class Assumptions:
    """What the user said of a series. `periods` is None if they are to be found, the `calendar`'s first.

    `is_clean` says that outliers and unequal variances have been seen to already.
    """

    min_size: int
    independent: bool = False
    backgrounds: Sequence[Background] = BACKGROUNDS
    periods: Sequence[float] | None = None
    calendar: Sequence[float] = ()
    is_clean: bool = False


class Rival(NamedTuple):
    """What is kept of a `SeriesModel` that lost."""

    background: Background
    n_changes: int
    criterion: float


@dataclass(frozen=True)
class SeriesFit:
    """The model of one response.

    Attributes
    ----------
    rows : the response without its season and outliers, in units of `scale`.
    models : the backgrounds that were tried, each with its changes, the best first.
    rivals : all but the best of those, once the search is over.
    """

    rows: Rows
    scale: float
    season: Season | None
    outliers: Bools
    models: list[SeriesModel]
    rivals: Sequence[Rival] = ()

    @property
    def best(self) -> SeriesModel:
        return self.models[0]

    @property
    def is_settled(self) -> bool:
        """Whether only one model was tried, as when a constant background plainly stands."""
        return len(self.models) == 1

    def concluded(self) -> "SeriesFit":
        """End the best model's search, and let go of the others' evidence, which is most of the memory."""
        self.best.evidence.conclude(self.best.bounds)
        lost = (Rival(model.background, len(model.bounds) - 2, model.criterion) for model in self.models[1:])
        return replace(self, models=[self.best], rivals=[*self.rivals, *lost])


class _Series:
    def __init__(self, rows: Rows, assumptions: Assumptions, columns: int) -> None:
        self.raw, self.assumptions, self.columns = rows, assumptions, columns
        self.n, self.none = len(rows.y), np.array([0, len(rows.y)])
        self.is_level = (
            len(rows.moving) == 1 and rows.has_level and not len(rows.fixed) and rows.stated is None
        )
        self._resolution = float(resolution(rows.y[:, None])[0]) if self.is_level else 0.0
        self._last: ModelChoice | None = None

    def season(self, previous: SeriesFit | None = None) -> Season | None:
        """Return the season, given what a `previous` fit learnt of changes, outliers and variances."""
        rows, bounds, stated = self.raw, self.none, self.assumptions.periods
        kept = None
        if stated is not None and len(stated) == 0:
            return None
        if previous is not None:
            kept = np.flatnonzero(~previous.outliers)
            rows = replace(rows, sd=previous.rows.sd).take(kept)
            bounds = np.array([0, len(kept)])
            # Steps that were cut from a cycle must not be taken out before it is sought.
            may_be_cut = previous.best.background == CONSTANT and (self.is_level or rows.only_bends)
            if previous.season is not None or not may_be_cut:
                points = previous.best.bounds[1:-1]
                # A change that comes back in the next cycle is the season's.
                points = (
                    points
                    if previous.season is None
                    else points[~previous.season.recurs(self.raw.times[points])]
                )
                bounds = np.unique(np.searchsorted(kept, with_ends(points, self.n)))
        if stated is not None:
            return stated_season(rows, bounds, stated)
        return find_season(
            rows,
            bounds,
            self.assumptions.calendar,
            previous is not None,
            self.assumptions.min_size,
            previous.season if previous else None,
            lambda: self._sharp_steps(kept) if len(bounds) == 2 else None,
        )

    def _sharp_steps(self, kept: Ints | None) -> Ints | None:
        """Return the steps among the `kept` rows, if most are too sharp to be cut from a curve."""
        models = self._choice(self._bare[0]).jumps(self.assumptions.backgrounds) if self.is_level else ()
        for _, evidence, bounds, _ in models:
            if len(bounds) > 2:
                log_p = np.sort(evidence.contrasts(bounds, windows_of(bounds)).log_p)
                if is_sharp(log_p[: len(log_p) - len(log_p) // 4], constants.price(self.n, self.columns)):
                    return bounds if kept is None else np.unique(np.searchsorted(kept, bounds))
        return None

    def with_a_further_period(self, fit: SeriesFit) -> SeriesFit:
        """Return the fit with one more period if that explains changes which recur, as weekends do."""
        if fit.season is None or self.assumptions.periods is not None:
            return fit
        points, lengths = fit.best.bounds[1:-1], [period.length for period in fit.season.periods]
        length, recurs = recurrence(self.raw.times[points], max(lengths))
        if not recurs.any() or length * constants.FEWEST_CYCLES > np.ptp(self.raw.times) + 1:
            return fit
        bounds = with_ends(points[~recurs], self.n)
        season = stated_season(replace(self.raw, sd=fit.rows.sd), bounds, [*lengths, length])
        other = self.fit(season, self.prepared(season, bounds))
        return other if len(other.best.bounds) - 2 <= len(points) - recurs.sum() / 2 else fit

    def prepared(self, season: Season | None, bounds: Ints | None) -> tuple[Rows, float, Bools]:
        """Return the rows without the season and outliers, their unit, and the outliers.

        A regression's noise is known only given its changes, `bounds`. Until then it gets no weights.
        """
        return self._bare if season is None and bounds is None else self._prepare(season, bounds)

    @cached_property
    def _bare(self) -> tuple[Rows, float, Bools]:
        return self._prepare(None, None)

    def _prepare(self, season: Season | None, bounds: Ints | None) -> tuple[Rows, float, Bools]:
        y = self.raw.y if season is None else self.raw.y - season.values(self.raw.times)
        rows, scale, outliers = self._cleaned(y, bounds, 0 if self.is_level else _MOST_REFITS)
        if season is not None:
            rows = replace(rows, fixed=np.vstack([rows.fixed, season.slow_waves(rows.times)]))
        return rows, scale, outliers

    def _cleaned(self, y: Floats, bounds: Ints | None, refits: int) -> tuple[Rows, float, Bools]:
        rows, size = self.raw, self.assumptions.min_size
        noise = (
            y
            if self.is_level
            else replace(rows, y=y).residuals(self.none if bounds is None else bounds) / rows.sd
        )
        scale = max(
            float(noise_scale(noise[:, None])[0]),
            self._resolution,
            1e-9 * float(np.abs(y).max()) * (not self.is_level),
        )
        z = noise[:, None] / scale
        local, clean, outliers = None, z, np.zeros(z.shape, bool)
        if not self.assumptions.is_clean:
            local = local_sizes(z, self._resolution / scale)
            clean, outliers = without_outliers(z, size if self.is_level else constants.SHORTEST_RUN, local)
        # A huge outlier pulls the fit, and so spreads a 1 / n part of itself over the other rows' residuals.
        # Those may pass for outliers too, so only the very largest are mended before the next fit.
        apart = np.abs(z - clean)[:, 0] if refits else np.zeros(1)
        if (huge := apart > max(self.n / 10, 10, apart.max() / 3)).any():
            nearer = y + huge * (clean - z)[:, 0] * rows.sd * scale
            rows, scale, others = self._cleaned(nearer, bounds, refits - 1)
            return rows, scale, others | huge
        y = clean[:, 0] if self.is_level else y / scale + (clean - z)[:, 0] * rows.sd
        sd = rows.sd if local is None or (bounds is None and not self.is_level) else rows.sd * local
        least = rows.least_variance / scale**2
        return replace(rows, y=y, sd=sd, least_variance=least), scale, outliers[:, 0]

    def _choice(self, rows: Rows) -> ModelChoice:
        if self._last is None or self._last.rows is not rows:
            self._last = ModelChoice(
                rows, self.assumptions.independent, self.assumptions.min_size, self.columns
            )
        return self._last

    def fit(self, season: Season | None, prepared: tuple[Rows, float, Bools]) -> SeriesFit:
        (rows, scale, outliers), asked = prepared, self.assumptions
        models = self._choice(rows).models(asked.backgrounds)
        if len(models) > 1 and len(rows.moving) > 2 and rows.has_level:
            # A background moves the intercept alone, so its fair rival is steps in the intercept alone.
            # That is one view of three, and gets a third of the level.
            level = replace(rows, moving=rows.moving[:1], fixed=np.vstack([rows.moving[1:], rows.fixed]))
            rivals = ModelChoice(level, asked.independent, asked.min_size, share=1 / 3).models(
                asked.backgrounds
            )
            if len(rivals[0].bounds) > len(models[0].bounds) and rivals[0].criterion < models[0].criterion:
                models = rivals
        return SeriesFit(rows, scale, season, outliers, models)

    def _criterion(self, fit: SeriesFit) -> float:
        """Return the best model's criterion with the season's price. Slow waves have paid as regressors."""
        paid = np.log(self.n) * (len(fit.rows.fixed) - len(self.raw.fixed)) / 2
        return float(fit.best.criterion + (fit.season.price - paid if fit.season else 0.0))

    def without_needless_season(self, fit: SeriesFit) -> SeriesFit:
        """Return the fit without its season if that is better: a slow wave can patch any curve."""
        season, span = fit.season, np.ptp(self.raw.times)
        if season is None or self.assumptions.periods is not None or fit.best.background == CONSTANT:
            return fit
        if not all(period.free and period.length > span / 10 for period in season.periods):
            return fit
        bare = self.fit(None, self.prepared(None, None if self.is_level else fit.best.bounds))
        return min(bare, fit, key=lambda one: self._criterion(one) + 2 * self.n * np.log(one.scale))

    def steps_do_better(self, fit: SeriesFit) -> bool:
        """Say whether plain steps explain what was taken for a season, as when two levels alternate."""
        season, rows = fit.season, fit.rows
        if (
            season is None
            or self.assumptions.periods is not None
            or CONSTANT not in self.assumptions.backgrounds
        ):
            return False
        free = any(period.free for period in season.periods)
        longest = max(period.length for period in season.periods)
        if longest < 2 * self.assumptions.min_size or not (free or len(rows.fixed) > len(self.raw.fixed)):
            return False
        whole = replace(rows, y=rows.y + season.values(rows.times) / fit.scale, fixed=self.raw.fixed)
        seasonal = self._criterion(fit)
        choice = self._choice(whole)
        steps = choice.steps()
        # Sharp steps that leave nothing over are changes, even if their dates are nearly regular.
        plain = free and len(steps.bounds) > 2 and not rows.only_bends
        plain = plain and choice.is_settled(steps, mostly=True)
        return bool((steps.evidence.deviance(steps.bounds) if plain else steps.criterion) < seasonal)


def fit_series(rows: Rows, assumptions: Assumptions, columns: int = 1) -> SeriesFit:
    """Fit one response, which may be one of several `columns`."""
    series = _Series(rows, assumptions, columns)
    season = series.season()
    first = series.fit(season, series.prepared(season, None))
    best, fit = first.best, first
    learnt = len(best.bounds) > 2 or first.outliers.any() or first.rows.sd is not rows.sd
    # Only a series that moves slowly in some way can hide a season of few cycles.
    slow = not first.is_settled and (best.background != CONSTANT or len(best.bounds) != 3)
    slow = slow or (rows.only_bends and len(best.bounds) > 3)
    if learnt if season is not None else slow:
        season = series.season(first)
    if season is not first.season or not series.is_level:
        prepared = series.prepared(season, best.bounds)
        same = season is None and prepared[0].sd is rows.sd and np.array_equal(prepared[2], first.outliers)
        fit = first if same and first.season is None else series.fit(season, prepared)
    if series.steps_do_better(fit):
        return (
            first
            if first.season is None
            else series.fit(None, series.prepared(None, None if series.is_level else fit.best.bounds))
        )
    return series.with_a_further_period(series.without_needless_season(fit))
