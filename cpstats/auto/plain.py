"""Columns that are steps plus AR(1) noise. Their generalised least squares has a closed form.

With the innovations' variance as the unit, a side of m rows weighs L = (1 − φ)m + φ. A step between sides of
weights L and R has the information φ + (1 − φ)LR / (L + R). `FilteredColumn` gives the same by the filter.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpstats.auto import constants, plain_sums
from cpstats.auto.allowances import Residuals
from cpstats.core.threads import SMALL_CELLS, blocks, in_parts, strips
from cpstats.core.typing import Floats, Ints
from cpstats.search.multiscale import running_sums
from cpstats.stats.scale import median
from cpstats.stats.standardise import largest_sizes

# Residuals below this share of a column's range are rounding errors.
ROUNDING = 1e-11
_KEPT_FITS = 4
# Fewer cells are summed afresh sooner than their unchanged segments are found.
_FEW_CELLS = 10_000


@dataclass(frozen=True)
class PlainFit:
    """One segmentation: each segment's means, and each column's noise.

    `phi_error` is the sampling variance of `phi`, and 0 where the rows are taken as independent.
    `deviance` is each column's restricted deviance, with the price of its AR coefficient.
    """

    moments: Floats
    phi: Floats
    phi_error: Floats
    residuals: Residuals
    deviance: Floats

    @property
    def means(self) -> Floats:
        return self.moments[:, plain_sums.MEAN]

    @cached_property
    def sizes(self) -> Floats:
        return self.residuals.dfs + 1

    @property
    def squares(self) -> Floats:
        """Each column's plain residual sum of squares."""
        return np.asarray(self.moments[:, plain_sums.SQUARES].sum(axis=0))

    @cached_property
    def between(self) -> Floats:
        """Each column's sum of squares between the segments."""
        sizes = self.sizes[:, 0]
        return np.asarray(sizes @ (self.means - sizes @ self.means / self.residuals.bounds[-1]) ** 2)

    @cached_property
    def long_run_variance(self) -> Floats:
        return np.asarray(self.residuals.variance / (1 - self.phi) ** 2)


def ar_coefficient(resid: Floats) -> float:
    """Return the REML AR(1) coefficient of columns that share it, each about its own mean."""
    resid = resid - resid.mean(axis=0)
    if len(resid) < 4 or not (squares := np.einsum("ij,ij->", resid, resid)) > 0:
        return 0.0
    # To the kernel the columns are segments of one series.
    moments, out = np.zeros((resid.shape[1], plain_sums.MOMENTS, 1)), np.empty(1)
    moments[:, plain_sums.FIRST, 0], moments[:, plain_sums.LAST, 0] = resid[0], resid[-1]
    moments[0, plain_sums.SQUARES], moments[0, plain_sums.LAGGED] = (
        squares,
        np.einsum("ij,ij->", resid[1:], resid[:-1]),
    )
    plain_sums.restricted_ar(moments, np.arange(resid.shape[1] + 1) * len(resid), np.zeros(1), out)
    return float(out[0])


def _pooled(phi: Floats, df: float, effective: float) -> tuple[Floats, Floats]:
    """Return the AR coefficients to use, and their sampling variances. A negative one counts as zero.

    Columns borrow strength from one another, except any that is plainly unlike the rest. Unless they show
    memory together, each must earn its price.
    """
    error, q = np.maximum(1 - np.maximum(phi, 0.0) ** 2, 1 / df) / df, len(phi)
    if q == 1:
        return np.maximum(phi, 0.0), error * (phi > 0)
    mean = phi.sum() / q
    between = max((phi - mean) @ (phi - mean) / (q - 1) - error.sum() / q, 0.0)
    unlike = (phi - median(phi)) ** 2 > 2 * math.log(q / constants.LEVEL) * error
    weight = np.where(unlike, 1.0, between / (between + error))
    phi, error = mean + weight * (phi - mean), error * (weight + (1 - weight) / effective)
    together = phi.sum() / q > math.sqrt(constants.PARAMETER_PRICE / (df * effective))
    earned = phi > (0 if together else np.sqrt(constants.PARAMETER_PRICE * error))
    return phi * earned, error * earned


class PlainColumns:
    """Standardised columns `y`, of which about `effective` are independent."""

    def __init__(self, y: Floats, independent: bool, effective: float = 1.0) -> None:
        self.y, self.independent, self.effective = np.ascontiguousarray(y), independent, effective
        self.prefix = running_sums(self.y)
        self._floor = (ROUNDING * np.maximum(largest_sizes(self.y), 1e-3)) ** 2
        self._fits: dict[bytes, PlainFit] = {}

    @cached_property
    def _series(self) -> Floats:
        return np.ascontiguousarray(self.y.T)

    @cached_property
    def _transposed(self) -> tuple[Floats, Floats]:
        """`y` and `prefix` with a column in each row. Small ones are copied, so that loops vectorise."""
        if self.y.size > SMALL_CELLS:
            return self.y.T, self.prefix.T
        return self._series, np.ascontiguousarray(self.prefix.T)

    def _moments_at(self, bounds: Ints) -> Floats:
        y, new = self.y, np.arange(len(bounds) - 1)
        moments = np.zeros((len(new), plain_sums.MOMENTS, y.shape[1]))
        for fit in self._fits.values() if y.size > _FEW_CELLS else ():
            old = fit.residuals.bounds
            at = np.minimum(old.searchsorted(bounds[new]), len(old) - 2)
            same = (old[at] == bounds[new]) & (old[at + 1] == bounds[new + 1])
            moments[new[same]], new = fit.moments[at[same]], new[~same]
        if y.shape[1] == 1 or y.size <= SMALL_CELLS:
            plain_sums.series_moments(self._series, bounds, new, moments)
        else:

            def add(first: int, last: int) -> None:
                # Threads that summed side by side would fight over a cache line at every row.
                own = np.zeros_like(moments)
                plain_sums.strip_moments(y, bounds, new, first, last, own)
                moments[new, :, first:last] = own[new, :, first:last]

            in_parts(add, strips(*y.shape))
        return moments

    def fit(self, bounds: Ints) -> PlainFit:
        if (key := bounds.tobytes()) not in self._fits:
            self._fits[key] = self._new_fit(bounds)
            if len(self._fits) > _KEPT_FITS:
                del self._fits[next(iter(self._fits))]
        return self._fits[key]

    def _new_fit(self, bounds: Ints) -> PlainFit:
        (n, q), moments = self.y.shape, self._moments_at(bounds)
        df, dfs = max(float(n - len(moments)), 0.5), (bounds[1:] - bounds[:-1] - 1.0)[:, None]

        def fit_at(phi: Floats, error: Floats) -> PlainFit:
            squares, sums = np.empty((len(moments), q)), np.empty((2, q))
            plain_sums.whitened_sums(moments, bounds, phi, self._floor, df, squares, sums)
            residuals = Residuals(bounds, squares, dfs, sums[0], self._floor, self.effective)
            return PlainFit(moments, phi, error, residuals, sums[1] + constants.PARAMETER_PRICE * (phi > 0))

        phi, error = np.zeros(q), np.zeros(q)
        if not self.independent and df > 2:
            raw = np.empty(q)
            plain_sums.restricted_ar(moments, bounds, df * self._floor, raw)
            if np.count_nonzero(raw > 0):
                noisy = ~np.isnan(raw)
                # Even the restricted estimate is too small by about 2φ / n.
                phi[noisy], error[noisy] = _pooled(
                    np.minimum(raw * (1 + 2 / df), 1 - 1 / (df + 2))[noisy], df, self.effective
                )
        fit = fit_at(phi, error)
        if q == 1 and phi[0]:
            return min(fit_at(np.zeros(1), np.zeros(1)), fit, key=lambda one: one.deviance[0])
        return fit

    def scores(self, fit: PlainFit, windows: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Return windows × columns: a step's score, its information, its log's sampling variance, and δ."""
        out = np.empty((4, len(windows), len(fit.phi)))
        plain_sums.step_scores(
            self.y, self.prefix, np.ascontiguousarray(windows), fit.phi, fit.phi_error, out
        )
        return out[0], out[1], out[2], out[3]

    def add_profile(self, fit: PlainFit, weights: Floats, start: int, out: Floats) -> None:
        """Add the weighted falls in the columns' sums of squares, for each split of the rows from `start`."""
        columns = weights.nonzero()[0]

        def add(a: int, b: int) -> None:
            plain_sums.add_falls(*self._transposed, columns, fit.phi, weights, start, a + 1, b + 1, out)

        # A cell here takes far longer than one of a plain pass.
        in_parts(add, blocks(len(out) - 2, 64 * len(columns)))
