"""Bounds what the sketch of a long run of rows would show, without the O(np²) of making it.

With A and B the Gram matrices of the rows before and after a split, W_tᵀW_t is their parallel sum,
A − A(A + B)⁻¹A, which grows with each of them. Leaving a stretch of rows out of both thus bounds the lengths
of W_t's columns from below, and so H_t from above, at every split within that stretch.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Floats
from cpstats.methods.charcoal.sketch import Sketch

# None of these changes an answer: a run whose statistic is not proved to be under the threshold is sketched.
_ROWS_A_COLUMN = 6
_MOST_BLOCKS = 256
# Stretches are measured in log(t / (n − t)). Scores are overstated by up to exp(width / 2).
_WIDEST, _NARROWEST = 0.6, 0.03
_GAIN_WIDTH = 0.25
# Differences of running Gram matrices keep six digits of whatever is above this share of them.
_RESOLVED = 1e-8
# Scores that a user sees keep ten.
_REPORTED = 1e-4
SAFE_SHARE = 0.999


@vector_kernel
def _bound_weights(
    before: Floats, after: Floats, means: Floats, unit: int, floor: Floats, out: Floats
) -> bool:
    """Write diag(A − A(A + B)⁻¹A)^(−1/2) for the columns less `means` times column `unit`, if resolved."""
    p = len(out)
    work = np.empty((p, 2 * p))
    for i in range(p):
        for j in range(p):
            work[i, j] = before[i, j] + after[i, j]
            work[i, p + j] = before[i, j] - before[i, unit] * means[j]
    for j in range(p):
        out[j] = work[j, p + j] - means[j] * work[unit, p + j]
    # Gaussian elimination, on the upper triangle of A + B and on A beside it, by four earlier rows at a time.
    row, inverses, width = np.empty(2 * p), np.empty(p), np.uint64(2 * p)
    for i in range(p):
        first = np.uint64(i - i % 4)
        for j in range(first, width):
            row[j] = work[i, j]
        for k in range(0, i - 3, 4):
            a, b = work[k, i] * inverses[k], work[k + 1, i] * inverses[k + 1]
            c, d = work[k + 2, i] * inverses[k + 2], work[k + 3, i] * inverses[k + 3]
            for j in range(first, width):
                row[j] -= a * work[k, j] + b * work[k + 1, j] + c * work[k + 2, j] + d * work[k + 3, j]
        for k in range(i - i % 4, i):
            a = work[k, i] * inverses[k]
            for j in range(first, width):
                row[j] -= a * work[k, j]
        if not row[i] > floor[i]:
            return False
        inverses[i] = inverse = 1 / row[i]
        for j in range(first, width):
            work[i, j] = row[j]
        for j in range(p):
            out[j] -= inverse * row[np.uint64(p + j)] ** 2
    for j in range(p):
        if not out[j] > floor[j]:
            return False
        out[j] = 1 / math.sqrt(out[j])
    return True


@vector_kernel
def _stays_under(
    x: Floats, residual: Floats, means: Floats, weights: Floats, cutoff: float, limit: float, sums: Floats
) -> bool:
    """Carry `sums` down these rows, and say whether the bound on H_t² stays under `limit` after each."""
    for t in range(len(x)):
        total, value = 0.0, residual[t]
        for j in range(len(sums)):
            sums[j] += (x[t, j] - means[j]) * value
            excess = max(abs(sums[j]) * weights[j] - cutoff, 0.0)
            total += excess * excess
        if not total < limit:
            return False
    return True


def _factor(gram: Floats, floor: Floats) -> Floats | None:
    """Return the upper Cholesky factor, unless the others all but determine some column."""
    factor, failed = linalg.lapack.dpotrf(gram)
    return None if failed or not (factor.diagonal() ** 2 > floor).all() else np.asarray(factor)


def _beyond(split: int, n: int, width: float) -> int:
    """Return the split that lies `width` further on in log(t / (n − t)); at least the next one."""
    return max(round(n / (1 + (n - split) / max(split, 1) * math.exp(-width))), split + 1)


class _Run(NamedTuple):
    """A run's rows and own residual over its noise level, with what the whole series knows of it.

    `opening` and `closing` are the running Gram matrices at its ends, and `means` what its sketch would
    take from the columns, as multiples of the column `unit`.
    """

    x: Floats
    residual: Floats
    opening: Floats
    closing: Floats
    means: Floats
    unit: int
    floor: Floats

    def sums(self, split: int) -> Floats:
        return np.asarray(self.residual[:split] @ self.x[:split] - self.means * self.residual[:split].sum())

    def weights(self, upto_first: Floats, upto_last: Floats) -> Floats | None:
        """Bound the sketch's weights between two splits, given by their running Gram matrices."""
        out, sides = np.empty(len(self.means)), (upto_first - self.opening, self.closing - upto_last)
        return out if _bound_weights(*sides, self.means, self.unit, self.floor, out) else None


class Screen:
    """The running Gram matrices of one regression, kept at the ends of blocks of rows."""

    def __init__(self, whole: Sketch) -> None:
        self._whole, (n, p) = whole, whole.x.shape
        self._step = max(2 * p, -(-n // _MOST_BLOCKS))
        self._mean_square = float(whole.residual @ whole.residual) / n

    @functools.cached_property
    def _grams(self) -> Floats:
        (n, p), step = self._whole.x.shape, self._step
        grams = np.zeros((n // step + 1, p, p))
        for k in range(1, len(grams)):
            rows = self._whole.x[(k - 1) * step : k * step]
            grams[k] = grams[k - 1] + rows.T @ rows
        return grams

    def _gram(self, t: int) -> Floats:
        block, more = divmod(t, self._step)
        rows = self._whole.x[t - more : t]
        return np.asarray(self._grams[block] + rows.T @ rows if more else self._grams[block])

    def _run(self, start: int, stop: int, resolved: float) -> _Run | None:
        """Return None for a run that is short, or in which rounding may be much of some quantity."""
        whole, unit = self._whole, self._whole.intercept
        x, response = whole.x[start:stop], whole.residual[start:stop]
        if len(x) < _ROWS_A_COLUMN * x.shape[1]:
            return None
        opening, closing = self._gram(start), self._gram(stop)
        gram, floor = closing - opening, resolved * closing.diagonal()
        if (factor := _factor(gram, floor)) is None:
            return None
        # The whole series' residual has the same sketch as the response, on any run of rows.
        residual = response - x @ linalg.lapack.dpotrs(factor, response @ x)[0]
        size = max(float(response @ response), self._mean_square * len(x))
        if not (squares := float(residual @ residual)) > resolved * size:
            return None
        if not whole.known:
            residual *= math.sqrt((len(x) - len(gram)) / squares)
        means = np.zeros(len(gram))
        if unit is not None:
            means = gram[unit] / len(x)
            means[unit] = 0.0
        return _Run(x, residual, opening, closing, means, int(unit or 0), floor)

    def scores(self, start: int, stop: int, at: int) -> Floats | None:
        """Return the run's Q over its noise level at the one row `at`; None if that needs its sketch."""
        if (run := self._run(start, stop, _REPORTED)) is None:
            return None
        gram = self._gram(at)
        return None if (weights := run.weights(gram, gram)) is None else run.sums(at - start) * weights

    def is_quiet(self, start: int, stop: int, splits: range, cutoff: float, threshold: float) -> bool:
        """Say whether H is surely under `threshold` at all `splits`, which count from `start`."""
        if (run := self._run(start, stop, _RESOLVED)) is None:
            return False
        done, width, limit = splits.start - 1, _WIDEST, (SAFE_SHARE * threshold) ** 2
        sums, before = run.sums(done), self._gram(start + done)
        while done < splits[-1]:
            end = _beyond(done, stop - start, width)
            at_block = end - (start + end) % self._step
            end = min(at_block if 2 * at_block > done + end else end, splits[-1])
            upto, trial, rows = self._gram(start + end), sums.copy(), slice(done, end)
            if (weights := run.weights(before, upto)) is None:
                return False
            if _stays_under(run.x[rows], run.residual[rows], run.means, weights, float(cutoff), limit, trial):
                done, sums, before, width = end, trial, upto, min(1.3 * width, _WIDEST)
            elif (width := width / 2) < _NARROWEST:
                return False
        return True


def _first_hopeful(x: Floats, sums: Floats, gram: Floats, first: int, last: int, needed: float) -> int:
    floor, before = _RESOLVED * gram.diagonal(), x[:first].T @ x[:first]
    while (end := _beyond(first, len(x), _GAIN_WIDTH)) <= last:
        rows = np.ascontiguousarray(x[first:end])
        upto, gains = before + rows.T @ rows, np.zeros(end - first)
        for side in (before, gram - upto):
            if (factor := _factor(side, floor)) is None:
                return first
            whitened = sums[first - 1 : end - 1] @ linalg.lapack.dtrtri(factor)[0]
            gains += np.einsum("ij,ij->i", whitened, whitened)
        if not gains.max() < SAFE_SHARE * needed:
            break
        first, before = end, upto
    return first


def hopeful_splits(sketch: Sketch, sums: Floats, splits: range, needed: float) -> range:
    """Return `splits` less those at each end where not even least squares on W_t can gain `needed`.

    That gain is sᵀ(A⁻¹ + B⁻¹)s, for s = W_tᵀZ, which `sums` has in row t − 1.
    """
    x, n = sketch.x, sketch.n
    if needed <= 0 or n < _ROWS_A_COLUMN * x.shape[1]:
        return splits
    gram = x.T @ x
    first = _first_hopeful(x, sums, gram, splits.start, splits[-1], needed)
    last = n - _first_hopeful(x[::-1], sums[-2::-1], gram, n - splits[-1], n - first, needed)
    return range(first, last + 1)
