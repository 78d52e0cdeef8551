"""Columns that are steps plus AR(1) noise. Their generalised least squares has a closed form.

With the innovations' variance as the unit, a side of m rows weighs L = (1 − φ)m + φ. A step between sides of
weights L and R has the information φ + (1 − φ)LR / (L + R). `FilteredColumn` gives the same by the filter.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpstats.auto import constants
from cpstats.auto.allowances import Residuals
from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Floats, Ints
from cpstats.search.multiscale import running_sums
from cpstats.stats.autocorrelation import restricted_ar

# Residuals below this share of a column's range are rounding errors.
ROUNDING = 1e-11
_MEAN, _SQUARES, _LAGGED, _FIRST, _LAST = range(5)
_MOMENTS = 9


@vector_kernel
def _moments(y: Floats, bounds: Ints, segments: Ints, out: Floats) -> None:
    """Fill, for some segments: the mean; then of the residuals e, with d the one before, Σe², Σed, the first,
    the last, and Σ(e⁴ + d⁴) / 2, Σe³d, Σe²d², Σed³."""
    q = y.shape[1]
    for k in segments:
        start, stop, own = bounds[k], bounds[k + 1], out[k]
        for j in range(q):
            for i in range(_MOMENTS):
                own[i, j] = 0.0
        if q == 1:
            _column_moments(y[start:stop].reshape(-1), own.reshape(-1))
            continue
        for t in range(start, stop):
            for j in range(q):
                own[0, j] += y[t, j] - y[start, j]
        for j in range(q):
            own[0, j] = y[start, j] + own[0, j] / (stop - start)
            own[3, j], own[4, j] = y[start, j] - own[0, j], y[stop - 1, j] - own[0, j]
            own[1, j] = own[3, j] ** 2
        for t in range(start + 1, stop):
            for j in range(q):
                e, d = y[t, j] - own[0, j], y[t - 1, j] - own[0, j]
                own[1, j] += e * e
                own[2, j] += e * d
                own[5, j] += (e * e * e * e + d * d * d * d) / 2
                own[6, j] += e * e * e * d
                own[7, j] += e * e * d * d
                own[8, j] += e * d * d * d


@vector_kernel
def _column_moments(y: Floats, out: Floats) -> None:
    """As `_moments` for one column, whose sums vectorise along the rows."""
    total = 0.0
    for t in range(len(y)):
        total += y[t] - y[0]
    mean = y[0] + total / len(y)
    squares, lagged, even, ahead, both, behind = (y[0] - mean) ** 2, 0.0, 0.0, 0.0, 0.0, 0.0
    now, before = y[1:], y[:-1]
    for t in range(len(now)):
        e, d = now[t] - mean, before[t] - mean
        squares += e * e
        lagged += e * d
        even += (e * e * e * e + d * d * d * d) / 2
        ahead += e * e * e * d
        both += e * e * d * d
        behind += e * d * d * d
    out[0], out[1], out[2], out[3], out[4] = mean, squares, lagged, y[0] - mean, y[-1] - mean
    out[5], out[6], out[7], out[8] = even, ahead, both, behind


@vector_kernel
def _add_profile(
    y: Floats, prefix: Floats, columns: Ints, phi: Floats, weights: Floats, start: int, out: Floats
) -> None:
    """Add each column's weight times score² / information, at each split of the rows from `start`."""
    m = len(out) - 1
    for i in range(len(columns)):
        j, f, rest = columns[i], phi[i], 1 - phi[i]
        both = rest * m + 2 * f
        origin = y[start, j]
        whole = rest * (prefix[start + m, j] - prefix[start, j] - m * origin) + f * (
            y[start + m - 1, j] - origin
        )
        for t in range(1, m):
            left = rest * t + f
            before = rest * (prefix[start + t, j] - prefix[start, j] - t * origin)
            score = f * (y[start + t, j] - y[start + t - 1, j]) + rest * (left * whole / both - before)
            out[t] += weights[i] * score * score / (f + rest * left * (both - left) / both)


@dataclass(frozen=True)
class PlainFit:
    """One segmentation: each segment's means, and each column's noise.

    `phi_error` is the sampling variance of `phi`, and 0 where the rows are taken as independent.
    """

    moments: Floats
    phi: Floats
    phi_error: Floats
    residuals: Residuals

    @property
    def means(self) -> Floats:
        return self.moments[:, _MEAN]

    @cached_property
    def sizes(self) -> Floats:
        return np.diff(self.residuals.bounds).astype(float)[:, None]

    @property
    def squares(self) -> Floats:
        """Each column's plain residual sum of squares."""
        return np.asarray(self.moments[:, _SQUARES].sum(axis=0))

    @property
    def long_run_variance(self) -> Floats:
        return np.asarray(self.residuals.variance / (1 - self.phi) ** 2)

    @cached_property
    def deviance(self) -> Floats:
        """Each column's restricted deviance, with the price of its AR coefficient."""
        phi, residuals = self.phi, self.residuals
        information = np.log(((1 - phi) * self.sizes + 2 * phi) / (1 + phi)).sum(axis=0)
        fit = residuals.df * (np.log(residuals.variance) + 1)
        return np.asarray(fit + information + constants.PARAMETER_PRICE * (phi > 0))


def _pooled(phi: Floats, df: float, free: float) -> tuple[Floats, Floats]:
    """Return the AR coefficients to use, and their sampling variances. A negative one counts as zero.

    Columns borrow strength from one another, except any that is plainly unlike the rest. Unless they show
    memory together, each must earn its price.
    """
    error, q = np.maximum(1 - phi.clip(min=0) ** 2, 1 / df) / df, len(phi)
    if q == 1:
        return phi.clip(min=0), error * (phi > 0)
    between = max(phi.var(ddof=1) - error.mean(), 0.0)
    unlike = (phi - np.median(phi)) ** 2 > 2 * math.log(q / constants.LEVEL) * error
    weight = np.where(unlike, 1.0, between / (between + error))
    phi, error = phi.mean() + weight * (phi - phi.mean()), error * (weight + (1 - weight) / free)
    together = phi.mean() > math.sqrt(constants.PARAMETER_PRICE / (df * free))
    earned = phi > (0 if together else np.sqrt(constants.PARAMETER_PRICE * error))
    return phi * earned, error * earned


class PlainColumns:
    """Standardised columns `y`, of which about `free` are independent."""

    def __init__(self, y: Floats, independent: bool, free: float = 1.0) -> None:
        self.y, self.independent, self.free = np.ascontiguousarray(y), independent, free
        self.prefix = running_sums(self.y)
        self._floor = (ROUNDING * np.maximum(np.maximum(y.max(axis=0), -y.min(axis=0)), 1e-3)) ** 2
        self._last: PlainFit | None = None

    def _moments_at(self, bounds: Ints) -> Floats:
        moments, new = np.empty((len(bounds) - 1, _MOMENTS, self.y.shape[1])), np.ones(len(bounds) - 1, bool)
        if self._last is not None:
            old = self._last.residuals.bounds
            at = np.searchsorted(old, bounds[:-1]).clip(max=len(old) - 2)
            new = (old[at] != bounds[:-1]) | (old[at + 1] != bounds[1:])
            moments[~new] = self._last.moments[at[~new]]
        _moments(self.y, bounds, np.flatnonzero(new), moments)
        return moments

    def fit(self, bounds: Ints) -> PlainFit:
        if self._last is not None and np.array_equal(self._last.residuals.bounds, bounds):
            return self._last
        moments, sizes = self._moments_at(bounds), np.diff(bounds).astype(float)[:, None]
        squares, lagged, first, last = (moments[:, i] for i in (_SQUARES, _LAGGED, _FIRST, _LAST))
        inner, ends, total = squares - first**2 - last**2, (first + last) ** 2, moments.sum(axis=0)
        df = max(float(sizes.sum()) - len(sizes), 0.5)

        def fit_at(phi: Floats, error: Floats) -> PlainFit:
            explained = (1 - phi) * phi**2 * ends / ((1 - phi) * sizes + 2 * phi)
            whitened = (squares + phi * (phi * inner - 2 * lagged) - explained).clip(min=0)
            fourth = (1 + phi**4) * total[5] - phi * (
                4 * total[6] - phi * (6 * total[7] - 4 * phi * total[8])
            )
            fourth /= df * np.maximum(whitened.sum(axis=0) / df, self._floor) ** 2
            return PlainFit(
                moments, phi, error, Residuals(bounds, whitened, sizes - 1, fourth, self._floor, self.free)
            )

        phi, error = np.zeros((2, self.y.shape[1]))
        if not self.independent and df > 2 and (noisy := total[_SQUARES] > df * self._floor).any():
            raw = restricted_ar(total[_SQUARES], total[_LAGGED], inner.sum(axis=0), ends, sizes[:, 0])
            # Even the restricted estimate is too small by about 2φ / n.
            phi[noisy], error[noisy] = _pooled(
                np.minimum(raw * (1 + 2 / df), 1 - 1 / (df + 2))[noisy], df, self.free
            )
        self._last = fit_at(phi, error)
        if len(phi) == 1 and phi[0]:
            self._last = min(fit_at(0 * phi, 0 * error), self._last, key=lambda fit: fit.deviance[0])
        return self._last

    def scores(self, fit: PlainFit, windows: Ints) -> tuple[Floats, Floats, Floats]:
        """Return windows × columns: a step's score, its information, and the sampling variance of its log."""
        (start, split, stop), y, prefix, phi = windows.T, self.y, self.prefix, fit.phi
        sizes, rest = ((split - start)[:, None], (stop - split)[:, None]), 1 - phi
        left, right = (rest * size + phi for size in sizes)
        before = rest * (prefix[split] - prefix[start]) + phi * y[start]
        after = rest * (prefix[stop] - prefix[split]) + phi * y[stop - 1]
        both = left + right
        score = phi * (y[split] - y[split - 1]) + rest * (left * after - right * before) / both
        information = phi + rest * left * right / both
        slope = (
            1 - left * right / both - rest * ((sizes[0] - 1) * right**2 + (sizes[1] - 1) * left**2) / both**2
        )
        return score, information, fit.phi_error * (slope / information) ** 2

    def add_profile(self, fit: PlainFit, weights: Floats, start: int, out: Floats) -> None:
        """Add the weighted falls in the columns' sums of squares, for each split of the rows from `start`."""
        columns = np.flatnonzero(weights)
        _add_profile(self.y, self.prefix, columns, fit.phi[columns], weights[columns], start, out)
