"""One change from the matrix Q of a sketch: Gao and Wang's Algorithm 1 and its variants."""

import math
from typing import Literal

import numpy as np
from scipy import linalg

from cpstats.core.typing import Floats
from cpstats.methods.charcoal.sketch import Sketch, sketch_of

Variant = Literal["projection", "soft", "hard", "primed", "split"]

BURN_IN = 0.05
_MAD_TO_SD = 1.482602218505602


def default_cutoff(columns: int) -> float:
    """Return the paper's λ in units of the noise level."""
    return 0.5 * math.log(max(columns, 1))


def candidates(n: int, burn_in: float, min_size: int = 1) -> range:
    """Return the splits t of n rows with αn ≤ t ≤ (1 − α)n and `min_size` rows on each side."""
    margin = max(math.ceil(burn_in * n - 1e-9), min_size)
    return range(margin, n - margin + 1)


def candidates_or_refuse(n: int, burn_in: float, min_size: int = 1) -> range:
    """As `candidates`, for a whole data set, where there must be one."""
    if burn_in >= 0.5:
        raise ValueError(
            f"burn_in is the share left out at each end, so it must be below 0.5; got {burn_in}."
        )
    splits = candidates(n, burn_in, min_size)
    if not splits:
        raise ValueError(
            f"No change fits in {n} rows with {splits.start} on each side of it. "
            "Lower burn_in or min_size, or give more rows."
        )
    return splits


def at_splits(matrix: Floats, splits: range) -> Floats:
    """Return the rows of a sketch's matrix that belong to `splits`."""
    return matrix[splits.start - 1 : splits.stop - 1]


def soft_norms(scores: Floats, cutoff: float) -> Floats:
    """Return H_t = ‖soft(Q_t, cutoff)‖ for each row."""
    excess = np.abs(scores)
    excess -= cutoff
    np.maximum(excess, 0.0, out=excess)
    return np.sqrt(np.einsum("ij,ij->i", excess, excess))


def _median(entries: Floats) -> float:
    """Reorder `entries` and return their median; np.median takes five times as long."""
    half = len(entries) // 2
    entries.partition(half)
    return float(entries[half] if len(entries) % 2 else (entries[half] + entries[:half].max()) / 2)


def _noise_level(scores: Floats) -> float:
    """Return the median absolute deviation of the entries that carry information."""
    entries = scores[scores != 0]
    if len(entries) == 0:
        return 0.0
    entries -= _median(entries)
    return _MAD_TO_SD * _median(np.abs(entries, out=entries))


def _direction(scores: Floats, level: float) -> Floats:
    """Return the leading singular vector of soft(Q, level)."""
    heights = np.maximum(scores.max(axis=0), -scores.min(axis=0))
    live, direction = np.flatnonzero(heights > level), np.zeros(scores.shape[1])
    if len(live) == 0:
        # Nothing survives. Every variant tends to this answer as the level rises to the largest entry.
        direction[heights.argmax()] = 1.0
        return direction
    shrunk = scores[:, live]
    shrunk -= np.clip(shrunk, -level, level)
    shrunk /= heights.max() - level
    direction[live] = linalg.eigh(shrunk.T @ shrunk, subset_by_index=[len(live) - 1] * 2)[1][:, 0]
    return direction


def _level(scores: Floats, cutoff: float, known: bool) -> float:
    return cutoff if known else cutoff * _noise_level(scores)


def _first_peak(profile: Floats) -> int:
    """Splits that the design cannot tell apart tie up to rounding: take the first."""
    return int(np.argmax(profile >= profile.max() * (1 - 1e-10)))


def best_row(scores: Floats, cutoff: float, variant: Variant = "projection", known: bool = False) -> int:
    """Return the row of Q at which the change lies. `known`: Q is already in units of the true noise."""
    level = _level(scores, cutoff, known)
    if variant not in ("soft", "hard") or max(scores.max(), -scores.min()) <= level:
        return _first_peak(np.abs(scores @ _direction(scores, level)))
    if variant == "soft":
        return _first_peak(soft_norms(scores, level))
    return _first_peak(np.linalg.norm(np.where(np.abs(scores) >= level, scores, 0.0), axis=1))


def _primed_scores(sketch: Sketch, splits: range) -> Floats:
    """Return Algorithm 1′'s Q, in which the expected length of a column of W_t stands for its own."""
    t = np.arange(splits.start, splits.stop, dtype=float)[:, None]
    scores = at_splits(sketch.sums(), splits)
    scores *= sketch.n / np.sqrt(t * (sketch.n - t) * sketch.dof)
    return scores


def _locate_by_halves(sketch: Sketch, splits: range, cutoff: float) -> int:
    """Return Theorem 5's estimate: the odd rows' Q, along the direction that the even rows give."""
    last = sketch.n // 2 - 1
    halved = range(min(-(-splits.start // 2), last), min(-(-splits[-1] // 2), last) + 1)
    # The residual has the same sketch as the response, on any subset of the rows.
    odd, even = (
        _primed_scores(
            sketch_of(sketch.x[k::2], sketch.residual[k::2], sketch.intercept, 1.0 if sketch.known else None),
            halved,
        )
        for k in (0, 1)
    )
    direction = _direction(even, _level(even, cutoff, sketch.known))
    return min(max(2 * halved[_first_peak(np.abs(odd @ direction))], splits.start), splits[-1])


def locate(sketch: Sketch, splits: range, cutoff: float, variant: Variant = "projection") -> int:
    """Return Algorithm 1's estimate of the one change among `splits`."""
    if variant == "split":
        return _locate_by_halves(sketch, splits, cutoff)
    scores = _primed_scores(sketch, splits) if variant == "primed" else at_splits(sketch.scores(), splits)
    return splits[best_row(scores, cutoff, variant, sketch.known)]


def strength(sketch: Sketch, splits: range, cutoff: float) -> float:
    """Return the test statistic H_max over `splits`, in units of the noise level."""
    if not splits or not sketch.residual.any():
        return 0.0
    return float(soft_norms(at_splits(sketch.scores(), splits), cutoff).max())
