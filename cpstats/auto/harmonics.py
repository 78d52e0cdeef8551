"""A season as a sum of harmonics, and the regression that chooses them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import DRIFTING, WANDERING
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.rows import Rows
from cpstats.auto.waves import fills_a_grid, powers, wave_sum, waves
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats import state_space

_MOST_HARMONICS = 128
_FIRST_HARMONICS = 8
# A spectral peak may be up to this harmonic of its season.
_MOST_MULTIPLE = 6
_MANY_WAVES = 32
_FEWEST_APART = 8


class Period(NamedTuple):
    """A period in time steps. A `free` one was estimated, and not stated or taken from the calendar."""

    length: float
    free: bool
    frequencies: tuple[float, ...] = ()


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
        return wave_sum(times, self.frequencies, self.coef)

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


class HarmonicRegression:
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
        if len(net) < _MANY_WAVES:
            state_space.orthogonalise(net, 0, len(net), 0, self.n)
            return net
        # The same steps on a square root of the inner products, which BLAS finds far more quickly.
        values, vectors = np.linalg.eigh(net @ net.T)
        kept = values > 1e-12 * values[-1]
        root, scales = np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept])), np.sqrt(values[kept])
        root[~net.any(axis=1)] = 0.0
        state_space.orthogonalise(root, 0, len(root), 0, root.shape[1])
        return np.asarray(root @ (vectors[:, kept] / scales).T @ net)

    def harmonics(self, length: float, count: int, new: bool = True) -> list[float]:
        """Return up to `count` of a period's first harmonics; if `new`, without those in the model."""
        count = int(min(count, max(length / 2 + 1e-6, 1), max((self.n - 2 * len(self.taken)) / 5, 1)))
        every = np.arange(1, count + 1) / length
        taken = self.taken if new else []
        return [f for f in every.tolist() if all(abs(f - other) * self.span > 0.5 for other in taken)]

    @cached_property
    def _is_even(self) -> bool:
        return self._model.rows.stated is None and fills_a_grid(self.times)

    @cached_property
    def _scores(self) -> Floats:
        """Σ⁻¹ times the residuals, whose inner product with a wave is its score."""
        rows, scores = self._model.rows, self.resid.copy()
        for start, stop in pairwise(self._bounds.tolist()):
            part, theta = slice(start, stop), self.fit.noise.theta
            gains = state_space.gains_of(rows.times[part], rows.sizes[part], theta, state_space.NO_JUMPS)[0]
            state_space.whiten_adjoint(gains, scores[part])
        return scores

    def _separate_falls(self, frequencies: Sequence[float]) -> Floats:
        """Return each harmonic's fall in the sum of squares by Whittle's approximation.

        Waves of many cycles on even times are orthogonal, and whitening only divides each by its spectrum.
        """
        (phi, _, wander, _), cosine = self.fit.noise.theta, np.cos(2 * np.pi * np.array(frequencies))
        spectrum = 1 / (1 + phi * (phi - 2 * cosine)) + wander / (2 - 2 * cosine).clip(min=1e-300)
        # At two rows to a cycle there is one wave, of twice the squares.
        waves_each = np.where(np.abs(np.array(frequencies) - 0.5) * self.span < 0.25, 1, 2)
        weight = float((self._model.rows.sd**-2.0).sum())
        return np.asarray(powers(self.times, frequencies, self._scores) * spectrum * waves_each / weight)

    def gains(self, frequencies: Sequence[float], roughly: bool = False) -> Floats:
        """Return the fall in deviance from the first one, two, ... of these frequencies."""
        total, falls = max(float(self.resid @ self.resid), 1e-300), None
        if self._is_even:
            separate, cycles = self._separate_falls(frequencies), min(frequencies) * self.span
            # Waves this many cycles apart leak about 1 / (π · cycles)² of their squares into each other.
            leak, noise = separate.max() / (np.pi * cycles) ** 2, (total - separate.sum()) / self.n
            if roughly or (cycles >= _FEWEST_APART and leak < noise):
                falls = separate.cumsum()
        if falls is None:
            falls = ((self._orthonormal(waves(self.times, frequencies)) @ self.resid) ** 2).cumsum()[1::2]
        df = self.fit.residuals.df - 2 * len(self.taken) - np.arange(1, len(falls) + 1)
        return np.asarray(-df * np.log(np.maximum(1 - falls / total, 1e-10)))

    def best(self, length: float, free: bool, roughly: bool = False) -> tuple[float, Period]:
        """Return the most that harmonics gain beyond log n each, and the period with those that AIC keeps."""
        count = _FIRST_HARMONICS
        while frequencies := self.harmonics(length, count):
            gains, counts = self.gains(frequencies, roughly), np.arange(1, len(frequencies) + 1)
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
        if self._is_even and len(lengths) > 2:
            lengths = [
                length,
                max(lengths[1:], key=lambda multiple: self.best(multiple, True, roughly=True)[0]),
            ]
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
        vars(self).pop("_scores", None)
        self._basis, self.taken = np.vstack([self._basis, basis]), [*self.taken, *period.frequencies]

    def season(self, rows: Rows, periods: Sequence[Period]) -> Season:
        """Return these periods with their coefficients."""
        basis, self._basis = self._basis, self._basis[: len(rows.fixed)]
        net = self._net(np.vstack([waves(self.times, [f for p in periods for f in p.frequencies]), rows.y]))
        self._basis = basis
        coef = np.linalg.lstsq(net[:-1] @ net[:-1].T, net[:-1] @ net[-1], rcond=1e-12)[0]
        price = sum(
            entry_price(self.n, p)
            + math.log(self.n)
            + 2 * constants.PARAMETER_PRICE * (len(p.frequencies) - 1)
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
        # The square wave is drawn from the harmonics' crossings, which may be a row out, so it is
        # allowed to fit worse by their price.
        return bool(
            self.n * math.log(max(left[1], 1e-300) / max(left[0], 1e-300))
            < math.log(self.n) * len(frequencies)
        )


def entry_price(n: int, period: Period) -> float:
    """Return the price of a period beyond its harmonics'. A free one was the best of about n frequencies."""
    return 2 * math.log(n / constants.LEVEL) if period.free else -2 * math.log(constants.LEVEL)
