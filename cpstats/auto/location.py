"""Where a change lies: the likelihood of each position, its median, and an interval."""

import numpy as np

from cpstats.core.evidence import Evidence
from cpstats.core.typing import Floats, Ints


def _probabilities(profile: Floats) -> Floats:
    weights = np.exp(np.maximum(profile - profile.max(), -700.0))
    return np.asarray(weights / weights.sum())


def relocate(evidence: Evidence, bounds: Ints, only: Ints | None = None) -> Ints:
    """Move each change, or `only` some, to its likelihood's median: nearer on average than the peak."""
    moved, min_size = bounds.copy(), evidence.min_size
    for k in range(len(bounds) - 2) if only is None else only.tolist():
        first, last = max(bounds[k], moved[k]) + min_size, bounds[k + 2] - min_size
        if first < last:
            profile = evidence.profile(bounds, k)[first - bounds[k] : last - bounds[k] + 1]
            moved[k + 1] = first + np.searchsorted(np.cumsum(_probabilities(profile)), 0.5)
    return moved


def interval(evidence: Evidence, bounds: Ints, k: int, alpha: float) -> tuple[int, int]:
    """Return the span of the likeliest positions that hold 1 − `alpha` of change k's likelihood."""
    probability = _probabilities(evidence.profile(bounds, k)[1:-1])
    order = np.argsort(-probability, kind="stable")
    inside = bounds[k] + 1 + order[: np.searchsorted(np.cumsum(probability[order]), 1 - alpha) + 1]
    return min(inside.min(), bounds[k + 1]), max(inside.max(), bounds[k + 1])
