"""The residual sum of squares of a lasso fit, for regressions with many columns and few that matter."""

import copy
import math
from typing import Self

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.cost import SLICE_WORK, Cost
from cpstats.core.typing import Floats, Ints
from cpstats.costs.least_squares import divide_by_noise, regression_rows, rounding_variance
from cpstats.costs.mean import sparse_bic
from cpstats.solvers.lasso import lasso
from cpstats.solvers.pseudo_rows import pseudo_rows, shrunk
from cpstats.solvers.running_subset import StepwiseFits, stepwise_fits

_WINDOWS_OF_A_LENGTH = 16
# A fit with many active columns takes a hundred times the usual work, and Ctrl-C must still be seen.
_FITS_IN_A_CALL = 8192
# As a share of y's variance: sums of squares from a Gram matrix resolve no less.
_LEAST_VARIANCE = 1e-10
# The lasso only screens for `sparse_fits`, so its threshold is this share of the universal one.
_SCREEN = 0.6


def universal_threshold(columns: int) -> float:
    """Return √(2 log p), which the z-scores of p irrelevant columns seldom pass."""
    return math.sqrt(2 * math.log(max(columns, 2)))


def default_threshold(n: int, columns: int) -> float:
    """Return l1 / 2: from 0.8 of the universal threshold, where rows are scarce, to 1.1 of it.

    Short segments cannot spare the signal that shrinkage takes. Long ones can, and offer more false leads.
    """
    return min(max(0.8 + 0.15 * math.log(n / max(2 * columns, 200)), 0.8), 1.1) * universal_threshold(columns)


class LassoCost(Cost):
    """‖y − a − Xb‖² / scale, at the a and b that minimise it plus l1 · Σⱼ ‖xⱼ‖·|bⱼ| / √scale.

    a is the intercept, if the design has one. ‖xⱼ‖ is the column's norm within the segment, about its mean
    there if there is an intercept. For columns of unit variance that is the papers' weight λ√m.
    """

    name = "lasso"
    least_size = 2
    selects_columns = True
    n_fits: int

    def __init__(
        self, y: Floats, x: Floats, intercept: int | None, scale: float | None = None, l1: float | None = None
    ) -> None:
        self.z, divisor = regression_rows(y, x, intercept)
        n, self.columns = len(y), self.z.shape[1] - 2
        self.threshold = default_threshold(n, self.columns) if l1 is None else l1 / 2
        variance, floor = 1.0, max(_LEAST_VARIANCE, rounding_variance(y, divisor))
        if scale is None:
            variance = max(_window_variance(self.z), floor)
        self.noise_is_estimated = scale is None and variance > floor
        self.settings = {"scale": divide_by_noise(self.z, divisor, scale, variance), "l1": 2 * self.threshold}
        self.work = 1000.0 + 50 * self.columns
        self.default_size = max(5, math.ceil(2 * math.log(max(n, self.columns))))
        self.n_fits = 0

    def rescaled(self, factor: float) -> Self:
        """Return the cost with `factor` times the noise variance."""
        other = copy.copy(self)
        other.z, other.n_fits = self.z.copy(), 0
        other.z[:, -1] /= math.sqrt(factor)
        other.settings = self.settings | {"scale": self.settings["scale"] * factor}
        return other

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        self.n_fits += len(starts)
        for first in range(0, len(out), _FITS_IN_A_CALL):
            part = slice(first, first + _FITS_IN_A_CALL)
            out[part] = lasso(self.z, starts[part], stops[part], np.array([self.threshold])).rss

    def _coefficients(self, bounds: Ints) -> Floats:
        self.n_fits += len(bounds)
        starts, stops = bounds[:, 0].copy(), bounds[:, 1].copy()
        return lasso(self.z, starts, stops, np.array([self.threshold]), details=True).coefficients

    def fit(self, start: int, stop: int) -> Floats:
        return np.asarray(self._coefficients(np.array([[start, stop]]))[0])

    def losses(self, model: Floats, start: int, stop: int) -> Floats:
        rows = self.z[start:stop]
        return (rows[:, -1] - rows[:, :-1] @ model) ** 2

    def running_losses(self, fitted: Ints, served: Ints) -> Floats:
        step = max(1, int(SLICE_WORK / self.work / (1 + 0.2 * (fitted[:, 1] - fitted[:, 0]).max())))
        parts = [slice(first, first + step) for first in range(0, len(fitted), step)]
        sums = [_outward_sums(self.z, self._coefficients(fitted[at]), fitted[at], served[at]) for at in parts]
        return np.concatenate(sums)

    def split_deviances(self, start: int, stop: int, first: int, last: int) -> Floats:
        left = sparse_fits(self.z[start:last], first - start).costs
        return left + sparse_fits(self.z[first:stop][::-1].copy(), stop - last).costs[::-1]

    def bic(self, min_size: int) -> float:
        intercept = math.log(max(self.n, 2)) * bool(self.z[0, 0])
        return sparse_bic(max(self.columns, 1), self.threshold, self.n) + intercept

    def on_grid(self, points: Ints) -> Self:
        return self._with_blocks(points, *pseudo_rows(self.z, points))


def sparse_fits(z: Floats, first: int) -> StepwiseFits:
    """Fit the first m rows by least squares on columns that the extended BIC picks, for m from `first`."""
    threshold = universal_threshold(z.shape[1] - 2)
    if len(head := shrunk(z[:first])) < first:
        z, first = np.concatenate([head, z[first:]]), len(head)
    stops = np.array([first, (first + len(z)) // 2, len(z)])
    used = lasso(z, 0 * stops, stops, np.array([_SCREEN * threshold]), details=True).coefficients != 0
    used[:, 0] = True
    pool = np.flatnonzero(used.any(axis=0))
    # A fit that reaches past the change is crowded with columns that only absorb the foreign rows.
    guess = min(used[1], used[0], key=np.count_nonzero)
    return stepwise_fits(z.take(np.append(pool, -1), axis=1), first, guess[pool], threshold**2)


def _window_variance(z: Floats) -> float:
    """Return the noise variance, from the windows of any length whose sparse fit shows no change.

    In each window the lasso's threshold and the variance of a least-squares refit are iterated to agree.
    """
    n, columns = len(z), z.shape[1] - 2
    threshold = universal_threshold(columns)
    shortest = min(n, max(16, math.ceil(5 * math.log(max(columns, 2)))))
    lengths = [min(n, 2000)]
    while lengths[-1] >= 1.5 * shortest:
        lengths.append(int(lengths[-1] / 1.5))
    firsts = [np.linspace(0, n - m, min(_WINDOWS_OF_A_LENGTH, 1 + 4 * (n - m) // m)) for m in lengths]
    starts = np.concatenate(firsts).astype(np.int64)
    sizes = np.repeat(lengths, [len(first) for first in firsts])
    rows = np.maximum(sizes - bool(z[0, 0]), 1)

    totals = lasso(z, starts, starts + sizes, np.array([1e150])).rss
    variances, freedom = totals / rows, rows.astype(float)
    # From below, as several columns of like effect can hide each other from a threshold set by all of them.
    trial = np.maximum(variances / 3, 1e-12)
    open_ = np.arange(len(starts))
    for _ in range(10):
        stops = starts[open_] + sizes[open_]
        fits = lasso(z, starts[open_], stops, threshold * np.sqrt(trial[open_]), details=True)
        # A chosen column takes more than one degree of freedom, since it was chosen for its fit.
        left = rows[open_] - 2 * fits.support
        usable = 4 * left >= rows[open_]
        estimates = np.where(usable, fits.refit_rss / np.maximum(rows[open_] - fits.support, 1), 0)
        variances[open_[usable]], freedom[open_[usable]] = estimates[usable], left[usable]
        following = np.where(usable, fits.refit_rss / np.maximum(left, 1), 2 * trial[open_])
        following = np.maximum(following, 1e-12)
        moved = np.abs(np.log(following / trial[open_])) > 0.1
        trial[open_] = following
        if not len(open_ := open_[moved]):
            break
    spread = np.sqrt(2 / freedom)
    # Changes only add to a window's variance, so the least upper confidence limit marks the clean ones.
    # The limit is wider for a short window, which a few columns chosen by chance can fit too well.
    quiet = variances <= (variances * np.exp(3 * spread + 2 * spread**2)).min()
    return float(np.average(variances[quiet], weights=freedom[quiet]))


@vector_kernel
def _outward_sums(z: Floats, coefficients: Floats, fitted: Ints, served: Ints) -> Floats:
    """Return `core.cost.outward_sums` of each model's squared residuals, end to end."""
    last = z.shape[1] - 1
    size = 0
    for i in range(len(fitted)):
        size += fitted[i, 0] - served[i, 0] + served[i, 1] - fitted[i, 1] + 2
    out = np.empty(size)
    chosen, values = np.empty(last, np.uint64), np.empty(last)
    first = 0
    for i in range(len(fitted)):
        count = 0
        for j in range(last):
            if coefficients[i, j] != 0:
                chosen[count], values[count] = j, coefficients[i, j]
                count += 1
        start, stop = fitted[i, 0], fitted[i, 1]
        middle = first + start - served[i, 0]
        total = out[middle] = 0.0
        for row in range(served[i, 0], served[i, 1]):
            residual = z[row, last]
            for k in range(count):
                residual -= values[k] * z[row, chosen[k]]
            if row < start:
                out[middle + row - start] = residual * residual
            else:
                total += residual * residual
                if row >= stop - 1:
                    out[middle + row - stop + 2] = total
        for place in range(middle - 1, first - 1, -1):
            out[place] += out[place + 1]
        first = middle + served[i, 1] - stop + 2
    return out
