"""The fused lasso with the identity design, exactly and in linear time (Johnson 2013)."""

import numpy as np

from cpstats.core.compile import kernel
from cpstats.core.typing import Floats


@kernel
def _fuse(y: Floats, weight: float, tie: float, out: Floats, upper: Floats, knots: Floats) -> None:
    """Minimise ½‖y − b‖² + weight·‖Db‖₁ by dynamic programming.

    The derivative of the best cost of y[:i + 1], as a function of b[i], is piecewise linear and
    increasing. `knots[left:right]` holds its corners: place, change of slope, change of offset.
    Passing to the next row clips it to ±weight, and each row adds just two corners.
    """
    n = len(y)
    left = right = n
    for i in range(n):
        clip = weight if i > 0 else 0.0
        # The last row has no successor, so there the derivative's root is wanted.
        target = -weight if i < n - 1 else 0.0
        slope, offset = 1.0, -clip - y[i]
        while left < right and slope * knots[left, 0] + offset < target:
            slope += knots[left, 1]
            offset += knots[left, 2]
            left += 1
        out[i] = (target - offset) / slope
        if i == n - 1:
            break
        left -= 1
        knots[left, 0], knots[left, 1], knots[left, 2] = out[i], slope, offset + weight

        slope, offset = 1.0, clip - y[i]
        while right > left + 1 and slope * knots[right - 1, 0] + offset > weight:
            right -= 1
            slope -= knots[right, 1]
            offset -= knots[right, 2]
        upper[i] = (weight - offset) / slope
        knots[right, 0], knots[right, 1], knots[right, 2] = upper[i], -slope, weight - offset
        right += 1

    for i in range(n - 2, -1, -1):
        if out[i + 1] > upper[i] + tie:
            out[i] = upper[i]
        elif out[i + 1] >= out[i] - tie:
            out[i] = out[i + 1]


class Denoiser:
    """Fits one series at many weights, with the passes and the room that they share made once."""

    def __init__(self, y: Floats) -> None:
        self._y, self._centre = y, y.mean()
        self._centred = y - self._centre
        self._flat_from, self._size = 2 * np.abs(np.cumsum(self._centred)).max(), np.abs(self._centred).max()
        self._room = np.empty(len(y)), np.empty((2 * len(y), 3))

    def fit(self, tv: float, l1: float = 0.0) -> Floats:
        """Return the minimiser of ‖y − b‖² + l1‖b‖₁ + tv‖Db‖₁. Fused values are equal to the last bit."""
        if tv == 0:
            fit = self._y.copy()
        elif tv >= self._flat_from:
            fit = np.full(len(self._y), self._centre)
        else:
            # On a staircase or tied data a whole run sits on the verge of splitting, and rounding
            # would split it.
            tie, fit = 1e-12 * (self._size + tv), np.empty(len(self._y))
            _fuse(self._centred, tv / 2, tie, fit, *self._room)
            fit += self._centre
        return fit - np.clip(fit, -l1 / 2, l1 / 2) if l1 else fit


def denoise(y: Floats, tv: float, l1: float = 0.0) -> Floats:
    """Return one `Denoiser.fit`."""
    return Denoiser(y).fit(tv, l1)
