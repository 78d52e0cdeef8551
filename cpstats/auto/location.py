"""Where a change lies: the likelihood of each position, its median, and an interval."""

import numpy as np

from cpstats.core.evidence import Evidence
from cpstats.core.typing import Floats, Ints

# A position this far below the peak, in log-likelihood, holds less than a rounding error of the whole.
_NEGLIGIBLE = 60.0
# A shorter profile is summed sooner than it is trimmed.
_LONG = 2000


def _likelihoods(profile: Floats) -> tuple[int, Floats]:
    """Return the first position that has any likelihood, and from there each one's, over the peak's."""
    first, peak = 0, profile.max()
    if len(profile) > _LONG:
        counts = profile >= peak - _NEGLIGIBLE
        first = int(counts.argmax())
        profile = profile[first : first + counts[first:].nonzero()[0][-1] + 1]
    return first, np.exp(np.maximum(profile - peak, -700.0))


def relocate(evidence: Evidence, bounds: Ints, only: Ints | None = None) -> Ints:
    """Move each change, or `only` some, to its likelihood's median: nearer on average than the peak."""
    moved, min_size = bounds.copy(), evidence.min_size
    for k in range(len(bounds) - 2) if only is None else only.tolist():
        first, last = max(bounds[k], moved[k]) + min_size, bounds[k + 2] - min_size
        if first < last:
            profile = evidence.profile(bounds, k)[first - bounds[k] : last - bounds[k] + 1]
            skipped, likelihoods = _likelihoods(profile)
            running = likelihoods.cumsum()
            moved[k + 1] = first + skipped + running.searchsorted(running[-1] / 2)
    return moved


def interval(evidence: Evidence, bounds: Ints, k: int, alpha: float) -> tuple[int, int]:
    """Return the span of the likeliest positions that hold 1 − `alpha` of change k's likelihood."""
    skipped, likelihoods = _likelihoods(evidence.profile(bounds, k)[1:-1])
    probability = likelihoods / likelihoods.sum()
    order = np.argsort(-probability, kind="stable")
    inside = bounds[k] + 1 + skipped + order[: np.searchsorted(np.cumsum(probability[order]), 1 - alpha) + 1]
    return min(inside.min(), bounds[k + 1]), max(inside.max(), bounds[k + 1])
