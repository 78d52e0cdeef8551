"""Tail probabilities on the log scale, where they stay accurate far beyond 1e-300."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cpstats.core.typing import Floats

_UNDERFLOW = 1e-290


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


def log_f_tail(x: ArrayLike, rank: ArrayLike, df: ArrayLike) -> Floats:
    """Return log P(rank·F(rank, df) > x)."""
    a, b = np.asarray(df) / 2, np.asarray(rank) / 2
    share = a / (a + np.maximum(x, 0.0) / 2)
    tail = special.betainc(a, b, share)
    if tail.min(initial=1.0) > _UNDERFLOW:
        return np.asarray(np.log(tail))
    with np.errstate(divide="ignore", invalid="ignore"):
        far = a * np.log(share) + (b - 1) * np.log1p(-share) - np.log(a) - special.betaln(a, b)
        return np.where(tail > _UNDERFLOW, np.log(tail), far)


def chi2_height(log_p: Floats, rank: Floats) -> Floats:
    """Return (x − rank + 1)² / x at the χ²(rank) quantile x with this tail: z² for one degree of freedom."""
    # So far out, a scan makes every look that it can.
    x = special.chdtri(rank, np.exp(np.minimum(np.maximum(log_p, -690.0), -1e-9)))
    return np.asarray(np.maximum(x - rank + 1, 0.0) ** 2 / x)
