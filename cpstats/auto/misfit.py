"""What the automatic method does when a piecewise constant model does not fit: seasons and drift."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from cpstats.auto.evidence import PERSISTENT
from cpstats.auto.level_evidence import LevelEvidence
from cpstats.auto.season import find_period, seasonal_part
from cpstats.core.cost import Cost
from cpstats.core.problem import with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.search.dynamic import optimal_segmentations
from cpstats.stats.autocorrelation import lag_one
from cpstats.stats.standardise import about_means

_DRIFT_NOTE = (
    "The level drifts, so a constant mean between changes does not fit. "
    "Try '~ trend()' for changes in a trend, or take differences."
)
_PERSISTENCE_NOTE = (
    "The series is so persistent (autocorrelation {:.2f}) that only a very large change could be told from "
    "its own swings. Try 'y ~ lag(y)' or '~ trend()', or take differences."
)
_WANDERING = 0.93
_GRID = 60
# A single step is given up only for lines whose deviance is better by this much.
_CLEAR_LEAD = 6.0
_MOST_BREAKS = 8
# A drifting series is judged as if it held at least this many independent rows,
_FEWEST_FREE_ROWS = 50
# and detail that is below this share of its variance is too fine to see in a plot.
_UNSEEN = 0.005
# The kurtosis of a square wave is 1, and that of a sine is 1.5.
_SQUARE_WAVE = 1.3


def season_in(evidence: LevelEvidence, bounds: Ints, min_size: int) -> float | None:
    """Return the period of a cycle that the changes at `bounds` do not already explain."""
    period = find_period(evidence.y)
    if period is None:
        return None
    cycle = seasonal_part(evidence.y, period)
    one = cycle[: round(period)] ** 2
    # Levels that alternate at even intervals are changes, not a season.
    if period >= 2 * min_size and (one**2).mean(axis=0).sum() < _SQUARE_WAVE * (one.mean(axis=0) ** 2).sum():
        return None
    return period if (about_means(evidence.y - cycle, bounds) ** 2).sum() < evidence.cost(bounds) else None


def season_note(period: float) -> str:
    return (
        f"The series has a cycle of {period:.4g} rows, which was set aside for the search but is still in "
        "the residuals. To model it, add a term such as C(month)."
    )


class _Tabled(Cost):
    """Costs that are known already, for each pair of points of a grid."""

    work = 1.0

    def __init__(self, table: Floats, points: Ints) -> None:
        self.z, self._grid = table, (points, np.arange(len(points)))

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        out[:] = self.z[starts, stops]

    def fit(self, *rows: Any) -> NoReturn:
        raise TypeError("A table of costs has no models.")

    losses = bic = fit  # type: ignore[assignment]


class _Lines:
    """The best fit of straight lines, with each number of breaks among the points of a grid."""

    def __init__(self, y: Floats, points: Ints, min_size: int) -> None:
        self.y, time = y, np.arange(len(y), dtype=float)
        self.total = float(np.einsum("ij,ij->", y, y))
        moments = np.zeros((2, len(points), y.shape[1]))
        for k, (start, stop) in enumerate(pairwise(points)):
            moments[:, k + 1] = y[start:stop].sum(axis=0), time[start:stop] @ y[start:stop]
        sums, timed = moments.cumsum(axis=1)

        def between(a: Floats, b: Floats) -> Floats:
            gram = a @ b.T
            return np.asarray(gram.diagonal() + gram.diagonal()[:, None] - gram - gram.T)

        size = (points - points[:, None]).astype(float)
        middle, long = (points + points[:, None] - 1) / 2, size >= max(min_size, 3)
        tilt = between(timed, timed) - 2 * middle * between(sums, timed) + middle**2 * between(sums, sums)
        size[~long] = 2.0
        explained = np.where(long, between(sums, sums) / size + 12 * tilt / (size**3 - size), -np.inf)
        path = optimal_segmentations(
            _Tabled(-explained, points), 1, max_changes=_MOST_BREAKS, points=points
        ).path
        self.rss = [max(self.total + step.cost, 1e-12 * self.total) for step in path.values()]
        self.bounds = [with_ends(step.changepoints, len(y)) for step in path.values()]

    def resid(self, count: int) -> Floats:
        resid = about_means(self.y, self.bounds[count])
        for start, stop in pairwise(self.bounds[count]):
            time = np.arange(stop - start) - (stop - start - 1) / 2
            resid[start:stop] -= np.outer(time, time @ resid[start:stop] / (time @ time))
        return resid

    def advantage(self, count: int, bounds: Ints, steps: float) -> tuple[float, float]:
        """Return the deviance gained over the steps at `bounds`, and the lines' variance inflation."""
        n, resid = len(self.y), self.resid(count)
        noise = LevelEvidence(resid).own_noise(self.bounds[count])
        # Each line's slope absorbs as much slow noise again as its mean does.
        phi = np.minimum(noise.phi + (1 + 2 * noise.phi) * (2 * count + 1) / n, 1 - 1 / n)
        inflation = float(np.average((1 + phi) / (1 - phi), weights=noise.variance) * noise.excess[-1])
        squares, weights = (np.einsum("ij,ij->i", e, e) for e in (resid, about_means(self.y, bounds) - resid))
        variance = max(squares.mean(), squares @ weights / max(weights.sum(), 1e-300), 1e-12 * self.total / n)
        gain, df = (steps - self.rss[count]) / (variance * inflation), max(n / inflation / 2, 3.0)
        return float(np.copysign(df * np.log1p(abs(gain) / df), gain)), inflation

    def placed(self, count: int, min_size: int) -> Ints:
        """Return the breaks, each moved from the grid to its best row."""
        bounds, size = self.bounds[count].copy(), max(min_size, 3)

        def explained(rows: Floats) -> Floats:
            m = np.arange(1.0, len(rows) + 1)[:, None]
            sums = rows.cumsum(axis=0)
            tilt = (m * rows).cumsum(axis=0) - (m + 1) / 2 * sums
            return np.asarray((sums**2 / m + 12 * tilt**2 / (m**3 - m).clip(min=1)).sum(axis=1))

        for k in [*range(count)] * 2:
            rows = self.y[bounds[k] : bounds[k + 2]]
            gains = explained(rows)[:-1] + explained(rows[::-1])[-2::-1]
            bounds[k + 1] = bounds[k] + size + np.argmax(gains[size - 1 : len(rows) - size])
        return bounds


@dataclass(frozen=True)
class Drift:
    """A warning that the level moves gradually.

    Where the steps are given up, `bounds` are the breaks in level or slope that a plot would show.
    """

    warning: str
    bounds: Ints | None = None

    @property
    def note(self) -> str:
        if self.bounds is not None and len(self.bounds) > 2:
            return "The changes shown are the main breaks in level or slope: a description, without p-values."
        return "No break in level or slope stands out from the drift."


def drift_in(evidence: LevelEvidence, bounds: Ints, min_size: int) -> Drift | None:
    """Return the drift, if a few lines fit better than the steps at `bounds` or the residuals wander."""
    (n, q), steps, count = evidence.y.shape, evidence.cost(bounds), len(bounds) - 2
    if n < 12 or evidence.is_noise_free(bounds):
        return None
    points = np.union1d(np.linspace(0, n, _GRID + 1).astype(np.int64), bounds if count <= _GRID else [0])
    lines = _Lines(evidence.y, points, max(min_size, n // 25, 5))
    price, free = 3 * np.log(n), evidence.free_columns

    noise = evidence.own_noise(bounds)
    own = float(noise.variance @ ((1 + noise.phi) / (1 - noise.phi)))

    def lead(k: int) -> float:
        """Return the deviance that lines with k breaks gain over the steps, less what they must gain."""
        # Each parameter gains one for each column by chance; with many columns, give or take much more.
        chance = (free + 1) * (2 * k + 1 - count) + 5 * np.sqrt((free - 1) * (2 * k + 1 + count))
        # A step that was placed to fit gains about 5 more, and the first line must gain as much.
        needed, gain = (
            (chance + price * (k - min(k, count) / 2) + 5 * (1 - count)) / free,
            steps - lines.rss[k],
        )
        if gain <= 0 or gain * n <= needed * lines.rss[k]:
            return float(min(gain / own - needed, 0.0 if gain > 0 else np.inf))
        return float(lines.advantage(k, bounds, steps)[0] - needed)

    rho = lag_one(about_means(evidence.y, bounds)) if noise.phi.max() > PERSISTENT else 0.0
    # The residuals stay away from zero as long as a random walk's, or a few lines explain most of them.
    wanders = rho > _WANDERING and (n * (1 - rho) < 7 or min(lines.rss[:4]) < steps / 4)
    if not wanders:
        best = max(map(lead, range(min(max(count, 2) + 1, len(lines.rss)))))
        if best <= 0:
            return Drift(_PERSISTENCE_NOTE.format(rho)) if rho > PERSISTENT else None
        if count == 1 and best < _CLEAR_LEAD:
            return Drift("A gradual drift fits at least as well as this step. Compare '~ trend()'.")
    unseen = _UNSEEN * evidence.cost(bounds[[0, -1]])
    fit = np.log(np.array(lines.rss) + unseen) + 2 * np.arange(len(lines.rss)) * (1 - 1 / q) / n
    chosen = 0
    for k in range(1, len(fit)):
        gains = ((fit[:k] - fit[k]) / np.arange(k, 0, -1)).min()
        if gains > price / n and gains > price / max(
            n / lines.advantage(k, bounds, steps)[1], min(n, _FEWEST_FREE_ROWS)
        ):
            chosen = k
    return Drift(_DRIFT_NOTE, lines.placed(chosen, min_size))
