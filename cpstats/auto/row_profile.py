"""The likelihood of a change's position from each row's own likelihood ratio, where no closed form serves."""

import numpy as np

from cpstats.core.typing import Floats

_PRIOR_ROWS = 10
_SHARP = 20.0
_ROUTINE_ERROR = 3.0
_NEARBY = 15
_LOUD = 3.0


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
    if gap > _SHARP:
        # Ratios this large vary mostly in how right they are. Only those of the wrong sign show noise.
        wrong = max(-float(sides[0].min()), float(sides[1].max()), 1e-300)
        left, right = (max(weight, min(1.0, _ROUTINE_ERROR / wrong)) for weight in (left, right))
    return left, right


def profile_from_rows(ratios: Floats, split: int, extra: float | Floats = 0.0) -> Floats:
    """Return the log-likelihood of each split, from each row's log-likelihood ratio of left to right.

    `extra` holds further terms, one for each split but the last.
    """
    profile = np.concatenate([[0.0], np.cumsum(ratios)])
    profile[:-1] += extra
    profile -= profile[split]
    left, right = side_weights(ratios, split)
    profile[:split] *= left
    profile[split:] *= right
    return profile


def volatility_weights(resid: Floats) -> Floats:
    """Return factors that scale the rows of a loud stretch down to the noise of the others; 1 elsewhere.

    Least squares would otherwise draw a change towards any burst of volatility.
    """
    if len(resid) < 2 * _NEARBY:
        return np.ones(len(resid))
    local = np.convolve(np.diff(resid, prepend=resid[1]) ** 2, np.ones(_NEARBY), mode="same")
    usual = _LOUD * max(
        float(np.partition(local, len(local) // 2)[len(local) // 2]), 1e-3 * local.mean(), 1e-300
    )
    return np.asarray(usual / np.maximum(local, usual))


def refit_gains(effect: Floats, left_resid: Floats, right_resid: Floats, variance: float) -> Floats:
    """Return what each split but the last gains once both sides refit the size of the jump.

    `effect` is the jump's effect on each row. Without this term, the split that gave the fits is favoured.
    """
    before, weight = (np.cumsum(np.concatenate([[0.0], v[:-1]])) for v in (effect * left_resid, effect**2))
    after, rest = (np.cumsum(v[::-1])[::-1] for v in (effect * right_resid, effect**2))
    return np.asarray(
        (before**2 / weight.clip(min=1e-300) + after**2 / rest.clip(min=1e-300)) / (2 * variance)
    )
