"""One p-value from the z-scores of many correlated columns, with power whether few or all of them move."""

from dataclasses import dataclass

import numpy as np

from cpstats.core.typing import Floats, Ints
from cpstats.stats.tails import chi2_height, log_chi2_tail, log_choose, log_quadratic_tail

_SUBSET_SIZES = np.array([1, 2, 4, 8, 16])
_MOST_MOVERS = 64
_CHANGES_AT_ONCE = 200


@dataclass(frozen=True)
class Correlation:
    """A sample of the noise with unit columns, and unbiased tr R² and tr R³ of their correlation matrix R."""

    sample: Floats
    second: float
    third: float

    @classmethod
    def of(cls, sample: Floats) -> "Correlation":
        m, q = sample.shape
        if q == 1:
            return cls(sample, 1.0, 1.0)
        if m < 4:
            return cls(np.ones((4, q)), float(q) ** 2, float(q) ** 3)
        gram = sample @ sample.T
        np.fill_diagonal(gram, 0.0)
        second = min(max(float((gram**2).sum()) / (m * (m - 1)), q), q**2)
        third = float((gram @ gram * gram).sum()) / (m * (m - 1) * (m - 2))
        return cls(sample, second, min(max(third, second**2 / q), second**1.5))

    @property
    def free(self) -> float:
        """The number of independent columns that would be as informative."""
        return float(self.sample.shape[1] ** 2 / self.second)

    def nested_log_p(self, squares: Floats, columns: Ints) -> Floats:
        """Return changes × k: the log p-value of the sum of `squares` over each row's first k `columns`."""
        m, size = len(self.sample), np.arange(1, columns.shape[1] + 1)
        chosen = self.sample.T[columns]
        correlations = chosen @ chosen.transpose(0, 2, 1) / m
        pairs = 2 * np.tril(correlations**2 - 1 / m, -1).sum(axis=2).cumsum(axis=1) * m / (m - 1)
        pairs = np.clip(pairs, 0.0, size * (size - 1))
        second = size + pairs
        third = np.minimum(size + 3 * pairs + pairs**1.5, second**1.5)
        return log_quadratic_tail(
            np.take_along_axis(squares, columns, axis=1).cumsum(axis=1), size, second, third
        )


def _largest(values: Floats, count: int) -> Ints:
    columns = np.argpartition(-values, count - 1, axis=1)[:, :count]
    return np.take_along_axis(
        columns, np.argsort(-np.take_along_axis(values, columns, axis=1), axis=1), axis=1
    )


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
    dense = log_quadratic_tail(
        squares.sum(axis=1), q, np.array(correlation.second), np.array(correlation.third)
    )
    sizes = _SUBSET_SIZES[q / 2 >= _SUBSET_SIZES]
    nested = correlation.nested_log_p(squares, _largest(squares, sizes[-1]))[:, sizes - 1]
    movers = np.minimum((elsewhere > 0).sum(axis=1), _MOST_MOVERS)
    known = np.zeros(count)
    if movers.any():
        known = correlation.nested_log_p(squares, _largest(elsewhere, movers.max()))[
            np.arange(count), movers - 1
        ]
    own = np.column_stack([dense, np.where(movers > 0, known, 0.0), nested])
    paid = own + np.append([0.0, 0.0], log_choose(q, sizes) + np.log(len(sizes)))
    best, rows = paid.argmin(axis=1), np.arange(count)
    ranks = np.column_stack(
        [np.full(count, correlation.free), movers.clip(min=1), np.tile(sizes, (count, 1))]
    )
    return paid[rows, best] + np.log(2 + (movers > 0)), chi2_height(own[rows, best], ranks[rows, best])


def shrinkage(squares: Floats) -> Floats:
    """Return the share of each jump that is signal, under a scale mixture of normals fitted to them all."""
    if len(squares) == 0:
        return squares
    variances = np.concatenate([[1.0], 1 + np.geomspace(4, max(squares.max(), 8.0), 5)])
    exponent = -squares[:, None] / (2 * variances) - np.log(variances) / 2
    density = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    prior = np.full(len(variances), 1 / len(variances))
    for _ in range(30):
        prior = prior * ((1 / (density @ prior)) @ density) / len(squares)
    return np.asarray((density @ (prior * (1 - 1 / variances))) / (density @ prior))
