"""Tail probabilities on the log scale, where they stay accurate far beyond 1e-300."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cpstats.core.typing import Floats

_UNDERFLOW = 1e-290
# A p-value is never reported below the exponential of this, so that it is not 0.
LEAST_LOG = -700.0


def pvalues_of(log_p: ArrayLike) -> Floats:
    """Return p-values above 0 and at most 1, from logs of bounds on them."""
    return np.asarray(np.exp(np.clip(log_p, LEAST_LOG, 0.0)))


def log_chi2_tail(x: ArrayLike, df: ArrayLike) -> Floats:
    """Return log P(χ²(df) > x)."""
    half, shape = np.maximum(x, 0.0) / 2, np.asarray(df) / 2
    tail = special.gammaincc(shape, half)
    if tail.min(initial=1.0) > _UNDERFLOW:
        return np.asarray(np.log(tail))
    with np.errstate(divide="ignore", invalid="ignore"):
        far = shape * np.log(half) - half - special.gammaln(shape) - np.log(half - shape + 1)
        return np.where(tail > _UNDERFLOW, np.log(tail), far)


def log_quadratic_tail(
    x: Floats, first: float | Floats, second: float | Floats, third: float | Floats
) -> Floats:
    """Return log P(Σ λⱼ χ²(1) > x) from the sums of λ, λ² and λ³, by matching three moments."""
    df = second**3 / third**2
    return log_chi2_tail((x - first) * second / third + df, df)


def log_choose(total: ArrayLike, chosen: ArrayLike) -> Floats:
    n, k = np.asarray(total), np.asarray(chosen)
    return np.asarray(special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1))


def squared_normal_score(t_squared: Floats, df: Floats) -> Floats:
    """Return the z² whose tail is that of Student's t² (Wallace's bound, which errs low)."""
    return np.asarray(np.maximum(df - 0.5, 0.0) * np.log1p(t_squared / np.maximum(df, 0.5)))


def normal_deviate(log_p: Floats) -> Floats:
    """Return the |z| whose two-sided p-value is exp(`log_p`)."""
    return np.abs(special.ndtri_exp(np.minimum(log_p, 0.0) - np.log(2)))


def log_beta_cdf(x: ArrayLike, a: ArrayLike, b: ArrayLike) -> Floats:
    """Return log P(Beta(a, b) ≤ x)."""
    x, a, b = np.asarray(x), np.asarray(a), np.asarray(b)
    tail = special.betainc(a, b, x)
    if tail.min(initial=1.0) > _UNDERFLOW:
        return np.asarray(np.log(tail))
    # Beyond the range of a float: the power series, whose terms then fall about geometrically.
    with np.errstate(divide="ignore", invalid="ignore"):
        far = a * np.log(x) + b * np.log1p(-x) - np.log(a) - special.betaln(a, b)
        return np.where(tail > _UNDERFLOW, np.log(tail), far - np.log1p(-x * (a + b) / (a + 1)))


def log_f_tail(x: ArrayLike, rank: ArrayLike, df: ArrayLike) -> Floats:
    """Return log P(rank·F(rank, df) > x)."""
    half = np.asarray(df) / 2
    return log_beta_cdf(half / (half + np.maximum(x, 0.0) / 2), half, np.asarray(rank) / 2)


def chi2_height(log_p: Floats, rank: Floats) -> Floats:
    """Return (x − rank + 1)² / x at the χ²(rank) quantile x with this tail: z² for one degree of freedom."""
    # The tail may be capped: this far out, neighbouring positions cross a height independently anyway.
    x = special.chdtri(rank, np.exp(np.minimum(np.maximum(log_p, -690.0), -1e-9)))
    return np.asarray(np.maximum(x - rank + 1, 0.0) ** 2 / x)
