"""Null draws of H on a long series, at a cost that does not grow with its length.

The splits are cut into stretches over which no score moves far. A triangle with the same cross-products
stands for each stretch's rows, so the scores at the stretches' ends are drawn from their exact joint law.
Between two ends H is close to a Brownian bridge, whose maximum has a known law.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Floats, Ints
from cpstats.methods.charcoal.null import in_batches
from cpstats.methods.charcoal.sketch import Sketch, orthonormal_basis
from cpstats.solvers.pseudo_rows import shrunk

# The most variance that a score takes on within a stretch. `python -m benchmarks.highdim --stretches`
# compares the draws with exact ones.
_MOST_VARIANCE = 0.2
# Where the triangles are not this much shorter than the rows, the exact draws cost little more.
_LEAST_SAVING = 3
# −ζ(1/2) / √(2π): how far a random walk's maximum falls short of Brownian motion's, in steps (Siegmund 1985).
_SHORTFALL = 0.5826


class Stretches(NamedTuple):
    """A regression in stretches: the rows up to the first split, the stretches, and the rows after the last.

    Attributes
    ----------
    triangles : parts × columns × columns, and `basis` an orthonormal basis of them as one tall matrix.
    weights : those of the sketch at the end of each part but the last.
    steps : stretches × columns, the usual size of one row's step in a score.
    """

    triangles: Floats
    basis: Floats
    weights: Floats
    steps: Floats
    n: int
    dof: int
    known: bool


@vector_kernel
def _cut(x: Floats, weights: Floats, first: int, last: int, ends: Ints, steps: Floats) -> int:
    """Fill in the stretches' `ends` and `steps`. Return how many there are, or −1 if they do not fit."""
    p = x.shape[1]
    squares, cubes, moves = np.zeros(p), np.zeros(p), np.zeros(p)
    count, ends[0] = 0, first
    for t in range(first, last + 1):
        over = 0
        for j in range(p if t < last else 0):
            moves[j] = abs(x[t, j]) * max(weights[t - 1, j], weights[t, j])
            over += squares[j] + moves[j] ** 2 > _MOST_VARIANCE
        if t > ends[count] and (over or t == last):
            if count == len(steps):
                return -1
            for j in range(p):
                steps[count, j] = cubes[j] / squares[j] if squares[j] > 0 else 0.0
                squares[j] = cubes[j] = 0.0
            count += 1
            ends[count] = t
        for j in range(p):
            squares[j] += moves[j] ** 2
            cubes[j] += moves[j] ** 3
    return count


def stretches_of(sketch: Sketch, splits: range) -> Stretches | None:
    """Return the sketch in stretches; None if it is too short for them to save much."""
    n, p = sketch.x.shape
    room = n // (_LEAST_SAVING * p) - 2
    if room < 1:
        return None
    ends, steps = np.empty(room + 1, np.int64), np.empty((room, p))
    if (count := _cut(sketch.x, sketch.weights, splits.start, splits[-1], ends, steps)) < 1:
        return None
    ends, triangles = ends[: count + 1], np.zeros((count + 2, p, p))
    for triangle, (start, stop) in zip(triangles, itertools.pairwise([0, *ends, n]), strict=True):
        rows = shrunk(sketch.x[start:stop])
        triangle[: min(len(rows), p)] = np.linalg.qr(rows, mode="r") if len(rows) > p else rows
    basis, steps = orthonormal_basis(triangles.reshape(-1, p)), steps[:count]
    # Across a single row there is nothing to bridge.
    steps[np.diff(ends) == 1] = np.inf
    return Stretches(triangles, basis, sketch.weights[ends - 1], steps, n, sketch.dof, sketch.known)


@vector_kernel
def _at_ends(
    moves: Floats, scales: Floats, weights: Floats, cutoff: float, heights: Floats, directions: Floats
) -> None:
    """Fill in H at each end, and the unit direction in which it rises at each stretch's higher end.

    `moves` (parts × columns × draws) is overwritten with the soft-thresholded scores.
    """
    p, draws = moves.shape[1:]
    sums = np.zeros((p, draws))
    for k in range(len(weights)):
        for j in range(p):
            weight = weights[k, j]
            for b in range(draws):
                sums[j, b] += moves[k, j, b] * scales[b]
                excess = max(abs(sums[j, b]) * weight - cutoff, 0.0)
                moves[k, j, b] = math.copysign(excess, sums[j, b])
                heights[k, b] += excess * excess
        for b in range(draws):
            heights[k, b] = math.sqrt(heights[k, b])
    inverse = np.empty(draws)
    for k in range(len(directions)):
        for b in range(draws):
            inverse[b] = 1 / max(heights[k, b], heights[k + 1, b], 1e-150)
        for j in range(p):
            for b in range(draws):
                early, late = moves[k, j, b], moves[k + 1, j, b]
                directions[k, j, b] = (early if heights[k, b] > heights[k + 1, b] else late) * inverse[b]


def _draw_batch(parts: Stretches, cutoff: float, task: tuple[np.random.SeedSequence, int]) -> Floats:
    (seed, draws), (count, p) = task, parts.steps.shape
    rng = np.random.Generator(np.random.SFC64(seed))  # the quickest, and drawing is much of the work
    noise = rng.standard_normal((len(parts.basis), draws))
    noise -= parts.basis @ (parts.basis.T @ noise)
    scales = np.ones(draws)
    if not parts.known:
        unseen = rng.chisquare(parts.n - len(noise), draws)
        scales = np.sqrt(parts.dof / (np.einsum("ij,ij->j", noise, noise) + unseen))
    moves = parts.triangles[:-1].transpose(0, 2, 1) @ noise.reshape(-1, p, draws)[:-1]
    heights, directions = np.zeros((count + 1, draws)), np.empty((count, p, draws))
    _at_ends(moves, scales, parts.weights, cutoff, heights, directions)

    along = (parts.triangles[1:-1] * (parts.weights[:-1] + parts.weights[1:])[:, None] / 2) @ directions
    variances, early, late = np.einsum("kjb,kjb->kb", along, along), heights[:-1], heights[1:]
    peaks = (
        early + late + np.sqrt((late - early) ** 2 + 2 * variances * rng.exponential(size=early.shape))
    ) / 2
    bridged = np.isfinite(parts.steps[:, 0])
    peaks = peaks[bridged] - _SHORTFALL * (parts.steps[bridged, None] @ directions[bridged] ** 2)[:, 0]
    return np.asarray(np.vstack([heights, peaks]).max(axis=0))


def stretched_maxima(
    parts: Stretches,
    cutoff: float,
    draws: int,
    seed: int,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Floats:
    """Return `draws` values of H_max under the null."""
    draw = functools.partial(_draw_batch, parts, float(cutoff))
    return in_batches(draw, (len(parts.basis), parts.steps.shape[1]), draws, seed, n_jobs, progress)
