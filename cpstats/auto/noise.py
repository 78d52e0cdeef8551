"""Restricted maximum likelihood (REML) estimates of the AR(1) coefficient and a trend's variance."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import AR, BEND, WANDER, WHITE, Background
from cpstats.core.typing import Floats

# Shocks this many times the noise's variance, on the log scale, leave no noise to speak of.
_LOUDEST = 8.0
_STEP = 0.05
_NEAR = 0.25
_MOST_STEPS = 20
# A gain in deviance that no test would notice.
_TOLERANCE = 0.01
# For a smaller gain the estimate stays where it is, and so do the scans that were made with it.
_NEGLIGIBLE = 0.002
# What a parameter gains on average where it has no effect.
_IDLE = 1.0
# How far an estimate's `neighbours` lie from it, in standard errors.
NEIGHBOUR_DISTANCE = 0.25
_UNITS = (1.0, 0.0), (0.0, 1.0)

# Plain floats, since numpy's calls on two numbers would take longer than the filter does on a short series.
_Point = tuple[float, float]
# The two second derivatives, and then the mixed one.
_Hessian = list[float]


class NoiseEstimate(NamedTuple):
    """The noise's parameters, the restricted deviance with their price, and the residual variance.

    Attributes
    ----------
    point : where the optimiser stopped: artanh of the AR coefficient, and the log of the free variance.
    neighbours : a nearby `theta` along each principal axis of the estimate's covariance, and the log of the
        ratio of its residual variance to this one's.
    is_idle : whether the free variance gains nothing, so that the background without it fits as well.
    """

    theta: Floats
    deviance: float
    variance: float
    point: _Point
    neighbours: tuple[tuple[Floats, float], ...] = ()
    is_idle: bool = False


def estimate_noise(
    evaluate: Callable[[Floats], tuple[float, float]],
    background: Background,
    independent: bool,
    df: int,
    span: float,
    start: NoiseEstimate | None = None,
) -> NoiseEstimate:
    """Minimise the deviance that `evaluate(theta)` gives beside the residual variance.

    `span` is the length of the series in time. An AR coefficient that does not earn its price is zero.
    """
    shock = background.shock
    if background.is_pure:
        theta = np.array([0.0, 0.0, math.exp(_LOUDEST), 0.0])
        return NoiseEstimate(theta, *evaluate(theta), (0.0, 0.0))
    # Below its lower end a shock would not move the series by a fraction of the noise in all its length.
    lowest = {None: 0.0, WHITE: -3.0, WANDER: -2 * math.log(span), BEND: -4 * math.log(span) + 2}[shock]
    low = 0.0, lowest
    high = 0.0 if independent or df < 3 else math.atanh(1 - 1 / span), 0.0 if shock is None else _LOUDEST
    known: dict[_Point, tuple[float, float]] = {}

    def theta_at(point: _Point) -> Floats:
        theta = np.zeros(4)
        theta[AR] = math.tanh(abs(point[0]))
        if shock is not None:
            theta[shock] = math.exp(point[1])
        return theta

    def deviance(point: _Point) -> float:
        if point not in known:
            known[point] = evaluate(theta_at(point))
        return known[point][0]

    point = (min(high[0], 1.5) if shock == WHITE else 0.0, 0.0) if start is None else start.point
    if shock is not None and (start is None or point[1] < lowest + 2):
        spacing = (_LOUDEST - 4 - lowest) / 7
        point = min(((point[0], lowest + 2 + k * spacing) for k in range(8)), key=deviance)
    point, hessian = _newton(deviance, point, low, high)
    # Far from zero the curvature settles the matter.
    if shock != WHITE and point[0] > 0 and hessian[0] * point[0] ** 2 / 2 < 10 * constants.PARAMETER_PRICE:
        plain, curvature = _newton(deviance, (0.0, point[1]), low, (0.0, high[1]))
        if deviance(plain) <= deviance(point) + constants.PARAMETER_PRICE:
            point, hessian = plain, curvature
    total, neighbours = deviance(point) + constants.PARAMETER_PRICE * (point[0] > 0), []
    for value, axis in _axes(hessian, (point[0] > 0, lowest < point[1] < high[1])):
        # On a ridge the estimate may lie anywhere, but the ridge bends: a standard error is capped at 1.
        other = _moved(point, axis, math.sqrt(2 / max(value, 2.0)) * NEIGHBOUR_DISTANCE)
        deviance(other)
        neighbours.append((theta_at(other), math.log(known[other][1] / known[point][1])))
    without = ((phi, lowest) for phi in (point[0], 0.0))
    is_idle = shock is not None and any(deviance(other) < deviance(point) + _IDLE for other in without)
    return NoiseEstimate(theta_at(point), total, known[point][1], point, tuple(neighbours), is_idle)


def _moved(point: _Point, direction: _Point, distance: float) -> _Point:
    return point[0] + distance * direction[0], point[1] + distance * direction[1]


def _within(point: _Point, low: _Point, high: _Point) -> _Point:
    return min(max(point[0], low[0]), high[0]), min(max(point[1], low[1]), high[1])


def _axes(hessian: _Hessian, free: Sequence[bool]) -> list[tuple[float, _Point]]:
    """Return the curvature and direction of each principal axis, among the `free` coordinates."""
    if not all(free):
        return [(hessian[i], _UNITS[i]) for i in range(2) if free[i]]
    mean, half = (hessian[0] + hessian[1]) / 2, (hessian[0] - hessian[1]) / 2
    radius, angle = math.hypot(half, hessian[2]), math.atan2(hessian[2], half) / 2
    cosine, sine = math.cos(angle), math.sin(angle)
    return [(mean - radius, (-sine, cosine)), (mean + radius, (cosine, sine))]


def _newton(
    function: Callable[[_Point], float], point: _Point, low: _Point, high: _Point
) -> tuple[_Point, _Hessian]:
    """Return a minimum within the box, by Newton's method on finite differences, and the Hessian near it."""
    point, movable = _within(point, low, high), [i for i in range(2) if high[i] > low[i]]
    margins = _STEP * (0 in movable), _STEP * (1 in movable)
    hessian = [0.0, 0.0, 0.0]
    for _ in range(_MOST_STEPS if movable else 0):
        # The differences must stay within the box, so at an edge their centre moves inwards.
        centre = _within(point, _moved(low, margins, 1), _moved(high, margins, -1))
        middle, gradient, ups = function(centre), [0.0, 0.0], 0.0
        for i in movable:
            up, down = function(_moved(centre, _UNITS[i], _STEP)), function(_moved(centre, _UNITS[i], -_STEP))
            gradient[i], hessian[i] = (up - down) / (2 * _STEP), (up - 2 * middle + down) / _STEP**2
            ups += up
        if len(movable) == 2:
            hessian[2] = (function(_moved(centre, margins, 1)) - ups + middle) / _STEP**2
        offset = _moved(point, centre, -1)
        gradient = [gradient[i] + hessian[i] * offset[i] + hessian[2] * offset[1 - i] for i in range(2)]
        free = [
            i in movable
            and (point[i] > low[i] or gradient[i] < 0)
            and (point[i] < high[i] or gradient[i] > 0)
            for i in range(2)
        ]
        if not any(free):
            break
        step, before = (0.0, 0.0), function(point)
        for value, axis in _axes(hessian, free):
            step = _moved(
                step, axis, -(axis[0] * gradient[0] + axis[1] * gradient[1]) / max(abs(value), 1e-3)
            )
        length = 1 / max(1.0, abs(step[0]) / 0.75, abs(step[1]) / 3)
        trials = (_within(_moved(point, step, length / 3**k), low, high) for k in range(3))
        better = next((trial for trial in trials if function(trial) < before - _NEGLIGIBLE), None)
        if better is None:
            break
        point = better
        gain, predicted = (
            before - function(point),
            -length * (gradient[0] * step[0] + gradient[1] * step[1]) / 2,
        )
        # Where the quadratic foretold the gain but for d, about 2d² / gain is left to be had. The Hessian
        # must still hold at the new point.
        is_near = gain < 1 or max(map(abs, step)) < _NEAR
        if gain < _TOLERANCE or (is_near and (gain - predicted) ** 2 < gain * min(gain, 1.0) / 16):
            break
    return point, hessian
