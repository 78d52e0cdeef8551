"""The closed forms of `state_space` for a lone level on even times with equal weights.

An AR(1) under white noise is an ARMA(1, 1), and so are the differences of a walk under an AR(1):
x_t − φx_{t−1} = a_t − θa_{t−1}. Started from zero, that recursion gives e_t = a_t + θᵗs, where the one
unknown s has (θ − φ)² / (1 − φ²) times the variance of a. So no gains are needed, and Σ⁻¹ is the recursion
less a term of rank one.
"""

import math

import numpy as np

from cpstats.core.compile import recursion_kernel
from cpstats.core.typing import Floats, Ints
from cpstats.stats.state_space import ROUNDING

# Below this, θᵗ no longer moves a sum that starts at 1.
_FADED = 1e-18
# A recursion that has decayed this far is set to zero after each run of rows: subnormal numbers are slow.
_VANISHED = 1e-60
_RUN = 256


def coefficients(theta: Floats) -> tuple[float, float, float]:
    """Return φ, θ and the variance of a. They are those of the differences if `theta` has a walk."""
    phi, white, wander, _ = theta.tolist()
    # The moving average's spectrum at frequency 0 and at ½ is var(a)·(1 ∓ θ)².
    slow = math.sqrt(wander * (1 - phi) ** 2 if wander else 1 + white * (1 - phi) ** 2)
    fast = math.sqrt(wander * (1 + phi) ** 2 + 4 if wander else 1 + white * (1 + phi) ** 2)
    return phi, (fast - slow) / (fast + slow), (fast + slow) ** 2 / 4


@recursion_kernel
def restricted_sums(
    y: Floats, bounds: Ints, lag: int, has_mean: bool, phi: float, ma: float
) -> tuple[float, float]:
    """Return Σ log det Σ + log 1ᵀΣ⁻¹1 and the residual sum of squares, over the segments, for var(a) = 1.

    The series is y, or with `lag` 1 its differences. With `has_mean`, each segment has its own mean.
    """
    prior, log_det, rss = (ma - phi) * (ma - phi) / (1 - phi * phi), 0.0, 0.0
    for k in range(len(bounds) - 1):
        first, stop = bounds[k] + lag, bounds[k + 1]
        # Sums about a nearby value lose nothing to a distant mean.
        centre = ((y[stop - 1] - y[first - 1]) / (stop - first) if lag else y[first]) if has_mean else 0.0
        # e is the filtered series, c the filtered constant, and v is θᵗ.
        e = c = before = ee = ec = cc = ev = cv = vv = 0.0
        v = unit = 1.0
        for start in range(first, stop, _RUN):
            now, earlier, total = y[start : min(start + _RUN, stop)], y[start - lag :], 0.0
            if v > _FADED or len(now) % 2:
                for t in range(len(now)):
                    x = now[t] - lag * earlier[t] - centre
                    e, c, before, unit = ma * e + (x - phi * before), ma * c + unit, x, 1 - phi
                    ee, ec, cc = ee + e * e, ec + e * c, cc + c * c
                    ev, cv, vv, v = ev + e * v, cv + c * v, vv + v * v, v * ma
            else:
                # Two rows at a time, since each step must wait for the last.
                for t in range(len(now) // 2):
                    x = now[2 * t] - lag * earlier[2 * t] - centre
                    then = now[2 * t + 1] - lag * earlier[2 * t + 1] - centre
                    shock, before = x - phi * before, then
                    half, e = ma * e + shock, ma * ma * e + (ma * shock + (then - phi * x))
                    ee, total = ee + (e * e + half * half), total + (e + half)
                ec, cc = ec + c * total, cc + c * c * len(now)
            e *= abs(e) > _VANISHED
        share = prior / (1 + prior * vv)
        ee, ec, cc = ee - share * ev * ev, ec - share * ev * cv, cc - share * cv * cv
        log_det += math.log(1 + prior * vv)
        if has_mean and stop > first:
            ee, log_det = ee - ec * ec / cc, log_det + math.log(cc)
        rss += max(ee, 0.0)
    return log_det, rss


def memory(ma: float) -> int:
    """Return after how many rows the recursion has forgotten its start."""
    return math.ceil(math.log(_FADED) / math.log(max(ma, 0.5)))


def score_jumps(y: Floats, lag: int, phi: float, ma: float, variance: float) -> Floats:
    """Return the falls and the steps of `backward_scan.score_changes`, for a jump in the level of y.

    With `lag` 1 the differences of y are the ARMA process, and else y is, about an unknown mean.
    """
    out = np.zeros((2, len(y) + 1))
    _score_jumps(y, lag, phi, ma, variance, np.empty((3, len(y) - lag)), out[0, lag:], out[1, lag:])
    return out


def steady_falls(y: Floats, phi: float, ma: float, variance: float) -> Floats:
    """Return a walk's falls as `score_jumps` does, but right only beyond the `memory` of either end.

    There every jump has the same information.
    """
    out = np.zeros(len(y) + 1)
    _steady_falls(y, phi, ma, 1 / (variance * (1 + (ma - phi) ** 2 / (1 - ma * ma))), out[1:-1])
    return out


@recursion_kernel
def _steady_falls(y: Floats, phi: float, ma: float, scale: float, out: Floats) -> None:
    """Run the recursion forwards over the differences and then backwards, and write its scaled squares."""
    e = before = back = 0.0
    for start in range(0, len(out), _RUN):
        part, now, earlier = out[start : start + _RUN], y[start + 1 :], y[start:]
        for t in range(len(part)):
            x = now[t] - earlier[t]
            e, before = ma * e + (x - phi * before), x
            part[t] = e
        e *= abs(e) > _VANISHED
    for stop in range(len(out), 0, -_RUN):
        part = out[max(stop - _RUN, 0) : stop][::-1]
        for t in range(len(part)):
            later, back = back, ma * back + part[t]
            part[t] = scale * (back - phi * later) ** 2
        back *= abs(back) > _VANISHED


@recursion_kernel
def _score_jumps(
    y: Floats, lag: int, phi: float, ma: float, variance: float, room: Floats, falls: Floats, steps: Floats
) -> None:
    errors, constant, powers, m = room[0], room[1], room[2], len(y) - lag
    now, centre = y[lag:], y[0] * (1 - lag)
    e = c = before = ec = cc = ev = cv = vv = 0.0
    v = unit = 1.0
    for t in range(m):
        x = now[t] - lag * y[t] - centre
        e, c, before, unit = ma * e + (x - phi * before), ma * c + unit, x, 1 - phi
        errors[t], constant[t], powers[t] = e, c, v
        ec, cc, ev, cv, vv, v = ec + e * c, cc + c * c, ev + e * v, cv + c * v, vv + v * v, v * ma
        if t % _RUN == 0:
            e, v = e * (abs(e) > _VANISHED), v * (v > _FADED)
    prior = (ma - phi) * (ma - phi) / (1 - phi * phi)
    share, summed = prior / (1 + prior * vv), 1.0 - lag
    precision = summed / (cc - share * cv * cv)
    mean = (ec - share * ev * cv) * precision
    origin, tilt = share * (ev - mean * cv), share * cv
    # A jump is an impulse in the differences, and in y itself a sum of impulses. The recursion run backwards
    # gives its inner products with the residuals, with θᵗ and with the constant net of θᵗ.
    back_e = back_v = back_c = score = on_v = on_c = raw = apart = response = root = 0.0
    for t in range(m - 1, -lag, -1):
        later_e, later_v, later_c, last_v, last_c, last = back_e, back_v, back_c, on_v, on_c, response
        back_e = ma * back_e + (errors[t] - mean * constant[t] - origin * powers[t])
        back_v, back_c = ma * back_v + powers[t], ma * back_c + (constant[t] - tilt * powers[t])
        score = summed * score + (back_e - phi * later_e)
        on_v, on_c = summed * on_v + (back_v - phi * later_v), summed * on_c + (back_c - phi * later_c)
        age = m - 1 - t
        response = ((ma - phi) * powers[age - 1] if age else 1.0) if lag else constant[age]
        raw, apart = raw + response * response, apart + (response - last) ** 2
        net = raw - share * on_v * on_v - precision * on_c * on_c
        if net > ROUNDING * raw:
            last_root, root = root, math.sqrt(net)
            falls[t] = score * score / (net * variance)
            excess = apart - share * (on_v - last_v) ** 2 - precision * (on_c - last_c) ** 2
            excess -= (root - last_root) ** 2
            if last_root and excess > 0:
                steps[t] = excess / (2 * root * last_root)
        if t % _RUN == 0:
            back_e *= abs(back_e) > _VANISHED
