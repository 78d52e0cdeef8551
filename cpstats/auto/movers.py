"""Which columns or entries moved at each change, at a false discovery rate of 5%."""

from itertools import pairwise

import numpy as np
from scipy import special

from cpstats.auto import constants
from cpstats.auto.cleaning import cleaned
from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.features import midranks, shape_features
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats.multiple import adjusted


def discoveries(pvalues: Floats) -> Bools:
    """Apply Benjamini and Hochberg's rule to each row. Where no term stands out, all count."""
    found = np.array([adjusted(row) <= constants.LEVEL for row in pvalues]).reshape(pvalues.shape)
    return np.asarray(found | ~found.any(axis=1, keepdims=True))


def _squares(y: Floats, bounds: Ints, independent: bool) -> Floats:
    return ColumnsEvidence(y, 1, independent).squares(bounds)


def moved_means(y: Floats, bounds: Ints, independent: bool) -> Bools:
    if y.shape[1] == 1:
        return np.ones((len(bounds) - 2, 1), dtype=bool)
    clean = cleaned(y, min(constants.SHORTEST_RUN, int(np.diff(bounds).min())))
    return discoveries(special.chdtrc(1, _squares(clean, bounds, independent)))


def moved_distributions(y: Floats, bounds: Ints, independent: bool) -> Bools:
    shapes = [shape_features(column, 4) for column in midranks(y).T]
    widths = np.array([shape.shape[1] for shape in shapes])
    sums = np.add.reduceat(
        _squares(np.hstack(shapes), bounds, independent), np.cumsum(widths) - widths, axis=1
    )
    return discoveries(special.chdtrc(widths, sums))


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
    return discoveries(special.chdtrc(1, np.diff(means, axis=0) ** 2 / variance))
