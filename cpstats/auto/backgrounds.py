"""What a series may do between its changes: the structural time-series models that the default compares."""

from typing import NamedTuple

# The entries of the filter's `theta`: the AR coefficient, and the variances of the white noise, of the
# level's shocks and of the slope's.
AR, WHITE, WANDER, BEND = range(4)


class Background(NamedTuple):
    """The user's `name` for it, whether each segment has a slope, and which variance of `theta` is free.

    `is_pure` marks a random walk that is observed without noise.
    """

    name: str
    has_slope: bool
    shock: int | None
    is_pure: bool = False


CONSTANT = Background("constant", False, None)
LINEAR = Background("linear", True, None)
# The local level model, without and with drift.
WANDERING = Background("wandering", False, WANDER)
DRIFTING = Background("wandering", True, WANDER)
# An integrated random walk, whose smoother is a cubic spline.
SMOOTH = Background("smooth", True, BEND)
# Noise whose memory decays more slowly than its first lag says: an AR(1) under white noise.
REVERTING = Background("constant", False, WHITE)
# A walk with no noise on it. It is the limit of a constant with AR(1) noise, and no less simple.
WALK = Background("wandering", False, WANDER, is_pure=True)
BACKGROUNDS = (CONSTANT, WANDERING, REVERTING, SMOOTH, DRIFTING, LINEAR)
