"""A multiscale scan calibrated by a wild block bootstrap: a second opinion, free of any formula's tail."""

import math

import numpy as np

from cpstats.core.parallel import with_progress
from cpstats.core.typing import Floats, Ints
from cpstats.stats.autocorrelation import autocovariances, yule_walker

_MOST_BLOCKS = 64
_MOST_LAGS = 12
_POOLED_COLUMNS = 50
_CELLS_AT_ONCE = 200_000


def _ar_filtered(z: Floats) -> Floats:
    """Filter centred columns by one autoregression, of the order that an information criterion picks."""
    n, sample = len(z), z[:, :: -(-z.shape[1] // _POOLED_COLUMNS)]
    sample = sample / np.sqrt(np.einsum("ij,ij->j", sample, sample)).clip(min=1e-300)
    lags = np.arange(min(_MOST_LAGS, n // 20) + 1)
    # Centring takes 1 / n from each correlation.
    acf = n * autocovariances(sample, lags[-1]).mean(axis=0) + 1 / n
    best = 0.0
    coef: Floats = np.empty(0)
    for order in lags[1:] if acf[0] > 0.5 else ():
        trial, variance = yule_walker(acf[: order + 1])
        value = sample.size * math.log(max(variance / acf[0], 1e-12)) + 2 * order + 2
        if value < best and trial.sum() > 0:
            best, coef = value, trial
    out = z.copy() if len(coef) else z
    for lag, weight in enumerate(coef, 1):
        out[lag:] -= weight * z[:-lag]
    return out


def _block_sums(scores: Floats, independent: bool) -> tuple[Floats, Ints]:
    """Return block sums of the prewhitened scores, scaled to unit mean square, and the blocks' ends."""
    n, q = scores.shape
    ends = np.linspace(0, n, min(n, _MOST_BLOCKS, max(16, round(n ** (2 / 3)))) + 1).astype(np.int64)
    z = scores - scores.mean(axis=0)
    if not independent and n > 3:
        total = np.einsum("ij,ij->j", z, z)
        rho = np.einsum("ij,ij->j", z[1:], z[:-1]) / np.where(total > 0, total, 1.0)
        phi = np.clip(rho + (1 + 4 * rho) / n, 0.0, 1.0)
        if q > 1:
            # A coefficient fitted to one column's own noise would flatten that column's contrasts.
            phi = np.where(phi > phi.mean() + 3 / math.sqrt(n), phi, phi.mean())
        z[1:] -= phi * z[:-1]
        z[0] *= np.sqrt(1 - phi**2)
        z = _ar_filtered(z - z.mean(axis=0))
    sums = np.add.reduceat(z, ends[:-1]) / np.sqrt(np.diff(ends))[:, None]
    size = np.sqrt(((sums - sums.mean(axis=0)) ** 2).mean(axis=0))
    return sums / np.where(size > 0, size, np.inf), ends


def _contrasts(count: int) -> tuple[Floats, Ints, Floats]:
    """Return unit contrasts of blocks, the block at which each splits, and a handicap for the narrow ones."""
    windows = {(0, split, count) for split in range(1, count)}
    width = count // 4
    while width >= 2:
        splits = range(width, count - width + 1, max(1, width // 2))
        windows |= {(split - width, split, split + width) for split in splits}
        width //= 2
    start, split, stop = (column[:, None] for column in np.array(sorted(windows)).T)
    blocks = np.arange(count)
    rows = ((blocks >= start) & (blocks < split)) / (split - start) - (
        (blocks >= split) & (blocks < stop)
    ) / (stop - split)
    lengths = np.linalg.norm(rows, axis=1)
    return rows / lengths[:, None], split[:, 0], np.sqrt(2 * np.log(count * lengths**2)) / 2


def _scan(sums: Floats, contrasts: Floats, signs: Floats) -> Floats:
    """Return views × draws × windows: the root mean square and the largest of the columns' contrasts."""
    count, q = sums.shape
    spread = (sums**2).mean(axis=0) - (signs @ sums / count) ** 2
    squares = (signs[:, None, :] * contrasts).reshape(-1, count) @ sums
    squares = np.square(squares, out=squares).reshape(len(signs), len(contrasts), q)
    squares *= 1 / np.where(spread > 1e-12, spread, np.inf)[:, None, :]
    return np.sqrt([squares @ np.full(q, 1 / q), squares.max(axis=2)])


def bootstrap_scan(
    scores: Floats, independent: bool, draws: int, seed: int, progress: bool | None
) -> tuple[float, float, int]:
    """Return the scan statistic, its p-value and its location."""
    sums, ends = _block_sums(scores, independent)
    contrasts, splits, handicap = _contrasts(len(sums))
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (draws + 1, len(sums)))
    signs[0] = 1.0
    batches = np.array_split(
        signs, min(len(signs), 1 + len(signs) * len(contrasts) * max(sums.shape) // _CELLS_AT_ONCE)
    )
    views = np.concatenate(
        [_scan(sums, contrasts, b) for b in with_progress(batches, "Simulating", progress)], axis=1
    )
    null = views[:, 1:]
    scores = (views - null.mean(axis=1, keepdims=True)) / null.std(axis=1, keepdims=True).clip(
        min=1e-6
    ) - handicap
    best = scores.max(axis=(0, 2))
    return (
        float(best[0]),
        float((best >= best[0] - 1e-9).mean()),
        int(ends[splits[scores[:, 0].max(axis=0).argmax()]]),
    )
