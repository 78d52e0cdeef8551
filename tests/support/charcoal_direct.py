"""Gao and Wang's algorithms as printed, with the n × (n − p) sketch formed, and data to try them on."""

import numpy as np
from scipy import linalg, stats

from cpstats.core.problem import Problem
from cpstats.families.regression import REGRESSION


def dense_regression(rng, n, p, changes=(), jump=3.0, noise=1.0, moved=(1, 2)):
    """Return x and y, where no coefficient is zero and those in `moved` step up and down by `jump`."""
    x = rng.normal(size=(n, p))
    odd = np.searchsorted(changes, np.arange(n), side="right") % 2
    y = x @ rng.normal(scale=3, size=p) + odd * jump * x[:, list(moved)].sum(axis=1)
    return x, y + noise * rng.normal(size=n)


def regression(x, y, intercept=None):
    return Problem(REGRESSION, np.ascontiguousarray(y[:, None]), np.ascontiguousarray(x), intercept)


def sketches(x, y):
    """Return Z, and W_t for t = 1, ..., n − 1."""
    a = linalg.null_space(x.T)
    return a.T @ y, 2 * np.cumsum(a[:, :, None] * x[:, None, :], axis=0)[:-1]


def direct_scores(x, y, primed=False):
    z, w = sketches(x, y)
    t = np.arange(1, len(y))[:, None]
    norms = np.sqrt(t * (len(y) - t) / len(y)) if primed else np.linalg.norm(w, axis=1)
    return np.einsum("tmp,m->tp", w, z) / np.where(norms > 1e-7, norms, np.inf)


def soft(values, level):
    return np.sign(values) * np.maximum(np.abs(values) - level, 0)


def direct_location(x, y, variant="projection", sigma=None):
    q = direct_scores(x, y, variant == "primed")
    level = 0.5 * np.log(x.shape[1]) * (sigma or stats.median_abs_deviation(q, axis=None, scale="normal"))
    if variant == "soft":
        profile = np.linalg.norm(soft(q, level), axis=1)
    elif variant == "hard":
        profile = np.linalg.norm(q * (np.abs(q) >= level), axis=1)
    else:
        profile = np.abs(q @ np.linalg.svd(soft(q, level).T)[0][:, 0])
    return 1 + int(np.argmax(profile))


def direct_statistic(x, y, first, sigma=None):
    """Return H_max over the splits from `first` to n − `first`."""
    z, _ = sketches(x, y)
    q = direct_scores(x, y)[first - 1 : len(y) - first] / (sigma or np.sqrt(np.mean(z**2)))
    return np.linalg.norm(soft(q, 0.5 * np.log(x.shape[1])), axis=1).max()
