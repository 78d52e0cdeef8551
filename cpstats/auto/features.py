"""Features of the data whose means change when the model does."""

import numpy as np
from numpy.polynomial import legendre

from cpstats.auto import constants
from cpstats.auto.cleaning import cleaned, standardised
from cpstats.auto.factors import Unmixed, factors_apart
from cpstats.auto.plain import ar_coefficient
from cpstats.core.typing import Floats
from cpstats.stats.standardise import standardise, varying

# Beyond this many columns, pairs are formed among the leading principal components only.
MOST_PAIRED = 64
_MOST_CELLS = 2e8


def shortest_clean_run(y: Floats, size: int) -> int:
    """Return `size`, or less where the data are free of noise and hold a shorter run."""
    if len(y) > 1 and (y[0] == y[1]).all():
        runs = np.diff(np.flatnonzero(np.concatenate([[True], (y[1:] != y[:-1]).any(axis=1), [True]])))
        if runs.min() >= 2 and len(runs) <= len(y) / 3:
            return min(size, int(runs.min()))
    return size


def midranks(y: Floats) -> Floats:
    """Return each column's ranks, with ties averaged, spread over (−1, 1)."""
    out = np.empty(y.shape)
    for j in range(y.shape[1]):
        _, inverse, counts = np.unique(y[:, j], return_inverse=True, return_counts=True)
        out[:, j] = ((2 * np.cumsum(counts) - counts) / len(y) - 1)[inverse]
    return out


def shape_features(ranks: Floats, degree: int) -> Floats:
    """Return orthonormal polynomials of one column's ranks: location, spread, skewness and so on."""
    degree = min(degree, len(np.unique(ranks)) - 1)
    # High degrees soar at the extremes, where a few rows together would pass for a segment.
    curves = (legendre.legvander(ranks, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)).clip(-2, 2)
    basis = np.linalg.qr(curves)[0][:, 1:] * np.sqrt(len(ranks))
    return np.asarray(basis if degree else np.zeros((len(ranks), 1)))


def _pair_products(z: Floats) -> Floats:
    """Return the signed root of the product of each pair of columns, or of leading components."""
    n, p = z.shape
    most = min(MOST_PAIRED, int(np.sqrt(2 * _MOST_CELLS / n)))
    if p > most:
        sample = z[:: max(1, n // 1000)]
        z = z @ np.linalg.svd(sample, full_matrices=False)[2][: most // 2].T
    roots = np.copysign(np.sqrt(np.abs(z)), z)
    rows, columns = np.triu_indices(z.shape[1], 0 if p > most else 1)
    return np.asarray(roots[:, rows] * roots[:, columns])


def _whitened(y: Floats) -> Floats:
    """Return centred columns, symmetrically whitened as far as the rows allow."""
    z = y - y.mean(axis=0)
    z /= np.abs(z).mean(axis=0).clip(min=np.finfo(float).tiny)
    n, p = z.shape
    if p == 1 or n < 3 * p:
        return np.asarray(z)
    # Rows count by their direction alone, so that a few wild ones cannot set the axes.
    directions = z / np.linalg.norm(z, axis=1, keepdims=True).clip(min=1e-300)
    values, vectors = np.linalg.eigh(directions.T @ directions * p / n)
    return np.asarray(z @ (vectors / np.sqrt(values.clip(min=0) + p / n + 1e-6)) @ vectors.T)


def _one_step_errors(y: Floats) -> Floats:
    """Return the columns' errors under one AR(1) coefficient, if it earns its price.

    One coefficient for all only scales their covariance matrix. Without this a swing lasts several rows, and
    its squares pass for a loud segment.
    """
    z = standardise(y, centre=True)[0]
    phi = ar_coefficient(z)
    if phi <= 0 or len(y) * phi**2 <= constants.PARAMETER_PRICE:
        return y
    return np.vstack([z[:1] * np.sqrt(1 - phi**2), z[1:] - phi * z[:-1]])


def moment_features(y: Floats, min_size: int, independent: bool) -> Unmixed:
    """Return columns whose means change when the covariance matrix does."""
    z = _whitened(varying(y) if independent else _one_step_errors(varying(y)))
    # Roots of squares and products keep most of their information, and have light tails.
    return factors_apart(cleaned(varying(np.hstack([np.abs(z), _pair_products(z)])), min_size))


def rank_features(y: Floats) -> Floats:
    """Return columns whose means change when the distribution does."""
    ranks = midranks(y := varying(y))
    degree = max(2, min(int(np.log(len(y))), 6 if y.shape[1] <= 3 else 4 if y.shape[1] <= 30 else 2))
    shapes = [shape_features(column, degree) for column in ranks.T]
    return standardised(varying(np.hstack([*shapes, _pair_products(ranks)])))[0]
