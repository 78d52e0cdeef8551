"""The long-run covariance of a vector series: Andrews and Monahan's (1992) prewhitened kernel estimate."""

import numpy as np

from cpstats.core.typing import Floats

_COLLINEAR = 1e-10


def andrews_bandwidth(series: Floats) -> float:
    """Return the quadratic-spectral kernel's bandwidth from an AR(1) fit of each column (Andrews 1991)."""
    past, present = series[:-1], series[1:]
    squares = (past**2).sum(axis=0)
    rho = (past * present).sum(axis=0) / np.where(squares > 0, squares, 1.0)
    innovations = ((present - rho * past) ** 2).mean(axis=0)
    gap = np.abs(1 - rho).clip(min=_COLLINEAR)
    spectra = (innovations / (innovations.max() or 1.0) / gap**2) ** 2
    curvature = (4 * rho**2 / gap**4) @ spectra / (spectra.sum() or 1.0)
    return float(1.3221 * (curvature * len(series)) ** 0.2)


def _kernel_sum(series: Floats, bandwidth: float) -> Floats:
    """Return Σₛₜ k((s − t) / bandwidth) vₛvₜᵀ. The kernel has no last lag, so the sum is taken by FFT."""
    m = len(series)
    if bandwidth < _COLLINEAR:
        return series.T @ series
    z = 1.2 * np.pi * np.arange(1, m) / bandwidth
    weights = np.where(z < 1e-3, 1 - z**2 / 10, 3 * (np.sin(z) / z - np.cos(z)) / z**2)
    window = np.fft.rfft(np.concatenate([[1.0], weights, [0.0], weights[::-1]])).real
    smoothed = np.fft.irfft(np.fft.rfft(series, 2 * m, axis=0) * window[:, None], axis=0)[:m]
    return np.asarray(series.T @ smoothed)


def long_run_covariance(scores: Floats) -> Floats:
    """Return the covariance of Σₜ vₜ / √m, for m rows vₜ with mean zero and d columns.

    The residuals of the autoregression vₜ = A vₜ₋₁ + eₜ get the quadratic-spectral estimate S, with
    m − 1 − d as its divisor, and the answer is (I − A)⁻¹ S (I − A)⁻ᵀ.
    """
    m, d = scores.shape
    transposed, _, rank, _ = np.linalg.lstsq(scores[:-1], scores[1:], rcond=_COLLINEAR)
    white = scores[1:] - scores[:-1] @ transposed
    colour = np.linalg.pinv(np.eye(d) - transposed)
    return np.asarray(colour.T @ _kernel_sum(white, andrews_bandwidth(white)) @ colour / (m - 1 - rank))
