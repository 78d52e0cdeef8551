"""Scores a change at every row by one backward pass over the filter's gains (de Jong and Penzer 1998).

The model, and Σ, are those of `state_space`.
"""

import math

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats.state_space import ROUNDING, whiten_adjoint

# A shorter window would not repay compiling a kernel for its special case.
_FEW_ROWS = 200


@vector_kernel
def _precisions(gains: Floats, out: Floats) -> None:
    """Write rows of (Σ⁻¹)_tt, and the three entries of the later rows' information times the gain."""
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


def score_changes(gains: Floats, x: Floats, white: Floats, hinged: Bools) -> tuple[Floats, Floats, Ints]:
    """Score a change in the coefficients of `x` before each row, against the model without one.

    `white` holds an orthonormal basis of that model's whitened regressors, and last its whitened residuals;
    it is overwritten. Each series of `x` is one view, as x·[row ≥ t] or, if `hinged`, as (x − x_{t−1})·[row ≥
    t], for which x's first series must be the constant. With several, all together are a last view.

    Return views × positions of the fall in the residual sum of squares; the same of one less the correlation
    between neighbouring positions' scores; and the last view's rank at each position.
    """
    p, m = x.shape
    size, views = len(white) - 1, p + (p > 1)
    precisions, later = np.empty((m, 4)), np.empty((p, m))
    _precisions(gains, precisions)
    for series in white:
        whiten_adjoint(gains, series)
    for j in range(p):
        _later(gains, precisions, x[j], later[j])
    falls, steps, ranks = np.zeros((views, m + 1)), np.zeros((views, m + 1)), np.zeros(m + 1, np.int64)
    if size == 1 == p and not hinged[0] and m > _FEW_ROWS:
        _score_one(x[0], white, precisions, later[0], falls[0], steps[0])
    else:
        room = np.zeros((4, p, max(p, size))), np.zeros((4, p))
        _score_many(x, white, hinged, precisions, later, *room, falls, steps, ranks)
    return falls, steps, ranks


@vector_kernel
def _score_one(
    x: Floats, white: Floats, precisions: Floats, later: Floats, falls: Floats, steps: Floats
) -> None:
    """As `_score_many` for a lone regressor, whose sums stay in registers."""
    score = cross = raw = before = 0.0
    for t in range(len(x) - 1, 0, -1):
        score += x[t] * white[1, t]
        cross += x[t] * white[0, t]
        raw += x[t] * (x[t] * precisions[t, 0] + 2 * later[t])
        variance = raw - cross * cross
        if variance > ROUNDING * raw:
            root = math.sqrt(variance)
            falls[t] = score * score / variance
            excess = x[t] * x[t] * (precisions[t, 0] - white[0, t] * white[0, t]) - (root - before) ** 2
            if before and excess > 0:
                steps[t] = excess / (2 * root * before)
            before = root


@vector_kernel
def _score_many(
    x: Floats,
    white: Floats,
    hinged: Bools,
    precisions: Floats,
    later: Floats,
    matrices: Floats,
    vectors: Floats,
    falls: Floats,
    steps: Floats,
    ranks: Ints,
) -> None:
    """Fill `falls`, `steps` and `ranks`. `matrices` and `vectors` are zeros, to work in."""
    (p, m), size = x.shape, len(white) - 1
    raw, cross, info, factor = matrices[0], matrices[1], matrices[2], matrices[3]
    score, before, solved, own = vectors[0], vectors[1], vectors[2], vectors[3]
    for t in range(m - 1, 0, -1):
        spare, rank, fall, leverage = precisions[t, 0], 0, 0.0, 0.0
        for k in range(size):
            spare -= white[k, t] * white[k, t]
        for i in range(p):
            value = x[i, t]
            score[i] += value * white[size, t]
            for k in range(size):
                cross[i, k] += value * white[k, t]
            # All the views together take a rank-revealing Cholesky factor of `info`, a row at a time.
            first, second = score[i], value
            for j in range(i + 1):
                raw[i, j] += value * (x[j, t] * precisions[t, 0] + later[j, t]) + later[i, t] * x[j, t]
                total = raw[i, j]
                for k in range(size):
                    total -= cross[i, k] * cross[j, k]
                info[i, j] = total
                for k in range(j):
                    total -= factor[i, k] * factor[j, k]
                if j < i:
                    factor[i, j] = total = total * factor[j, j]
                    first, second = first - total * solved[j], second - total * own[j]
                else:
                    factor[i, i] = 1 / math.sqrt(total) if total > ROUNDING * raw[i, i] else 0.0
            solved[i], own[i] = first * factor[i, i], second * factor[i, i]
            rank, fall, leverage = rank + (factor[i, i] > 0), fall + solved[i] ** 2, leverage + own[i] ** 2
            pivot = x[i, t - 1] if hinged[i] else 0.0
            variance = info[i, i] - pivot * (2 * info[i, 0] - pivot * info[0, 0])
            if variance > ROUNDING * (raw[i, i] + pivot * pivot * raw[0, 0]):
                root = math.sqrt(variance)
                falls[i, t] = (score[i] - pivot * score[0]) ** 2 / variance
                apart = (value - pivot) ** 2 * info[0, 0] if hinged[i] else value * value * spare
                excess = apart - (root - before[i]) ** 2
                if before[i] and excess > 0:
                    steps[i, t] = excess / (2 * root * before[i])
                before[i] = root
        if p > 1:
            ranks[t], falls[p, t] = rank, fall
            steps[p, t] = min(spare * leverage / (2 * max(rank, 1)), 1.0)
