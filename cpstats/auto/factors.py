"""Sets apart what many columns have in common."""

import math
from typing import NamedTuple

import numpy as np

from cpstats.auto.cleaning import noise_scale, sampled_differences
from cpstats.core.typing import Floats
from cpstats.stats.scale import median

_CLEARANCE = 1.3
_SLICE_CELLS = 4_000_000


def unit_sample(rows: Floats) -> Floats:
    """Return contrasts fit for estimating correlations: no outsize rows, and columns of unit size."""
    rows = np.asarray(rows, float)
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    if len(sized := norms[norms > 0]) and sized.max() > (limit := 2.5 * median(sized)):
        rows = rows * (limit / np.maximum(norms, limit))[:, None]
    size = np.sqrt(np.einsum("ij,ij->j", rows, rows) / max(len(rows), 1))
    return np.asarray(rows * (1 / np.where(size > 0, size, 1.0)))


def _factors(sample: Floats) -> Floats:
    """Return the principal axes that stand clear of the edge of the Marchenko-Pastur law."""
    m, q = sample.shape
    # Overlapping differences carry two thirds of the information of independent ones.
    edge = _CLEARANCE * (1 + math.sqrt(1.5 * q / m)) ** 2
    tall = sample if m >= q else sample.T
    # The trace of a power bounds the largest eigenvalue, and is far quicker to get, in single precision.
    power = tall.astype(np.float32) / math.sqrt(m * edge)
    for _ in range(3):
        power = power.T @ power
    if np.linalg.norm(power.astype(float)) < 1:
        return np.empty((q, 0))
    values, vectors = np.linalg.eigh(tall.T @ tall / m)
    strong = vectors[:, values > edge]
    return np.asarray(strong if m >= q else sample.T @ strong)


class Unmixed(NamedTuple):
    """Columns to test, and the `inflation`: a long contrast's variance over what their residuals suggest."""

    columns: Floats
    inflation: float = 1.0


def factors_apart(y: Floats) -> Unmixed:
    """Return the columns net of their common factors, and then the factors; `y` itself if it has none.

    A change in a few columns is then not drowned by a factor, and each factor has its own memory.
    """
    n, q = y.shape
    if q == 1 or n < 12:
        return Unmixed(y)
    differences = sampled_differences(y, 1000 if q <= 300 else 300)
    axes = _factors(unit_sample(differences))
    if axes.shape[1] == 0:
        return Unmixed(y)
    size = np.sqrt((differences**2).mean(axis=0))
    scores = y @ (axes / np.where(size > 0, size, 1.0)[:, None])
    # Rows some way apart show a slow factor in full, and still seldom straddle a change.
    lag = min(max(n // 30, 1), 10)
    far = [sampled_differences(values, lag=lag) for values in (scores, y)]
    loadings = np.linalg.lstsq(far[0], far[1], rcond=None)[0]
    rounding, y = max(1e-7, 100 * float(np.finfo(y.dtype).eps)), y.astype(float)
    for rows in range(0, n, step := max(1, _SLICE_CELLS // q)):
        y[rows : rows + step] -= scores[rows : rows + step] @ loadings
    # A column that the factors explain in full, such as a copy of another, has only rounding errors left.
    left = (
        np.maximum(y.max(axis=0), -y.min(axis=0))
        > rounding * np.abs(scores).max() / np.abs(axes).sum(axis=0).max()
    )
    out = np.hstack([y if left.all() else y[:, left], scores])
    out /= noise_scale(out)
    # Each loading takes 1 / n from the residuals' variance. Its error, from overlapping differences, adds
    # 1.5 / n to a long contrast's.
    return Unmixed(out, 1 + 2.5 * axes.shape[1] / n)
