"""Where a change lies: the likelihood of each position, its median, and an interval."""

import numpy as np

from cpstats._typing import Floats, Ints
from cpstats.inference.evidence import Evidence

_PRIOR_ROWS = 10


def side_weights(ratios: Floats, split: int) -> tuple[float, float]:
    """Return the factors that make each side's log-likelihood ratios as noisy as true ones.

    A true ratio with mean μ has variance 2μ. Autocorrelation, heavy tails, unequal variances and
    estimated parameters all raise the variance, and the evidence is scaled down to match.
    """
    sides = ratios[:split], ratios[split:]
    means = [side.mean() for side in sides]
    resid = [side - mean for side, mean in zip(sides, means, strict=True)]
    squares = [float(r @ r) for r in resid]
    if not sum(squares) > 0:
        return 1.0, 1.0
    rho = min(max(sum(float(r[1:] @ r[:-1]) for r in resid) / sum(squares), 0.0), 0.95)
    pooled, gap = sum(squares) / max(len(ratios) - 2, 1), abs(means[0] - means[1])
    variances = [
        (s + _PRIOR_ROWS * pooled) / (len(r) - 1 + _PRIOR_ROWS) for s, r in zip(squares, resid, strict=True)
    ]
    left, right = (min(1.0, gap * (1 - rho) / (1 + rho) / variance) for variance in variances)
    return left, right


def profile_from_rows(ratios: Floats, split: int, step: float | Floats = 0.0) -> Floats:
    """Return the log-likelihood of each split, from each row's log-likelihood ratio of left to right.

    `step` is a further term for the row that a split would put first after the change.
    """
    profile = np.concatenate([[0.0], np.cumsum(ratios)])
    profile[:-1] += step
    profile -= profile[split]
    left, right = side_weights(ratios, split)
    profile[:split] *= left
    profile[split:] *= right
    return profile


def _probabilities(profile: Floats) -> Floats:
    weights = np.exp(np.maximum(profile - profile.max(), -700.0))
    return np.asarray(weights / weights.sum())


def relocate(evidence: Evidence, bounds: Ints, min_size: int) -> Ints:
    """Move each change to the median of its likelihood, which is nearer on average than the peak."""
    moved = bounds.copy()
    for k in range(len(bounds) - 2):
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
