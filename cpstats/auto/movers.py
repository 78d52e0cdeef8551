"""Which columns or entries moved at each change, at a false discovery rate of 5%."""

from itertools import pairwise

import numpy as np
from scipy import special

from cpstats.auto.cleaning import default_min_size, standardised
from cpstats.auto.features import midranks, shape_features
from cpstats.auto.level_evidence import LevelEvidence
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats.multiple import adjusted

_RATE = 0.05


def _discoveries(pvalues: Floats) -> Bools:
    """Apply Benjamini and Hochberg's rule to each row. Where no term stands out, all count."""
    found = np.array([adjusted(row) <= _RATE for row in pvalues]).reshape(pvalues.shape)
    return np.asarray(found | ~found.any(axis=1, keepdims=True))


def _squares(y: Floats, bounds: Ints, independent: bool) -> Floats:
    return LevelEvidence(y, independent).fit(bounds).squares


def moved_means(y: Floats, bounds: Ints, independent: bool) -> Bools:
    if y.shape[1] == 1:
        return np.ones((len(bounds) - 2, 1), dtype=bool)
    clean = standardised(y, min(default_min_size(len(y)), int(np.diff(bounds).min())))
    return _discoveries(special.chdtrc(1, _squares(clean, bounds, independent)))


def moved_distributions(y: Floats, bounds: Ints, independent: bool) -> Bools:
    shapes = [shape_features(column, 4) for column in midranks(y).T]
    widths = np.array([shape.shape[1] for shape in shapes])
    sums = np.add.reduceat(
        _squares(np.hstack(shapes), bounds, independent), np.cumsum(widths) - widths, axis=1
    )
    return _discoveries(special.chdtrc(widths, sums))


def moved_covariances(centred: Floats, bounds: Ints, entries: tuple[Ints, Ints]) -> Bools:
    """Compare each entry's products on the two sides by Welch's test."""
    z = centred / np.abs(centred).max(axis=0).clip(min=np.finfo(float).tiny)
    means, errors = [], []
    for start, stop in pairwise(bounds):
        part, size = z[start:stop], stop - start
        means.append((part.T @ part)[entries] / size)
        errors.append(
            (((part**2).T @ part**2)[entries] / size - means[-1] ** 2).clip(min=0) / max(size - 1, 1)
        )
    variance = np.array(errors[:-1]) + np.array(errors[1:]) + np.finfo(float).tiny
    return _discoveries(special.chdtrc(1, np.diff(means, axis=0) ** 2 / variance))
