"""A scan statistic's rate of upcrossings of a height, over its chance of being above it at one position.

δ is one less the correlation between neighbouring positions. The height is z² for one normal score, and
(x − d + 1)² / x for a χ²(d) of x (Siegmund and Yakir 2007).
"""

import math

import numpy as np
from scipy import special

from cpstats.core.compile import kernel
from cpstats.core.typing import Floats


@kernel
def _rough_rates(heights: Floats, steps: Floats, out: Floats) -> None:
    for k in range(len(out)):
        height, step = 1.0 if heights[k] < 1 else heights[k], 1e-300 if steps[k] < 1e-300 else steps[k]
        half = math.sqrt(height * step / 2)
        centred = math.erf(half / math.sqrt(2)) / 2
        density = math.exp(-half * half / 2) / math.sqrt(2 * math.pi)
        out[k] = (height + 1) * step * centred / half / (half * (centred + 0.5) + density)


def rough_rate(heights: Floats, steps: Floats) -> Floats:
    """Return (b² + 1)·δ·ν(b√(2δ)), the rate of a jump's score, with Siegmund's overshoot function ν."""
    table = np.empty((3, *np.broadcast(heights, steps).shape))
    table[0], table[1] = heights, steps
    flat = table.reshape(3, -1)
    _rough_rates(flat[0], flat[1], flat[2])
    return np.asarray(table[2])


def smooth_rate(heights: Floats, steps: Floats) -> Floats:
    """Return the rate of upcrossings of a smooth score, such as a turn's, which is a bound (Davies 1987)."""
    heights = np.maximum(heights, 1.0)
    return np.asarray(
        (1 + 1 / heights) * special.erf(np.sqrt(heights * steps / (2 * np.maximum(2 - steps, 1.0))))
    )
