"""Generalised least squares with dense matrices, written from docs/p-values.md."""

from itertools import pairwise

import numpy as np


def covariance(times, phi=0.0, white=0.0, walk=0.0, spline=0.0):
    s, t = np.minimum.outer(times, times) - times[0], np.maximum.outer(times, times) - times[0]
    return phi ** (t - s) / (1 - phi**2) + white * (s == t) + walk * s + spline * s**2 * (3 * t - s) / 6


def projection(sigma, x):
    inverse = np.linalg.inv(sigma)
    return inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)


def restricted(y, x, bounds, times=None, **noise):
    """Return the restricted deviance, σ² and the degrees of freedom."""
    times = np.arange(len(y), dtype=float) if times is None else times
    squares, logs, df = 0.0, 0.0, len(y) - x.shape[1] * (len(bounds) - 1)
    for a, b in pairwise(bounds):
        sigma = covariance(times[a:b], **noise)
        squares += y[a:b] @ projection(sigma, x[a:b]) @ y[a:b]
        logs += np.linalg.slogdet(sigma)[1] + np.linalg.slogdet(x[a:b].T @ np.linalg.solve(sigma, x[a:b]))[1]
    return df * np.log(squares / df) + logs, squares / df, df
