"""An interval for a change in any model, from its rows' losses under the fits of its two sides.

Moving the change past a row adds the difference of that row's two losses, so the total is a random walk
with drift. The loss may be in any unit, and need not be a likelihood: the walk itself gives the scale.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from cpstats.core.typing import Floats
from cpstats.costs.custom import CustomCost
from cpstats.stats.location import location_limit

# A fit favours its own rows, and so the place that was found. Each side is scored block by block, held out.
_BLOCKS = 4
_MOST_AUTOCORRELATION = 0.95


def _held_out_losses(cost: CustomCost, start: int, stop: int, near: int, far: int, min_size: int) -> Floats:
    """Score the rows from `start` to `stop` by fits to the side that runs from the change `near` to `far`."""
    first, last = sorted((near, far))
    width = min(-(-(last - first) // _BLOCKS), last - first - min_size)
    if width <= 0:
        return cost.losses(cost.fit(first, last), start, stop)
    cuts = np.unique(np.clip(near + np.sign(far - near) * width * np.arange(_BLOCKS + 1), first, last))
    nearest, *others = list(pairwise(cuts.tolist()))[:: 1 if near < far else -1]
    # The other side's rows go to the fit that is safe from a misplaced change.
    losses = cost.losses(cost.fit_without(first, last, *nearest), start, stop)
    for a, b in others:
        losses[a - start : b - start] = cost.losses(cost.fit_without(first, last, a, b), a, b)
    return losses


def loss_differences(cost: CustomCost, start: int, split: int, stop: int, min_size: int) -> Floats:
    """Return each row's loss under the other side's fit, less that under its own side's."""
    left, right = (_held_out_losses(cost, start, stop, split, end, min_size) for end in (start, stop))
    return np.where(np.arange(start, stop) < split, right - left, left - right)


def _exponent(steps: Floats, other: Floats) -> float:
    """Return a θ such that a walk with these steps ever falls by x with a chance of at most exp(−θx).

    By Lundberg's inequality θ solves mean(exp(−θ·step)) = 1. The sample may lack the rare steps down that
    decide that root, so it gets one more: a row that looks like the average row of the `other` side.
    """
    sample = np.append(steps, -abs(other.mean()))
    mean, fall = float(sample.mean()), -float(sample.min())
    if mean <= 0 or fall <= 0:
        return 0.0

    def excess(theta: float) -> float:
        return (special.logsumexp(-theta * sample) - math.log(len(sample))) / theta if theta else -mean

    root = float(optimize.brentq(excess, 0.0, (math.log(len(sample)) + 1) / fall, rtol=1e-9, maxiter=2000))
    # Autocorrelation raises the walk's long-run variance. The floor keeps rounding from passing for it.
    centred = steps - steps.mean()
    rho = float(centred[1:] @ centred[:-1]) / max(float(centred @ centred), 1e-16)
    rho = min(max(rho, 0.0), _MOST_AUTOCORRELATION)
    return root * (1 - rho) / (1 + rho)


def plausible_splits(differences: Floats, split: int, alpha: float) -> tuple[int, int]:
    """Return the first and last split of these rows that is within the likelihood ratio's limit."""
    steps = differences / (np.abs(differences).max() or 1.0)
    left, right = steps[:split], steps[split:]
    # The loss with the change after 1, 2, ... rows, less that at `split`.
    losses = np.concatenate([np.cumsum(left[:0:-1])[::-1], [0.0], np.cumsum(right)[:-1]])
    # If the change lay earlier than the best split, the rows between would be of the later kind: it is that
    # kind's walk which would have had to fall.
    best = int(losses.argmin())
    exponents = np.where(np.arange(len(losses)) < best, _exponent(right, left), _exponent(left, right))
    inside = 1 + np.flatnonzero(exponents * (losses - losses[best]) <= location_limit(alpha) / 2)
    return min(int(inside[0]), split), max(int(inside[-1]), split)
