"""Generalised least squares under a structural time-series model, in time linear in the rows.

A row is level + sd·(e + white noise). e is an AR(1) with unit shocks. The level and its slope are random
walks in continuous time that start at zero, so regressors must carry where they start. `theta` holds the
AR coefficient, then the variances of the white noise, of the level's shocks and of the slope's shocks.
Each row of `sizes` holds that row's sd, and the factor by which the shocks before it are louder.
Σ below is the covariance of the rows. Matrices hold one series in each of their rows.

The Kalman filter whitens (Harvey 1989), and one backward pass then scores a change at every row
(de Jong and Penzer 1998).
"""

import math

import numpy as np

from cpstats.core.compile import inline_kernel, vector_kernel
from cpstats.core.typing import Bools, Floats, Ints

# What is left of a sum of squares, below this share of it, is rounding.
_ROUNDING = 1e-10
NO_JUMPS = np.empty((0, 2))


@vector_kernel
def gains_of(times: Floats, sizes: Floats, theta: Floats, jumps: Floats) -> tuple[Floats, float]:
    """Return the filter's gains, and log det Σ. `jumps` adds variance to the level and slope before each row.

    A row of the gains is: three gains, 1 / √F, the row's sd, the time to the next row, and e's decay by then.
    """
    m = len(times)
    out = np.empty((m, 7))
    phi, white, wander, bend = theta[0], theta[1], theta[2], theta[3]
    marginal = 1 / (1 - phi * phi)
    ll = ls = le = ss = se = 0.0
    ee = marginal
    log_det, product = 0.0, 1.0
    for t in range(m):
        s = sizes[t, 0]
        if len(jumps):
            ll += jumps[t, 0]
            ss += jumps[t, 1]
        a, b, c = ll + s * le, ls + s * se, le + s * ee
        variance = a + s * (c + s * white)
        inverse = 1 / variance
        product *= variance
        if t & 7 == 7 or t == m - 1:
            log_det += math.log(product)
            product = 1.0
        k0, k1, k2 = a * inverse, b * inverse, c * inverse
        ll, ls, le, ss, se, ee = ll - k0 * a, ls - k0 * b, le - k0 * c, ss - k1 * b, se - k1 * c, ee - k2 * c
        dt, size = 1.0, 1.0
        if t < m - 1:
            dt, size = times[t + 1] - times[t], sizes[t + 1, 1] * sizes[t + 1, 1]
        decay = phi if dt == 1 else phi**dt
        out[t, 0], out[t, 1], out[t, 2], out[t, 3] = k0, k1, k2, math.sqrt(inverse)
        out[t, 4], out[t, 5], out[t, 6] = s, dt, decay
        shock = size * bend * dt
        ll += dt * (2 * ls + dt * (ss + shock / 3) + size * wander)
        ls += dt * (ss + shock / 2)
        ss += shock
        le, se = decay * (le + dt * se), decay * se
        ee = decay * decay * (ee - marginal) + marginal
    return out, log_det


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
def unwind(gains: Floats, values: Floats) -> None:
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
def orthogonalise(rows: Floats, first: int, last: int, start: int, stop: int) -> tuple[float, int]:
    """Make rows `first:last` orthonormal over `start:stop`, and project them out of all later rows.

    Return the log determinant of their Gram matrix, and its rank. A dependent row becomes zero.
    """
    log_det, rank = 0.0, 0
    sizes = np.empty(last)
    for j in range(first, last):
        sizes[j] = _dot(rows[j, start:stop], rows[j, start:stop])
    for j in range(first, last):
        row = rows[j, start:stop]
        square = _dot(row, row)
        factor = 1 / math.sqrt(square) if square > _ROUNDING**2 * sizes[j] else 0.0
        for t in range(len(row)):
            row[t] *= factor
        if factor:
            log_det += math.log(square)
            rank += 1
            for k in range(j + 1, len(rows)):
                other = rows[k, start:stop]
                along = _dot(row, other)
                for t in range(len(row)):
                    other[t] -= along * row[t]
    return log_det, rank


@inline_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@vector_kernel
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
    total = 0.0
    for k in range(len(bounds) - 1):
        start, stop = bounds[k], bounds[k + 1]
        gains, log_det = gains_of(times[start:stop], sizes[start:stop], theta, NO_JUMPS)
        for j in range(len(rows)):
            whiten(gains, rows[j, start:stop], out[j, start:stop])
        information, ranks[k] = orthogonalise(out, 0, moving, start, stop)
        total += log_det + information
    return total


@vector_kernel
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

    Return the log determinants of the restricted likelihood, the residual sum of squares, and the rank in
    all.
    """
    log_det = fit_segments(rows, moving, times, sizes, theta, bounds, out, ranks)
    information, rank = orthogonalise(out, moving, len(out) - 1, 0, len(times))
    for own in ranks:
        rank += own
    return log_det + information, _dot(out[-1], out[-1]), rank


@vector_kernel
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
    `outside` holds further whitened rows of the fixed regressors and response, which stand for all the
    others.
    """
    m, size = len(times), len(rows) - 1
    gains = gains_of(times, sizes, theta, np.empty((0, 2)))[0]
    x, values = np.empty((moving, m)), np.empty(m)
    white = np.zeros((size + len(terms) + 1, m + outside.shape[1]))
    for j in range(size + 1):
        # Sums about a nearby value lose nothing to a distant level.
        origin = 0.0
        if centre and j == size:
            origin = rows[j, 0]
        elif centre and 0 < j < moving:
            for t in range(m):
                origin += rows[j, t] / m
            origin = rows[j, m - 1] if hinged[j] else origin
        own, place = x[j] if j < moving else values, j if j < size else len(white) - 1
        for t in range(m):
            own[t] = rows[j, t] - origin
        whiten(gains, own, white[place])
        for t in range(outside.shape[1] if j >= moving else 0):
            white[place, m + t] = outside[j - moving, t]
    for i in range(len(terms)):
        pivot = x[terms[i], split - 1] if hinged[terms[i]] else 0.0
        for t in range(m):
            values[t] = x[terms[i], t] - pivot if t >= split else 0.0
        whiten(gains, values, white[size + i])
    orthogonalise(white, 0, size, 0, white.shape[1])
    return gains, x, white


@vector_kernel
def _precisions(gains: Floats) -> Floats:
    """Return rows of (Σ⁻¹)_tt, and the three entries of the later rows' information times the gain."""
    out = np.empty((len(gains), 4))
    ll = ls = le = ss = se = ee = 0.0
    for t in range(len(gains) - 1, -1, -1):
        g = gains[t]
        s, dt, decay = g[4], g[5], g[6]
        ss += dt * (2 * ls + dt * ll)
        ls += dt * ll
        se, le, ee = decay * (se + dt * le), decay * le, decay * decay * ee
        a = ll * g[0] + ls * g[1] + le * g[2]
        b = ls * g[0] + ss * g[1] + se * g[2]
        c = le * g[0] + se * g[1] + ee * g[2]
        d = g[3] * g[3] + g[0] * a + g[1] * b + g[2] * c
        out[t, 0], out[t, 1], out[t, 2], out[t, 3] = d, a, b, c
        ll, ls, le = ll + d - 2 * a, ls - b, le + s * (d - a) - c
        se, ee = se - s * b, ee + s * (s * d - 2 * c)
    return out


@vector_kernel
def _later(gains: Floats, precisions: Floats, values: Floats, out: Floats) -> None:
    """Write Σ over u > t of (Σ⁻¹)_tu · values_u."""
    level = slope = noise = 0.0
    for t in range(len(gains) - 1, -1, -1):
        g, p, x = gains[t], precisions[t], values[t]
        slope += g[5] * level
        noise *= g[6]
        out[t] = later = -(g[0] * level + g[1] * slope + g[2] * noise)
        own = later + x * p[0]
        level += own - x * p[1]
        slope -= x * p[2]
        noise += g[4] * own - x * p[3]


@vector_kernel
def score_changes(gains: Floats, x: Floats, white: Floats, hinged: Bools) -> tuple[Floats, Floats, Ints]:
    """Score a change in the coefficients of `x` before each row, against the model without one.

    `white` holds an orthonormal basis of that model's whitened regressors, and last its whitened residuals;
    it is overwritten. Each series of `x` is one view, as x·[row ≥ t] or, if `hinged`, as (x − x_{t−1})·[row ≥
    t], for which x's first series must be the constant. With several, all together are a last view.

    Return views × positions of the fall in the residual sum of squares; the same of one less the correlation
    between neighbouring positions' scores; and the last view's rank at each position.
    """
    p, m = x.shape
    size = len(white) - 1
    precisions, later = _precisions(gains), np.empty((p, m))
    for j in range(size + 1):
        unwind(gains, white[j])
    for j in range(p):
        _later(gains, precisions, x[j], later[j])
    falls, steps = np.zeros((p + (p > 1), m + 1)), np.zeros((p + (p > 1), m + 1))
    ranks = np.zeros(m + 1, np.int64)
    score, before, raw, cross = np.zeros(p), np.zeros(p), np.zeros((p, p)), np.zeros((p, size))
    info, factor, work = np.empty((p, p)), np.zeros((p, p)), np.empty((2, p))
    for t in range(m - 1, 0, -1):
        spare = precisions[t, 0]
        for k in range(size):
            spare -= white[k, t] * white[k, t]
        for i in range(p):
            value = x[i, t]
            score[i] += value * white[size, t]
            for k in range(size):
                cross[i, k] += value * white[k, t]
            for j in range(i + 1):
                raw[i, j] += value * (x[j, t] * precisions[t, 0] + later[j, t]) + later[i, t] * x[j, t]
                total = raw[i, j]
                for k in range(size):
                    total -= cross[i, k] * cross[j, k]
                info[i, j] = total
        for i in range(p):
            pivot = x[i, t - 1] if hinged[i] else 0.0
            variance = info[i, i] - pivot * (2 * info[i, 0] - pivot * info[0, 0])
            if variance > _ROUNDING * (raw[i, i] + pivot * pivot * raw[0, 0]):
                root = math.sqrt(variance)
                falls[i, t] = (score[i] - pivot * score[0]) ** 2 / variance
                apart = (x[i, t] - pivot) ** 2 * info[0, 0] if hinged[i] else x[i, t] ** 2 * spare
                if before[i]:
                    steps[i, t] = max(apart - (root - before[i]) ** 2, 0.0) / (2 * root * before[i])
                before[i] = root
        if p > 1:
            for i in range(p):
                work[0, i], work[1, i] = score[i], x[i, t]
            ranks[t], falls[p, t], leverage = _quadratic_forms(info, raw, work, factor)
            steps[p, t] = min(spare * leverage / (2 * max(ranks[t], 1)), 1.0)
    return falls, steps, ranks


@inline_kernel
def _quadratic_forms(
    matrix: Floats, sizes: Floats, vectors: Floats, factor: Floats
) -> tuple[int, float, float]:
    """Return the rank of `matrix`, and vᵀ·matrix⁻·v for two vectors, by a rank-revealing Cholesky."""
    rank, first, second = 0, 0.0, 0.0
    for i in range(len(matrix)):
        pivot = matrix[i, i]
        for j in range(i):
            value = matrix[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = value = value * factor[j, j]
            pivot -= value * value
            vectors[0, i] -= value * vectors[0, j]
            vectors[1, i] -= value * vectors[1, j]
        factor[i, i] = 1 / math.sqrt(pivot) if pivot > _ROUNDING * sizes[i, i] else 0.0
        rank += factor[i, i] > 0
        vectors[0, i] *= factor[i, i]
        vectors[1, i] *= factor[i, i]
        first += vectors[0, i] ** 2
        second += vectors[1, i] ** 2
    return rank, first, second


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
