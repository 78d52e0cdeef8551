"""What a series may do between its changes, and the restricted likelihood estimate of how much it does."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpstats.auto import constants
from cpstats.core.typing import Floats

# The entries of the filter's `theta`.
AR, WHITE, WANDER, BEND = range(4)
# Shocks this many times the noise's variance, on the log scale, leave no noise to speak of.
_LOUDEST = 8.0
_STEP = 0.05
_MOST_STEPS = 20
# A gain in deviance that no test would notice.
_TOLERANCE = 0.01


class Background(NamedTuple):
    """The user's `name` for it, whether each segment has a slope, and which variance of `theta` is free."""

    name: str
    has_slope: bool
    shock: int | None
    is_pure: bool = False


CONSTANT = Background("constant", False, None)
LINEAR = Background("linear", True, None)
WANDERING = Background("wandering", False, WANDER)
DRIFTING = Background("wandering", True, WANDER)
SMOOTH = Background("smooth", True, BEND)
# Noise whose memory decays more slowly than its first lag says: an AR(1) under white noise.
REVERTING = Background("constant", False, WHITE)
# A walk with no noise on it. It is the limit of a constant with AR(1) noise, and no less simple.
WALK = Background("wandering", False, WANDER, is_pure=True)
BACKGROUNDS = (CONSTANT, WANDERING, REVERTING, SMOOTH, DRIFTING, LINEAR)


class NoiseEstimate(NamedTuple):
    """The noise's parameters, and the restricted deviance with their price.

    Attributes
    ----------
    point : where the optimiser stopped: artanh of the AR coefficient, and the log of the free variance.
    neighbours : a nearby `theta` along each principal axis of the estimate's covariance, the log of the ratio
        of its residual variance to this one's, and how many times its distance one standard error is.
    """

    theta: Floats
    deviance: float
    point: Floats
    neighbours: tuple[tuple[Floats, float, float], ...] = ()


def estimate_noise(
    evaluate: Callable[[Floats], tuple[float, float]],
    background: Background,
    independent: bool,
    df: int,
    span: float,
    start: NoiseEstimate | None = None,
) -> NoiseEstimate:
    """Minimise the deviance that `evaluate(theta)` gives beside the residual sum of squares.

    `span` is the length of the series in time. An AR coefficient that does not earn its price is zero.
    """
    shock = background.shock
    if background.is_pure:
        theta = np.array([0.0, 0.0, math.exp(_LOUDEST), 0.0])
        return NoiseEstimate(theta, evaluate(theta)[0], np.zeros(2))
    # Below its lower end a shock would not move the series by a fraction of the noise in all its length.
    lowest = {None: 0.0, WHITE: -3.0, WANDER: -2 * math.log(span), BEND: -4 * math.log(span) + 2}[shock]
    low = np.array([0.0, lowest])
    high = np.array(
        [0.0 if independent or df < 3 else math.atanh(1 - 1 / span), 0.0 if shock is None else _LOUDEST]
    )
    known: dict[tuple[float, float], tuple[float, float]] = {}

    def theta_at(point: Floats) -> Floats:
        theta = np.zeros(4)
        theta[AR] = math.tanh(abs(point[0]))
        if shock is not None:
            theta[shock] = math.exp(point[1])
        return theta

    def at(point: Floats) -> tuple[float, float]:
        if (key := (point[0], point[1])) not in known:
            known[key] = evaluate(theta_at(point))
        return known[key]

    def deviance(point: Floats) -> float:
        return at(point)[0]

    point = (
        np.array([min(high[0], 1.5) if shock == WHITE else 0.0, 0.0]) if start is None else start.point.copy()
    )
    if shock is not None and (start is None or point[1] < lowest + 2):
        point = min((np.array([point[0], v]) for v in np.linspace(lowest + 2, _LOUDEST - 2, 8)), key=deviance)
    point, hessian = _newton(deviance, point, low, high)
    if shock != WHITE and point[0] > 0:
        gain = hessian[0, 0] * point[0] ** 2 / 2
        # Far from zero the curvature settles the matter.
        if gain < 10 * constants.PARAMETER_PRICE:
            plain, curvature = _newton(deviance, point * [0, 1], low, high * [0, 1])
            if deviance(plain) <= deviance(point) + constants.PARAMETER_PRICE:
                point, hessian = plain, curvature
    free = np.flatnonzero((point > low) & (point < high) | (point > low) & (np.arange(2) == 0))
    neighbours = []
    values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
    for value, vector in zip(values, vectors.T, strict=True):
        # On a ridge the estimate may lie anywhere, but the ridge bends: a standard error is capped at one
        # unit.
        error, other = math.sqrt(2 / max(value, 2.0)), point.copy()
        other[free] += vector * error / 4
        neighbours.append((theta_at(other), math.log(at(other)[1] / at(point)[1]), 4.0))
    total = deviance(point) + constants.PARAMETER_PRICE * (point[0] > 0)
    return NoiseEstimate(theta_at(point), total, point, tuple(neighbours))


def _newton(
    function: Callable[[Floats], float], point: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Return a minimum within the box, by Newton's method on differences, and the Hessian near it."""
    point, movable = point.clip(low, high), np.flatnonzero(high > low)
    gradient, hessian = np.zeros(2), np.zeros((2, 2))
    for _ in range(_MOST_STEPS if len(movable) else 0):
        # The differences stay within the box, about a centre that is the point itself unless that is at an
        # edge.
        centre = np.where(high > low, point.clip(low + _STEP, high - _STEP), point)
        moves, middle = _STEP * np.eye(2), function(centre)
        for i in movable:
            up, down = function(centre + moves[i]), function(centre - moves[i])
            gradient[i], hessian[i, i] = (up - down) / (2 * _STEP), (up - 2 * middle + down) / _STEP**2
        if len(movable) == 2:
            corner = (
                function(centre + _STEP) - function(centre + moves[0]) - function(centre + moves[1]) + middle
            )
            hessian[0, 1] = hessian[1, 0] = corner / _STEP**2
        gradient += hessian @ (point - centre)
        free = [
            i
            for i in movable
            if (point[i] > low[i] or gradient[i] < 0) and (point[i] < high[i] or gradient[i] > 0)
        ]
        if not free:
            break
        values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        step, before = np.zeros(2), function(point)
        step[free] = -vectors @ (vectors.T @ gradient[free] / np.maximum(np.abs(values), 1e-3))
        step /= max(1.0, abs(step[0]) / 0.75, abs(step[1]) / 3)
        trials = ((point + step / 3**k).clip(low, high) for k in range(3))
        better = next((trial for trial in trials if function(trial) < before), None)
        if better is None:
            break
        point = better
        gain = before - function(point)
        # A small gain that the quadratic foretold leaves far less to be had.
        if gain < _TOLERANCE or (gain < 1 and abs(gain + gradient @ step / 2) < gain / 4):
            break
    return point, hessian
