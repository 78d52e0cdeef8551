"""The rule for scores that are equal but for rounding: they are equal, and the earlier one comes first."""

import numpy as np

from cpstats.core.typing import Floats, Ints

# Sums over a million rows still agree to ten digits, whatever their order.
_TOLERANCE = 1e-10


def with_ties(scores: Floats) -> Floats:
    """Return a copy in which scores that agree to ten digits all take the largest of their values."""
    order = np.argsort(-scores, kind="stable")
    falling = scores[order]
    new = ~np.isclose(falling[1:], falling[:-1], rtol=_TOLERANCE, atol=0.0)
    leaders = np.maximum.accumulate(np.arange(len(scores)) * np.append(True, new)[: len(scores)])
    tied = np.empty(len(scores))
    tied[order] = falling[leaders]
    return tied


def largest_first(scores: Floats) -> Ints:
    """Return the indices from the largest score down; of tied scores, the earlier first."""
    return np.argsort(-with_ties(scores), kind="stable")
