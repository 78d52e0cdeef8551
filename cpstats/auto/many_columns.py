"""One p-value from the z-scores of many correlated columns, with power whether few or all of them move."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Floats, Ints
from cpstats.stats.tails import chi2_height, log_chi2_tail, log_choose, log_quadratic_tail

_SUBSET_SIZES = np.array([1, 2, 4, 8, 16])
_MOST_MOVERS = 64
# The scale mixture's components: noise alone, then five variances of a jump in geometric steps.
_GRID_POWERS = np.arange(-1, 5) / 4
_CHANGES_AT_ONCE = 200


@dataclass(frozen=True)
class Correlation:
    """A sample of the noise with unit columns, and unbiased tr R² and tr R³ of their correlation matrix R."""

    sample: Floats
    second: float
    _gram: Floats | None = None

    @classmethod
    def of(cls, sample: Floats) -> "Correlation":
        m, q = sample.shape
        if q == 1:
            return cls(sample, 1.0)
        if m < 4:
            return cls(np.ones((4, q)), float(q) ** 2)
        # Single precision rounds far below the sampling error, and is twice as quick.
        rows = sample.astype(np.float32)
        gram = rows @ rows.T
        gram.flat[:: m + 1] = 0.0
        return cls(sample, min(max(float(np.vdot(gram, gram)) / (m * (m - 1)), q), q**2), gram)

    @cached_property
    def third(self) -> float:
        (m, q), gram = self.sample.shape, self._gram
        third = np.inf if gram is None else float(np.vdot(gram @ gram.T, gram)) / (m * (m - 1) * (m - 2))
        return float(min(max(third, self.second**2 / q), self.second**1.5))

    @property
    def effective(self) -> float:
        """The number of independent columns that would be as informative."""
        return float(self.sample.shape[1] ** 2 / self.second)

    def nested_log_p(self, squares: Floats, columns: Ints) -> Floats:
        """Return changes × k: the log p-value of the sum of `squares` over each row's first k `columns`."""
        sums = np.empty((4, *columns.shape))
        _nested_sums(self._by_column, squares, columns, sums)
        return log_quadratic_tail(sums[0], sums[1], sums[2], sums[3])

    @cached_property
    def _by_column(self) -> Floats:
        return np.ascontiguousarray(self.sample.T, float)


@vector_kernel
def _nested_sums(sample: Floats, squares: Floats, columns: Ints, out: Floats) -> None:
    """Write, for each row's first k `columns`: the sum of `squares`, k, tr R², and a bound on tr R³."""
    m = sample.shape[1]
    for row in range(len(columns)):
        total = excess = 0.0
        for k in range(columns.shape[1]):
            total += squares[row, columns[row, k]]
            for i in range(k):
                one, other, product = sample[columns[row, k]], sample[columns[row, i]], 0.0
                for t in range(m):
                    product += one[t] * other[t]
                excess += (product * product / m - 1) / (m - 1)
            size = k + 1.0
            pairs = min(max(2 * excess, 0.0), size * k)
            second = size + pairs
            out[0, row, k], out[1, row, k], out[2, row, k] = total, size, second
            out[3, row, k] = min(size + pairs * (3 + math.sqrt(pairs)), second * math.sqrt(second))


def _largest(values: Floats, count: int) -> Ints:
    rows, columns = np.arange(len(values))[:, None], (-values).argpartition(count - 1)[:, :count]
    return np.asarray(columns[rows, (-values[rows, columns]).argsort()])


def combined_log_p(squares: Floats, elsewhere: Floats, correlation: Correlation) -> tuple[Floats, Floats]:
    """Return each change's log p-value from its squared z-scores, and the height of its scan.

    The views share the level equally: all columns; the k largest, paying for every subset of that size; and,
    if there are any, the columns with evidence `elsewhere`, at other changes, which are chosen for free.
    """
    count, q = squares.shape
    if q == 1:
        return log_chi2_tail(squares[:, 0], 1), squares[:, 0]
    if count > _CHANGES_AT_ONCE:
        halves = (slice(count // 2), slice(count // 2, None))
        log_ps, heights = zip(
            *(combined_log_p(squares[h], elsewhere[h], correlation) for h in halves), strict=True
        )
        return np.concatenate(log_ps), np.concatenate(heights)
    sizes, prices = _subsets(q)
    rows, movers = np.arange(count), np.minimum((elsewhere > 0).sum(axis=1), _MOST_MOVERS)
    own, ranks = np.zeros((count, len(prices))), np.empty((count, len(prices)))
    ranks[:, 0], ranks[:, 1], ranks[:, 2:] = correlation.effective, np.maximum(movers, 1), sizes
    own[:, 0] = log_quadratic_tail(squares.sum(axis=1), q, correlation.second, correlation.third)
    if most := movers.max(initial=0):
        own[:, 1] = correlation.nested_log_p(squares, _largest(elsewhere, most))[rows, movers - 1] * (
            movers > 0
        )
    own[:, 2:] = correlation.nested_log_p(squares, _largest(squares, sizes[-1]))[:, sizes - 1]
    best = (own + prices).argmin(axis=1)
    log_p = own[rows, best]
    return log_p + prices[best] + np.log(2 + (movers > 0)), chi2_height(log_p, ranks[rows, best])


@lru_cache(maxsize=16)
def _subsets(q: int) -> tuple[Ints, Floats]:
    """Return the sizes of the subsets that are tried, and the log price of each view."""
    sizes = _SUBSET_SIZES[q / 2 >= _SUBSET_SIZES]
    return sizes, np.append([0.0, 0.0], log_choose(q, sizes) + np.log(len(sizes)))


def shrinkage(squares: Floats) -> Floats:
    """Return the share of each jump that is signal, under a scale mixture of normals fitted to them all."""
    if len(squares) == 0:
        return squares
    variances = 1 + 4 * (max(squares.max(), 8.0) / 4) ** _GRID_POWERS
    variances[0] = 1.0
    # Each density is taken over the widest one's, which bounds it.
    density = np.exp(np.multiply.outer((1 / variances[-1] - 1 / variances) / 2, squares))
    density /= np.sqrt(variances)[:, None]
    shares = np.empty(len(squares))
    _fit_mixture(density, variances, np.ones(len(variances)), shares)
    return shares


@vector_kernel
def _fit_mixture(density: Floats, variances: Floats, prior: Floats, out: Floats) -> None:
    """Take 30 steps of EM on the `prior` of the rows of `density`, and write the shares of signal."""
    count, q = density.shape
    for step in range(31):
        for j in range(q):
            out[j] = 0.0
        for k in range(count):
            for j in range(q):
                out[j] += prior[k] * density[k, j]
        for j in range(q):
            out[j] = 1 / out[j]
        for k in range(count if step < 30 else 0):
            total = 0.0
            for j in range(q):
                total += out[j] * density[k, j]
            prior[k] *= total / q
    for j in range(q):
        total = 0.0
        for k in range(count):
            total += prior[k] * (1 - 1 / variances[k]) * density[k, j]
        out[j] *= total
