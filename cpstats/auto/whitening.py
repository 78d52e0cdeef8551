"""Generalised least squares on one response's rows at a given noise: by the filter, or in closed form."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from cpstats.auto.backgrounds import WANDER, Background
from cpstats.auto.rows import Rows
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats import arma, state_space
from cpstats.stats.backward_scan import score_changes

# A shorter series would not repay compiling the closed forms.
_FEW_ROWS = 128
# A shorter window is scanned sooner than its two ends are set apart.
_STEADY_ROWS = 2000
_NO_TERMS = np.empty(0, np.int64)
NOTHING_OUTSIDE = np.empty((1, 0))

# From `theta`: the restricted likelihood's log determinants, the residual sum of squares, and the rank.
Likelihood = Callable[[Floats], tuple[float, float, int]]


class Scan(NamedTuple):
    """What `score_changes` returns for one window. `steps` is δ, as in `Contrasts`."""

    falls: Floats
    steps: Floats
    ranks: Ints | None = None

    def rank(self, at: int) -> int:
        """Return the rank of the last view."""
        return 1 if self.ranks is None else max(int(self.ranks[at]), 1)

    def step(self, view: int, at: int) -> float:
        """Return δ near a position. It is averaged, since at one row it depends on that row's regressors."""
        reach = min(at, self.steps.shape[1] - 1 - at) // 2
        return float(self.steps[view, at - reach : at + reach].sum()) / (2 * reach) if reach else 1.0


class Window(NamedTuple):
    """Some rows, and a few that stand for the fixed regressors and the response `outside` them."""

    start: int
    stop: int
    outside: Floats


class Whitener:
    """Any rows, by the Kalman filter."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.p = rows, len(rows.moving)
        self.series = np.concatenate([rows.moving, rows.fixed, rows.y[None]])
        # A regressor that only rises or only falls is a clock: its line turns at the change, without a jump.
        self.hinged: Bools = np.zeros(self.p, bool)
        if rows.has_level and self.p > 1:
            steps = rows.moving[1:, 1:] - rows.moving[1:, :-1]
            self.hinged[1:] = (steps.min(axis=1, initial=1.0) > 0) | (steps.max(axis=1, initial=-1.0) < 0)

    def first(self, count: int) -> Self:
        """Return the model of the first rows alone."""
        other = copy.copy(self)
        other.rows, other.series = self.rows.take(np.arange(count)), self.series[:, :count].copy()
        return other

    def likelihood(self, bounds: Ints) -> Likelihood:
        rows, white, ranks = self.rows, np.empty(self.series.shape), np.empty(len(bounds) - 1, np.int64)
        return lambda theta: state_space.restricted_fit(
            self.series, self.p, rows.times, rows.sizes, theta, bounds, white, ranks
        )

    def segments(self, theta: Floats, bounds: Ints, series: Floats, moving: int) -> tuple[Floats, Ints]:
        """Return `state_space.fit_segments` of some series: their residuals, and each segment's rank."""
        white, ranks = np.empty(series.shape), np.empty(len(bounds) - 1, np.int64)
        state_space.fit_segments(
            series, moving, self.rows.times, self.rows.sizes, theta, bounds, white, ranks
        )
        return white, ranks

    def null(
        self, theta: Floats, window: Window, terms: Ints = _NO_TERMS, split: int = 0
    ) -> tuple[Floats, Floats, Floats]:
        """Return `state_space.null_fit` of a window."""
        rows, part = self.rows, slice(window.start, window.stop)
        return state_space.null_fit(
            self.series[:, part],
            self.p,
            self.hinged,
            rows.has_level,
            rows.times[part],
            rows.sizes[part],
            theta,
            window.outside,
            terms,
            split - window.start,
        )

    def scan(self, theta: Floats, window: Window) -> Scan:
        return Scan(*score_changes(*self.null(theta, window), self.hinged))

    def quick_falls(self, theta: Floats, start: int, stop: int) -> Floats | None:
        """Return the falls of a window's `scan`, if there is a far quicker way to them alone."""
        return None

    def information(self, theta: Floats, window: Window, split: int, term: int) -> float:
        """Return the precision of a change in one regressor's coefficient at `split`."""
        net = self.null(theta, window, np.array([term]), split)[2][-2]
        return float(net @ net)


class ArmaWhitener(Whitener):
    """A lone level on even times with equal weights, in the closed forms of `arma`."""

    def __init__(self, rows: Rows, background: Background) -> None:
        super().__init__(rows)
        self._has_drift = background.has_slope
        self._lag = int(background.shock == WANDER)
        self._has_mean = self._has_drift or not self._lag
        self._steady: tuple[tuple[float, float, float], Floats] | None = None

    def _sums(self, y: Floats, theta: Floats, bounds: Ints) -> tuple[float, float, float]:
        phi, ma, variance = arma.coefficients(theta)
        log_det, squares = arma.restricted_sums(y, bounds, self._lag, self._has_mean, phi, ma)
        return log_det, squares / variance, variance

    def likelihood(self, bounds: Ints) -> Likelihood:
        drifts = int(np.count_nonzero(bounds[1:] - bounds[:-1] > 1)) if self._has_drift else 0
        n, rank = len(self.series[-1]), len(bounds) - 1 + drifts
        # The slope's regressor rises by 1 / (n − 1) a row, and the closed form's by 1.
        units = -2 * drifts * math.log(n - 1)

        def at(theta: Floats) -> tuple[float, float, int]:
            log_det, rss, variance = self._sums(self.series[-1], theta, bounds)
            return log_det + (n - rank) * math.log(variance) + units, rss, rank

        return at

    def squares(self, theta: Floats, bounds: Ints) -> Floats:
        """Return each segment's residual sum of squares."""
        return np.array(
            [self._sums(self.series[-1], theta, bounds[k : k + 2])[1] for k in range(len(bounds) - 1)]
        )

    def scan(self, theta: Floats, window: Window) -> Scan:
        if self._has_drift:
            return super().scan(theta, window)
        y = self.series[-1][window.start : window.stop]
        falls, steps = arma.score_jumps(y, self._lag, *arma.coefficients(theta))
        return Scan(falls[None], steps[None])

    def quick_falls(self, theta: Floats, start: int, stop: int) -> Floats | None:
        """A walk forgets, so a long window's falls are the whole series' but for its ends."""
        if self._has_drift or not self._lag or stop - start < _STEADY_ROWS:
            return None
        y, shape = self.series[-1], arma.coefficients(theta)
        if stop - start < 8 * (reach := arma.memory(shape[1])):
            return None
        if self._steady is None or self._steady[0] != shape:
            self._steady = shape, arma.steady_falls(y, *shape)
        falls = self._steady[1][start : stop + 1].copy()
        falls[:reach] = arma.score_jumps(y[start : start + 2 * reach], 1, *shape)[0, :reach]
        falls[-reach:] = arma.score_jumps(y[stop - 2 * reach : stop], 1, *shape)[0, -reach:]
        return falls[None]

    def information(self, theta: Floats, window: Window, split: int, term: int) -> float:
        if term:
            return super().information(theta, window, split, term)
        jump = np.zeros(window.stop - window.start)
        jump[split - window.start :] = 1.0
        return self._sums(jump, theta, np.array([0, len(jump)]))[1]


def whitener(rows: Rows, background: Background) -> Whitener:
    """Return the quickest way to fit these rows, with time among their regressors if there is a slope."""
    sloped = rows.with_slope if background.has_slope else rows
    is_arma = background.shock == WANDER or not background.has_slope
    closed = is_arma and rows.is_plain and len(rows.y) > _FEW_ROWS
    return ArmaWhitener(sloped, background) if closed else Whitener(sloped)
