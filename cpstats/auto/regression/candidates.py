"""The first candidates in a regression on many columns, from a search over lasso fits."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from cpstats.auto.regression.stretch import FEW_COLUMNS, NO_COLUMNS, Stretch
from cpstats.core.threads import SMALL_CELLS
from cpstats.core.typing import Floats, Ints
from cpstats.costs.lasso import LassoCost, universal_threshold
from cpstats.search.dynamic import optimal_segmentations
from cpstats.search.multiscale import candidates, running_sums
from cpstats.search.nearby import Polisher

_GRID = 32

# Products have long tails, and in short windows their sum of squares just measures the residuals.
_CLIP = 3.0
_CACHED_CELLS = 2**14


def by_lasso(
    y: Floats, x: Floats, intercept: int | None, min_size: int, stretch: Callable[[int, int], Stretch]
) -> Ints:
    """Run DCDP's divide step on lasso fits, and settle the count by an extended BIC of sparse refits."""
    n, price = len(y), 2 * np.log(x.shape[1])
    points = np.unique(np.linspace(0, n, max(_GRID, int(np.sqrt(n))) + 1).astype(np.int64))
    cost = LassoCost(y, x, intercept, l1=universal_threshold(x.shape[1]))
    path = optimal_segmentations(
        cost.on_grid(points), min_size, max_changes=len(points) // 2, points=points
    ).path
    best, chosen, floor = np.inf, 0, stretch(0, n).floor
    for count in sorted(path):
        if count > max(chosen + 2 + chosen // 4, 4):
            break
        parts = [stretch(a, b) for a, b in pairwise([0, *path[count].changepoints, n])]
        rss, used = sum(part.rss for part in parts), sum(len(part.support) for part in parts)
        value = n * np.log(max(rss, floor) / max(n - used, 1)) + price * used / 2 + 2 * np.log(n) * count
        if value < best:
            best, chosen = value, count
    coarse = path[chosen].changepoints.tolist()
    return np.array(
        Polisher(cost, min_size, int(np.diff(points).max())).polish(coarse, coarse), dtype=np.int64
    )


def _centre(part: Stretch) -> Floats:
    return part.mean[:-1] * (np.arange(part.p) != part.intercept) * (part.intercept is not None)


def _unit_factors(squares: Floats) -> Floats:
    size = np.sqrt(squares)
    return 1 / np.where(size > 1e-9 * size.max(), size, np.inf)


def _noise(part: Stretch) -> Floats:
    return np.asarray(part.resid * (part.resid @ part.resid > part.floor))


def standard_scores(part: Stretch) -> Floats:
    """Return each centred column times the residuals, scaled to unit size."""
    x = part.x - _centre(part)
    if part.p <= FEW_COLUMNS:
        # Symmetric whitening lets a change along a nearly collinear direction be seen.
        u, s, vt = np.linalg.svd(x, full_matrices=False)
        x = (u * (s > 1e-7 * s[0])) @ vt
    x *= _noise(part)[:, None]
    x *= _unit_factors(np.einsum("ij,ij->j", x, x) / len(x))
    return np.asarray(x)


def _write_binned(part: Stretch, grain: int, out: Floats) -> None:
    """Write the sums of the clipped `standard_scores` over every `grain` rows. The last takes the rest."""
    if grain == 1:
        standard_scores(part).clip(-_CLIP, _CLIP, out=out)
        return
    centre, resid, step = _centre(part), _noise(part), max(_CACHED_CELLS // (grain * part.p), 1)

    def products(first: int) -> Floats:
        rows = slice(first * grain, (first + step) * grain if first + step < len(out) else None)
        block = part.x[rows] - centre
        block *= resid[rows, None]
        return np.asarray(block)

    firsts = range(0, len(out), step)
    factors = _unit_factors(sum(np.einsum("ij,ij->j", b, b) for b in map(products, firsts)) / part.m)
    for first in firsts:
        block, bins = products(first), out[first : first + step]
        block *= factors
        whole = block.clip(-_CLIP, _CLIP, out=block)[: len(bins) * grain]
        np.matmul(np.ones(grain), whole.reshape(len(bins), grain, part.p), out=bins)
        bins[-1] += block[len(whole) :].sum(axis=0)


def by_scores(parts: Sequence[Stretch], known: Ints, min_size: int, every_segment: bool) -> Ints:
    """Scan the segments' scores for further changes, first in the `known` columns.

    The scan's finest stride is a third of `min_size`. So a large design's scores are first summed in bins of
    that many rows, which spares a copy of the design.
    """
    p, sizes = parts[0].p, [part.m for part in parts]
    is_large = p > FEW_COLUMNS and sum(sizes) * p > SMALL_CELLS and not every_segment
    grain = max(min(min_size, *sizes) // 3, 1) if is_large else 1
    bounds, shortest = np.cumsum([0, *(size // grain for size in sizes)]), -(-min_size // grain)
    prefix = np.zeros((bounds[-1] + 1, p))
    for part, (first, last) in zip(parts, pairwise(bounds), strict=True):
        _write_binned(part, grain, prefix[first + 1 : last + 1])
    running_sums(prefix[1:], prefix)
    found: Ints = NO_COLUMNS
    weights = np.full(p, 1 / grain)
    if 0 < len(known) < p / 2 and not every_segment:
        found = candidates(prefix.take(known, axis=1), weights[known], bounds, shortest, False)
    more = candidates(prefix, weights, np.union1d(bounds, found), shortest, every_segment, p / 4 / grain)
    found = np.union1d(found, more)
    segment = bounds.searchsorted(found) - 1
    return np.asarray(np.cumsum([0, *sizes])[segment] + (found - bounds[segment]) * grain)
