"""For each kind of model, the evidence that suits it. Most are changes in the mean of some features."""

import numpy as np
from numpy.polynomial import legendre

from cpstats._problem import Problem
from cpstats._typing import Floats, Ints
from cpstats.inference.cleaning import autocorrelation, default_min_size, factors_apart, standardised
from cpstats.inference.density_evidence import DensityEvidence
from cpstats.inference.evidence import Evidence
from cpstats.inference.level_evidence import LevelEvidence
from cpstats.inference.regression_evidence import RegressionEvidence
from cpstats.inference.season import seasonal_part

# Beyond this many columns, pairs are formed among the leading principal components only.
MOST_PAIRED = 64
_MOST_CELLS = 2e8


def varying(y: Floats) -> Floats:
    """Return the columns that are not constant; one column of zeros if none is."""
    moves = (y[0] != y[-1]) | (y[0] != y[len(y) // 2])
    for j in np.flatnonzero(~moves):
        moves[j] = (y[:, j] != y[0, j]).any()
    return y if moves.all() else y[:, moves] if moves.any() else np.zeros((len(y), 1))


def shortest_segment(problem: Problem) -> int:
    """Return the default `min_size`: log n for a mean, and more where more is estimated.

    It is lower where the data are free of noise and hold a shorter run.
    """
    size, y = default_min_size(problem.n), problem.y
    if problem.kind in ("covariance", "distribution"):
        size = max(size, min(2 * size, problem.n // 8))
    if problem.kind == "regression":
        size = max(size, min(problem.design.shape[1] + 2, 2 * size + 2))
    if problem.kind in ("mean", "distribution") and problem.n > 1 and (y[0] == y[1]).all():
        runs = np.diff(np.flatnonzero(np.concatenate([[True], (y[1:] != y[:-1]).any(axis=1), [True]])))
        if runs.min() >= 2 and len(runs) <= problem.n / 3:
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


def _features(problem: Problem, min_size: int, period: float | None) -> Floats:
    y = varying(problem.y)
    if problem.kind == "mean":
        return factors_apart(standardised(y if period is None else y - seasonal_part(y, period), min_size))
    if problem.kind == "covariance":
        z = _whitened(y)
        # Roots of squares and products keep most of their information, and have light tails.
        return factors_apart(standardised(varying(np.hstack([np.abs(z), _pair_products(z)])), min_size))
    ranks = midranks(y)
    degree = max(2, min(int(np.log(problem.n)), 6 if y.shape[1] <= 3 else 4 if y.shape[1] <= 30 else 2))
    shapes = [shape_features(column, degree) for column in ranks.T]
    return standardised(varying(np.hstack([*shapes, _pair_products(ranks)])), None)


def evidence_for(
    problem: Problem, min_size: int, independent: bool = False, period: float | None = None
) -> Evidence:
    """Return the evidence about `problem`. Runs shorter than `min_size`, up to log n rows, are spikes."""
    if problem.kind == "regression":
        return RegressionEvidence(problem, independent)
    features = _features(problem, min(min_size, default_min_size(problem.n)), period)
    if problem.kind == "mean":
        return LevelEvidence(features, independent)
    phi = 0.0 if independent else min(max(autocorrelation(problem.y[:5000])[0], 0.0), 0.95)
    clumping = 2 * phi / (1 - phi)
    if problem.kind == "distribution" and problem.y.shape[1] == 1:
        return DensityEvidence(features, independent, clumping, midranks(problem.y)[:, 0])
    subject = "squares and products" if problem.kind == "covariance" else "ranks"
    return LevelEvidence(features, independent, clumping, subject)


def with_ends(changepoints: Ints, n: int) -> Ints:
    return np.concatenate([[0], changepoints, [n]]).astype(np.int64)
