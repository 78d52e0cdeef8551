"""Generalised least squares under a structural time-series model, in time linear in the rows.

A row is level + sd·(e + white noise). e is an AR(1) with unit shocks. The level and its slope are random
walks in continuous time that start at zero, so regressors must carry where they start. `theta` holds the
AR coefficient, then the variances of the white noise, of the level's shocks and of the slope's shocks.
Each row of `sizes` holds that row's sd, and the factor by which the shocks before it are louder.
Σ below is the covariance of the rows. Matrices hold one series in each of their rows.

The Kalman filter whitens (Harvey 1989).
"""

import math

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Bools, Floats, Ints

# What is left of a sum of squares, below this share of it, is rounding.
ROUNDING = 1e-10
# The filter's covariance is steady once a step moves its entries by less than this share.
_STEADY = 1e-14
# A state that decays below this is zero. Left alone it would end as a subnormal number, and those are slow.
_VANISHED = 1e-100
_LONGEST_RUN = 256
NO_JUMPS = np.empty((0, 2))
_NO_GAINS = np.empty((0, 7))


@vector_kernel
def _filter(
    rows: Floats,
    times: Floats,
    sizes: Floats,
    theta: Floats,
    jumps: Floats,
    bounds: Ints,
    out: Floats,
    gains: Floats,
    states: Floats,
) -> float:
    """Whiten each segment of `rows` into `out`, fill `gains` if it has rows, and return Σ log det Σ."""
    phi, white, wander, bend = theta[0], theta[1], theta[2], theta[3]
    marginal, log_det, product = 1 / (1 - phi * phi), 0.0, 1.0
    for k in range(len(bounds) - 1):
        t, last = bounds[k], bounds[k + 1] - 1
        ll, ls, le, ss, se, ee = 0.0, 0.0, 0.0, 0.0, 0.0, marginal
        for j in range(len(states)):
            states[j, 0] = states[j, 1] = states[j, 2] = 0.0
        while t <= last:
            s, before = sizes[t, 0], (ll, ss, ee)
            dt, size = (times[t + 1] - times[t], sizes[t + 1, 1]) if t < last else (1.0, 1.0)
            if len(jumps):
                ll, ss = ll + jumps[t, 0], ss + jumps[t, 1]
            a, b, c = ll + s * le, ls + s * se, le + s * ee
            variance = a + s * (c + s * white)
            inverse = 1 / variance
            k0, k1, k2, root = a * inverse, b * inverse, c * inverse, math.sqrt(inverse)
            ll, ls, le = ll - k0 * a, ls - k0 * b, le - k0 * c
            ss, se, ee = ss - k1 * b, se - k1 * c, ee - k2 * c
            decay, shock = phi if dt == 1 else phi**dt, size * size * bend * dt
            ll += dt * (2 * ls + dt * (ss + shock / 3) + size * size * wander)
            ls += dt * (ss + shock / 2)
            ss += shock
            le, se = decay * (le + dt * se), decay * se
            ee = decay * decay * (ee - marginal) + marginal
            # Once the covariance is steady, the same gains serve a run of like rows.
            stop, steady = t + 1, abs(ll - before[0]) <= _STEADY * ll
            if steady and abs(ss - before[1]) <= _STEADY * ss and abs(ee - before[2]) <= _STEADY * ee:
                while stop < last and stop < t + _LONGEST_RUN and not len(jumps):
                    if (
                        sizes[stop, 0] != s
                        or sizes[stop + 1, 1] != size
                        or times[stop + 1] - times[stop] != dt
                    ):
                        break
                    stop += 1
            product *= variance
            if stop > t + 1 or not _VANISHED < product < 1 / _VANISHED:
                log_det, product = log_det + math.log(product) + (stop - t - 1) * math.log(variance), 1.0
            for i in range(t, stop if len(gains) else t):
                gains[i, 0], gains[i, 1], gains[i, 2], gains[i, 3] = k0, k1, k2, root
                gains[i, 4], gains[i, 5], gains[i, 6] = s, dt, decay
            # Each step waits for the last, so two series take no longer than one.
            k0, k2 = k0 + dt * k1, decay * k2
            for j in range(0, len(rows), 2):
                other = j + (j + 1 < len(rows))
                level, slope, noise = states[j, 0], states[j, 1], states[j, 2]
                level2, slope2, noise2 = states[other, 0], states[other, 1], states[other, 2]
                for i in range(t, stop):
                    error, error2 = rows[j, i] - level - s * noise, rows[other, i] - level2 - s * noise2
                    out[j, i], out[other, i] = error * root, error2 * root
                    level, level2 = level + dt * slope + k0 * error, level2 + dt * slope2 + k0 * error2
                    slope, slope2 = slope + k1 * error, slope2 + k1 * error2
                    noise, noise2 = decay * noise + k2 * error, decay * noise2 + k2 * error2
                states[j, 0], states[j, 1], states[j, 2] = level, slope, noise * (abs(noise) > _VANISHED)
                states[other, 0], states[other, 1] = level2, slope2
                states[other, 2] = noise2 * (abs(noise2) > _VANISHED)
            t = stop
    return log_det + math.log(product)


def gains_of(times: Floats, sizes: Floats, theta: Floats, jumps: Floats) -> tuple[Floats, float]:
    """Return the filter's gains, and log det Σ. `jumps` adds variance to the level and slope before each row.

    A row of the gains is: three gains, 1 / √F, the row's sd, the time to the next row, and e's decay by then.
    """
    gains, none = np.empty((len(times), 7)), np.empty((0, 3))
    return gains, _filter(none, times, sizes, theta, jumps, np.array([0, len(times)]), none, gains, none)


@vector_kernel
def whiten(gains: Floats, values: Floats, out: Floats) -> None:
    """Write the standardised one-step errors Wv, where WᵀW = Σ⁻¹."""
    level = slope = noise = 0.0
    for t in range(len(values)):
        g = gains[t]
        error = values[t] - level - g[4] * noise
        out[t] = error * g[3]
        slope += g[1] * error
        level += g[0] * error + g[5] * slope
        noise = g[6] * (noise + g[2] * error)


@vector_kernel
def whiten_adjoint(gains: Floats, values: Floats) -> None:
    """Replace the first entries of v by Wᵀv, so that `whiten` and then this applies Σ⁻¹."""
    level = slope = noise = 0.0
    for t in range(len(gains) - 1, -1, -1):
        g = gains[t]
        slope += g[5] * level
        noise *= g[6]
        values[t] = u = values[t] * g[3] - g[0] * level - g[1] * slope - g[2] * noise
        level += u
        noise += g[4] * u


@vector_kernel
def _orthogonalise(rows: Floats, first: int, last: int, bounds: Ints, ranks: Ints, removed: Floats) -> float:
    """As `orthogonalise`, in each segment. `removed` is room for the squares projected out of each row."""
    log_det = 0.0
    for k in range(len(bounds) - 1):
        start, stop = bounds[k], bounds[k + 1]
        ranks[k] = 0
        for j in range(first, len(rows)):
            removed[j] = 0.0
        for j in range(first, last):
            row, square = rows[j, start:stop], 0.0
            for t in range(len(row)):
                square += row[t] * row[t]
            factor = 1 / math.sqrt(square) if square > ROUNDING**2 * (square + removed[j]) else 0.0
            for t in range(len(row)):
                row[t] *= factor
            if factor:
                log_det += math.log(square)
                ranks[k] += 1
                for i in range(j + 1, len(rows)):
                    other, along = rows[i, start:stop], 0.0
                    for t in range(len(row)):
                        along += row[t] * other[t]
                    for t in range(len(row)):
                        other[t] -= along * row[t]
                    removed[i] += along * along
    return log_det


def orthogonalise(rows: Floats, first: int, last: int, start: int, stop: int) -> tuple[float, int]:
    """Make rows `first:last` orthonormal over `start:stop`, and project them out of all later rows.

    Return the log determinant of their Gram matrix, and its rank. A dependent row becomes zero.
    """
    if first == last:
        return 0.0, 0
    rank = np.empty(1, np.int64)
    return _orthogonalise(rows, first, last, np.array([start, stop]), rank, np.empty(len(rows))), int(rank[0])


def fit_segments(
    rows: Floats,
    moving: int,
    times: Floats,
    sizes: Floats,
    theta: Floats,
    bounds: Ints,
    out: Floats,
    ranks: Ints,
) -> float:
    """Whiten each segment on its own, and fit the first `moving` series to the others within it.

    `out` gets the whitened residuals of the others. Return Σ log det Σ + log det XᵀΣ⁻¹X over the segments.
    """
    assert bounds[-1] <= len(times)
    log_det = _filter(rows, times, sizes, theta, NO_JUMPS, bounds, out, _NO_GAINS, np.empty((len(rows), 3)))
    return log_det + _orthogonalise(out, 0, moving, bounds, ranks, np.empty(len(out)))


def restricted_fit(
    rows: Floats,
    moving: int,
    times: Floats,
    sizes: Floats,
    theta: Floats,
    bounds: Ints,
    out: Floats,
    ranks: Ints,
) -> tuple[float, float, int]:
    """As `fit_segments`, and then fit the series between the moving ones and the last over all the rows.

    Return the log determinants of the restricted likelihood, the residual sum of squares, and the rank.
    """
    log_det = fit_segments(rows, moving, times, sizes, theta, bounds, out, ranks)
    information, rank = orthogonalise(out, moving, len(out) - 1, 0, len(times))
    return log_det + information, float(out[-1].dot(out[-1])), rank + sum(ranks.tolist())


def null_fit(
    rows: Floats,
    moving: int,
    hinged: Bools,
    centre: bool,
    times: Floats,
    sizes: Floats,
    theta: Floats,
    outside: Floats,
    terms: Ints,
    split: int,
) -> tuple[Floats, Floats, Floats]:
    """Fit a window's `rows` (the moving regressors, the fixed ones and the response) without a change.

    Return the gains, the moving regressors (centred if `centre`), and whitened series: an orthonormal basis
    of the regressors, then the change in each of `terms` at `split` and the response, both net of that basis.
    `outside` holds further whitened rows of the fixed regressors and response, which stand for the rows
    outside the window.
    """
    m, size = len(times), len(rows) - 1
    gains, white = np.empty((m, 7)), np.zeros((size + len(terms) + 1, m + outside.shape[1]))
    # Sums about a nearby value lose nothing to a distant level.
    white[:size, :m], white[-1, :m] = rows[:size], rows[size] - rows[size, 0] * centre
    for j in range(1, moving * centre):
        white[j, :m] -= rows[j, -1] if hinged[j] else rows[j].sum() / m
    x = white[:moving, :m].copy()
    for i, term in enumerate(terms.tolist()):
        white[size + i, split:m] = x[term, split:] - (x[term, split - 1] if hinged[term] else 0.0)
    if outside.size:
        white[moving:size, m:], white[-1, m:] = outside[:-1], outside[-1]
    _filter(white, times, sizes, theta, NO_JUMPS, np.array([0, m]), white, gains, np.empty((len(white), 3)))
    orthogonalise(white, 0, size, 0, white.shape[1])
    return gains, x, white


@vector_kernel
def smoothed_noise(gains: Floats, theta: Floats, u: Floats) -> Floats:
    """Return the noise's covariance times `u`. For u = Σ⁻¹·residuals, that is the noise's best estimate."""
    m, marginal = len(u), 1 / (1 - theta[0] ** 2)
    out, carried = np.empty(m), 0.0
    for t in range(m):
        own = gains[t, 4] * u[t]
        out[t] = marginal * (carried + own) + theta[1] * own
        carried = gains[t, 6] * (carried + own)
    carried = 0.0
    for t in range(m - 1, -1, -1):
        carried *= gains[t, 6]
        out[t] = gains[t, 4] * (out[t] + marginal * carried)
        carried += gains[t, 4] * u[t]
    return out
