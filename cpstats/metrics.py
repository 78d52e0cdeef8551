"""Distances between two segmentations. A change point is the number of rows before the change."""

import numpy as np
from numpy.typing import ArrayLike

from cpstats.core.options import PositiveInt, check_value
from cpstats.core.typing import Floats, Ints

__all__ = ["adjusted_rand", "hausdorff"]


def _points(values: ArrayLike, name: str, nobs: int | None) -> Ints:
    points = np.atleast_1d(np.asarray(values, dtype=float))
    if points.ndim != 1 or not (np.isfinite(points) & (points == np.round(points))).all():
        raise ValueError(f"{name} must be a list of whole numbers.")
    if (points <= 0).any() or (nobs is not None and (points >= nobs).any()):
        raise ValueError(f"{name} must hold change points, from 1 to nobs - 1, without the ends of the data.")
    return np.unique(points.astype(np.int64))


def _farthest(points: Ints, others: Ints) -> int:
    above = np.searchsorted(others, points).clip(max=len(others) - 1)
    below = (above - 1).clip(min=0)
    return int(np.minimum(abs(points - others[above]), abs(points - others[below])).max())


def hausdorff(found: ArrayLike, truth: ArrayLike, nobs: int | None = None) -> float:
    """Return the greatest distance from a point of either set to the nearest point of the other.

    Parameters
    ----------
    found, truth : array_like of int
        Change points.
    nobs : int, optional
        The number of rows: the distance when just one set is empty. Without it that is infinite.

    Examples
    --------
    >>> import cpstats as cps
    >>> cps.metrics.hausdorff([98, 205], [100, 200])
    5.0
    """
    nobs = check_value("nobs", nobs, PositiveInt | None)
    first, second = _points(found, "found", nobs), _points(truth, "truth", nobs)
    if len(first) == 0 or len(second) == 0:
        return 0.0 if len(first) == len(second) else float(np.inf if nobs is None else nobs)
    return float(max(_farthest(first, second), _farthest(second, first)))


def _pairs_within(points: Ints, nobs: int) -> float:
    sizes: Floats = np.diff(points, prepend=0, append=nobs).astype(float)
    return float((sizes * (sizes - 1)).sum() / 2)


def adjusted_rand(found: ArrayLike, truth: ArrayLike, nobs: int) -> float:
    """Return the adjusted Rand index of two segmentations of `nobs` rows: 1 if equal, near 0 by chance.

    With A, B and C the numbers of pairs of rows that share a segment in `found`, in `truth` and in
    both, and E = A·B / (nobs choose 2), it is (C − E) / ((A + B) / 2 − E).

    Examples
    --------
    >>> import cpstats as cps
    >>> cps.metrics.adjusted_rand([50], [50], nobs=100)
    1.0
    >>> round(cps.metrics.adjusted_rand([40], [50], nobs=100), 2)
    0.64
    """
    nobs = check_value("nobs", nobs, PositiveInt)
    first, second = _points(found, "found", nobs), _points(truth, "truth", nobs)
    if np.array_equal(first, second):
        return 1.0
    a, b, both = (_pairs_within(points, nobs) for points in (first, second, np.union1d(first, second)))
    expected = a * b / (nobs * (nobs - 1) / 2)
    return (both - expected) / ((a + b) / 2 - expected)
