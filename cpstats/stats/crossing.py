"""How often a scan statistic passes a height afresh, for each time that it is above it at one given position.

δ is one less the correlation between neighbouring positions. The height is z² for one normal score, and
(x − d + 1)² / x for a χ²(d) of x (Siegmund and Yakir 2007).
"""

import numpy as np
from scipy import special

from cpstats.core.typing import Floats


def rough_rate(heights: Floats, steps: Floats) -> Floats:
    """Return (b² + 1)·δ·ν(b√(2δ)), the rate of a jump's score, with Siegmund's overshoot function ν."""
    heights, steps = np.maximum(heights, 1.0), np.maximum(steps, 1e-300)
    half = np.sqrt(heights * steps / 2)
    centred = special.erf(half / np.sqrt(2)) / 2
    overshoot = centred / half / (half * (centred + 0.5) + np.exp(-half * half / 2) / np.sqrt(2 * np.pi))
    return np.asarray((heights + 1) * steps * overshoot)


def smooth_rate(heights: Floats, steps: Floats) -> Floats:
    """Return the rate of upcrossings of a smooth score, such as a turn's, which is a bound (Davies 1987)."""
    heights = np.maximum(heights, 1.0)
    return np.asarray(
        (1 + 1 / heights) * special.erf(np.sqrt(heights * steps / (2 * np.maximum(2 - steps, 1.0))))
    )
