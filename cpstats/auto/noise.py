"""The noise around a piecewise constant mean, and from it the z-score of each jump in each column."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats.tails import squared_normal_score

_BLOCK = 12
_MOST_CONTRASTS = 400
_FEWEST_DF = 4.0
# An AR coefficient's estimate is skewed towards too little memory, beyond what its variance says.
_ERROR_MARGIN = 1.4


@vector_kernel
def _moments(y: Floats, bounds: Ints, means: Floats, squares: Floats, lagged: Floats, blocks: Floats) -> None:
    """Fill each segment's mean and sum of squares; add up lag-one products and the blocks' energies."""
    q = y.shape[1]
    block = np.zeros(q)
    for k in range(len(bounds) - 1):
        start, stop, mean, square = bounds[k], bounds[k + 1], means[k], squares[k]
        for i in range(start, stop):
            for j in range(q):
                mean[j] += y[i, j] - y[start, j]
        for j in range(q):
            mean[j] = y[start, j] + mean[j] / (stop - start)
        for i in range(start, stop):
            row, before, inside = y[i], y[max(i - 1, start)], 1.0 if i > start else 0.0
            for j in range(q):
                resid = row[j] - mean[j]
                square[j] += resid * resid
                block[j] += resid * resid
                lagged[j] += inside * resid * (before[j] - mean[j])
            if (i + 1) % _BLOCK == 0:
                for j in range(q):
                    blocks[0, j] += block[j]
                    blocks[1, j] += block[j] * block[j]
                    block[j] = 0.0


def sum_variance(size: Floats, phi: Floats) -> Floats:
    """Return the variance of a sum of `size` rows of an AR(1) series of unit variance."""
    return np.asarray(size + 2 * phi * (size - (1 - phi**size) / (1 - phi)) / (1 - phi))


def haar_contrasts(prefix: Floats, bounds: Ints, width: int, step: int) -> Floats:
    """Return differences of the sums of adjacent blocks of `width` rows that lie within one segment."""
    starts = np.arange(0, bounds[-1] - 2 * width + 1, step)
    starts = starts[starts + 2 * width <= bounds[np.searchsorted(bounds, starts, side="right")]]
    return np.asarray(2 * prefix[starts + width] - prefix[starts] - prefix[starts + 2 * width])


@dataclass(frozen=True)
class Noise:
    """Each column's noise, estimated from the residuals of one segmentation.

    Attributes
    ----------
    means, squares, dfs : segments × columns; `squares` / `dfs` estimates a segment's variance.
    variance, phi : the marginal variance and the AR(1) coefficient.
    phi_error : the sampling variance of `phi`.
    steadiness : how many rows' worth of weight the overall variance gets in a segment's own.
    noisy : which columns have more noise than rounding.
    free : the number of independent columns that would be as informative.
    widths, excess, excess_df : at each block width, the factor by which contrasts vary more than the
        AR(1) model predicts (1 unless that is significant), and its degrees of freedom.
    """

    sizes: Floats
    means: Floats
    squares: Floats
    dfs: Floats
    variance: Floats
    phi: Floats
    phi_error: Floats
    steadiness: Floats
    free: float
    noisy: Bools
    widths: Floats
    excess: Floats
    excess_df: Floats

    @property
    def inflation(self) -> Floats:
        """Each column's long-run variance over its marginal variance."""
        return np.asarray((1 + self.phi) / (1 - self.phi) * self.excess[-1])

    def merged(self, starts: Ints) -> "Noise":
        """Return the same noise for longer segments, each beginning at one of these segments."""
        sizes, sums, squares, dfs = (
            np.add.reduceat(v, starts) for v in (self.sizes, self.sizes * self.means, self.squares, self.dfs)
        )
        return replace(self, sizes=sizes, means=sums / sizes, squares=squares, dfs=dfs)

    def _side_variances(self) -> tuple[Floats, Floats]:
        """Return the variances before and after each change: each side's own, shrunk to that of both."""
        squares, dfs, prior = self.squares, self.dfs, self.steadiness
        both = (squares[:-1] + squares[1:] + prior * self.variance) / (dfs[:-1] + dfs[1:] + prior)
        sides, typical = [], float(np.sort(prior)[len(prior) // 2])
        for side in (slice(-1), slice(1, None)):
            # Many columns reveal a volatility that they share, even in a few rows.
            weight = (self.free - 1) * dfs[side].mean(axis=1, keepdims=True)
            ratio = (
                (squares[side] / both)[:, self.noisy].sum(axis=1, keepdims=True)
                / max(self.noisy.sum(), 1)
                * (self.free - 1)
            )
            shared = (ratio + typical) / (weight + typical)
            sides.append((squares[side] + prior * shared * both) / (dfs[side] + prior))
        return sides[0], sides[1]

    def scores(self) -> Floats:
        """Return changes × columns: each jump as a signed standard normal score."""
        left, right = self.sizes[:-1], self.sizes[1:]
        total_df = self.dfs.sum(axis=0)
        before, after = self._side_variances()
        own_df = np.minimum(self.sizes - 1 + self.steadiness, max(self.sizes.sum() - len(self.sizes), 0.5))
        first, second, cross = _contrast_parts(left, right, self.phi)
        unit = first + second + cross
        # Welch's variance guards against a noisy short side, and the pooled one against a quiet one.
        a, b = before * first, after * second
        pooled = (left * before + right * after) / (left + right)
        variance = unit * np.maximum((a + b) / (first + second), pooled)
        scale = np.searchsorted(self.widths, 2 * np.minimum(left, right), side="right") - 1
        slope = np.minimum(2 / (1 - self.phi**2), np.minimum(left, right))
        inverse_df = np.maximum(
            (a**2 / own_df[:-1] + b**2 / own_df[1:]) / (a + b) ** 2, 1 / total_df.clip(min=0.5)
        )
        inverse_df = inverse_df + self.phi_error * slope**2 / 2 + 1 / self.excess_df[scale]
        df = np.maximum(1 / inverse_df, np.minimum(_FEWEST_DF, self.sizes.sum() - len(self.sizes)))
        jumps = np.diff(self.means, axis=0)
        return np.copysign(
            np.sqrt(squared_normal_score(jumps**2 / (variance * self.excess[scale]), df)), jumps
        )


def _contrast_parts(left: Floats, right: Floats, phi: Floats) -> tuple[Floats, Floats, Floats]:
    cross = -2 * phi * (1 - phi**left) * (1 - phi**right) / (1 - phi) ** 2
    return sum_variance(left, phi) / left**2, sum_variance(right, phi) / right**2, cross / (left * right)


def _autocorrelation(rho: Floats, n: int, segments: int) -> tuple[Floats, Floats]:
    """Return AR(1) coefficients and their sampling variances, from the residuals' lag-one correlations."""
    q = len(rho)
    # Each fitted mean lowers the correlation, and a change that was placed to fit the noise more so.
    lost = (segments + (segments - 1) / q) / n
    damping = max(1 - 2 * lost - 2 / n, 0.65)
    phi = (rho + lost) / damping
    error = np.maximum(1 - np.clip(phi, 0, 1) ** 2, 4 / n) / n / damping
    if q > 1:
        # Columns borrow strength from one another, except any that is plainly unlike the rest.
        between = max(phi.var(ddof=1) - error.mean(), 0.0) + error.mean() * np.sqrt(2 / (q - 1))
        weight = np.where(np.abs(phi - phi.mean()) > 3.5 * np.sqrt(error), 1.0, between / (between + error))
        phi, error = phi.mean() + weight * (phi - phi.mean()), error * (weight + (1 - weight) / q)
    # A negative coefficient counts as zero, so an error that would only make it so does not matter.
    return np.clip(phi, 0.0, 1 - 1 / (n + 1)), _ERROR_MARGIN * error * special.ndtr(phi / np.sqrt(error)) ** 2


def _steadiness(blocks: Floats, count: int, phi: Floats) -> Floats:
    """Return prior degrees of freedom: many if the blocks' variances differ only as chance allows."""
    if count < 3:
        return np.full(len(phi), 10.0)
    chance = np.minimum(2 / _BLOCK * (1 + phi**2) / (1 - phi**2), 1.0)
    seen = np.divide(count * blocks[1], blocks[0] ** 2, out=1 + chance, where=blocks[0] ** 2 > 0)
    extra, error = seen / (1 + chance) - 1, chance * np.sqrt(3 / count)
    return np.asarray(
        2 / (np.maximum(extra - 2 * error, max(extra.mean(), 0.0)) + error.mean() / np.sqrt(len(phi)))
    )


@vector_kernel
def _contrast_squares(prefix: Floats, bounds: Ints, widths: Ints, steps: Ints, out: Floats) -> Ints:
    """Sum the squared `haar_contrasts` of each width and column, and return how many each width has."""
    counts = np.zeros(len(widths), np.int64)
    for w in range(len(widths)):
        width, k = widths[w], 1
        for start in range(0, bounds[-1] - 2 * width + 1, steps[w]):
            while bounds[k] <= start:
                k += 1
            if start + 2 * width <= bounds[k]:
                counts[w] += 1
                for j in range(prefix.shape[1]):
                    out[w, j] += (
                        2 * prefix[start + width, j] - prefix[start, j] - prefix[start + 2 * width, j]
                    ) ** 2
    return counts


def _excess(prefix: Floats, bounds: Ints, variance: Floats, phi: Floats, free: float) -> Floats:
    """Return rows of (width, factor, df) for memory that outlasts the AR(1) model."""
    n, rows = int(bounds[-1]), [(0.0, 1.0, np.inf)]
    widths = 2 ** np.arange(2, (n // 16).bit_length())
    steps, squares = np.maximum(widths // 2, n // _MOST_CONTRASTS), np.zeros((len(widths), len(phi)))
    counts = _contrast_squares(prefix, bounds, widths, steps, squares)
    sums = sum_variance(np.append(widths, 2 * widths[-1:])[:, None].astype(float), phi)
    totals = (squares / (variance * (4 * sums[:-1] - sums[1:]))).mean(axis=1)
    for width, step, count, total in zip(*(v.tolist() for v in (widths, steps, counts, totals)), strict=True):
        df = count * min(1.0, step / width * 1.1)
        if df < 6:
            break
        # The cube root of a χ² is nearly normal.
        factor = total / count
        raised = factor ** (1 / 3) > 1 + 2.2 * (2 / (9 * df * free)) ** 0.5 and factor > rows[-1][1]
        rows.append((width, factor, df * free) if raised else (width, *rows[-1][1:]))
    return np.array(rows)


def estimate_noise(
    y: Floats, prefix: Floats, bounds: Ints, floor: Floats, free: float, independent: bool
) -> Noise:
    """Estimate the noise of standardised columns, of which about `free` are independent.

    `prefix` holds their running sums, and `floor` the variance of their rounding errors.
    """
    (n, q), count = y.shape, len(bounds) - 1
    means, squares, lagged, blocks = np.zeros((count, q)), np.zeros((count, q)), np.zeros(q), np.zeros((2, q))
    _moments(y, bounds, means, squares, lagged, blocks)
    sizes, total = np.diff(bounds).astype(float)[:, None], squares.sum(axis=0)
    noisy = total > n * floor
    phi, phi_error = np.zeros(q), np.zeros(q)
    if not independent and noisy.any():
        phi[noisy], phi_error[noisy] = _autocorrelation(lagged[noisy] / total[noisy], n, count)
    dfs = np.maximum(sizes - sum_variance(sizes, phi) / sizes, 0.0)
    variance = np.maximum(total / dfs.sum(axis=0).clip(min=1e-3), floor)
    excess = np.array([(0.0, 1.0, np.inf)]) if independent else _excess(prefix, bounds, variance, phi, free)
    steadiness = _steadiness(blocks * noisy, n // _BLOCK, phi)
    return Noise(sizes, means, squares, dfs, variance, phi, phi_error, steadiness, free, noisy, *excess.T)
