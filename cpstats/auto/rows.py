"""One response and its regressors, in the form that the filter takes."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cpstats.auto.plain import ROUNDING
from cpstats.core.typing import Floats, Ints
from cpstats.stats import state_space
from cpstats.stats.standardise import about_means

# From this many rows, passes over the data outweigh all else, and short cuts spare some of them.
LONG = 20_000


@dataclass(frozen=True)
class Rows:
    """A standardised response and what explains it. Matrices hold one series in each of their rows.

    Attributes
    ----------
    moving : the regressors whose coefficients may change. The first is the constant, if `has_level`.
    fixed : those whose coefficients are the same in every segment.
    times, sd : each row's time in the usual step, and the relative size of its noise.
    stated : the factor of `sd` that weights imply, if any. Unlike a loud stretch, it leaves a background be.
    least_variance : what a model may take the noise's variance to be, at the least.
    absorbed : how many further coefficients were fitted to `y` and taken out of it.
    only_bends : whether the moving regressors are a line that may turn at a change, and may not jump.
    """

    y: Floats
    moving: Floats
    fixed: Floats
    times: Floats
    sd: Floats
    has_level: bool = True
    stated: Floats | None = None
    least_variance: float = 0.0
    absorbed: int = 0
    only_bends: bool = False

    @classmethod
    def of_a_level(cls, y: Floats, times: Floats, sd: Floats | None = None) -> "Rows":
        ones = np.broadcast_to(1.0, len(y))
        return cls(y, ones[None], np.empty((0, len(y))), times, ones if sd is None else sd)

    @property
    def loudness(self) -> Floats:
        """The factor of `sd` that was estimated."""
        return self.sd if self.stated is None else self.sd / self.stated

    @cached_property
    def sizes(self) -> Floats:
        """What the filter takes as `sizes`."""
        return np.column_stack([self.sd, self.loudness])

    @cached_property
    def is_plain(self) -> bool:
        """Whether this is a level on even times, with equal weights."""
        bare = self.has_level and len(self.moving) == 1 and not (len(self.fixed) or self.absorbed)
        return bare and self.times[-1] - self.times[0] == len(self.y) - 1 and bool((self.sd == 1).all())

    @cached_property
    def floor(self) -> float:
        """The variance of rounding errors."""
        return float(ROUNDING * max(self.y.max(), -self.y.min(), 1e-3)) ** 2

    @cached_property
    def leverages(self) -> tuple[Floats, Floats]:
        """Each row's share of each moving regressor's squares, and how far those shares are from equal."""
        x = self.moving / self.sd
        if self.has_level:
            x[1:] -= x[1:].mean(axis=1, keepdims=True)
        weights = x * x / (x * x).sum(axis=1, keepdims=True).clip(min=1e-300)
        return weights, ((weights - 1 / len(self.y)) ** 2).sum(axis=1)

    def take(self, kept: Ints) -> "Rows":
        if len(kept) == len(self.y):
            return self
        moving, fixed = (np.ascontiguousarray(matrix[:, kept]) for matrix in (self.moving, self.fixed))
        y, times, sd = self.y[kept], self.times[kept], self.sd[kept]
        stated = None if self.stated is None else self.stated[kept]
        return replace(self, y=y, moving=moving, fixed=fixed, times=times, sd=sd, stated=stated)

    def residuals(self, bounds: Ints) -> Floats:
        """Return the residuals of weighted least squares, with changes at `bounds`."""
        if self.is_plain:
            return about_means(self.y[:, None] - self.y[0], bounds)[:, 0]
        series, p = np.vstack([self.moving, self.fixed, self.y]) / self.sd, len(self.moving)
        for start, stop in pairwise(bounds.tolist()):
            state_space.orthogonalise(series, 0, p, start, stop)
        state_space.orthogonalise(series, p, len(series) - 1, 0, len(self.y))
        return np.asarray(series[-1] * self.sd)

    def net_of_fixed(self) -> Floats:
        """Return y less the fixed regressors, fitted to the differences, which changes hardly touch."""
        if not len(self.fixed):
            return self.y
        coef = np.linalg.lstsq(np.diff(np.vstack([self.fixed, self.moving])).T, np.diff(self.y), rcond=None)[
            0
        ]
        return np.asarray(self.y - coef[: len(self.fixed)] @ self.fixed)

    @cached_property
    def with_slope(self) -> "Rows":
        """The rows with time among the moving regressors, unless the regressors already span it."""
        time = (self.times - self.times[0]) / max(self.times[-1] - self.times[0], 1.0)
        both = np.vstack([self.moving, time])
        every = np.vstack([self.fixed, both])
        if len(every) > 2 and _is_spanned(every):
            return self
        return replace(self, moving=both)


def _is_spanned(series: Floats) -> bool:
    """Say whether the last series is a combination of the others."""
    rest = series.copy()
    state_space.orthogonalise(rest, 0, len(rest) - 1, 0, rest.shape[1])
    return bool(rest[-1] @ rest[-1] < 1e-16 * (series[-1] @ series[-1]))
