"""The loops behind `plain`, where the closed forms are stated. `moments` is segments × MOMENTS × columns."""

import math

from cpstats.core.compile import kernel, vector_kernel
from cpstats.core.typing import Floats, Ints

# A segment's mean; then of the residuals e, with d the one before, Σe², Σed, the first, the last, and
# Σ(e⁴ + d⁴) / 2, Σe³d, Σe²d², Σed³.
MEAN, SQUARES, LAGGED, FIRST, LAST, EVEN, AHEAD, BOTH, BEHIND = range(9)
MOMENTS = 9
_MOST_STEPS = 100


@vector_kernel
def strip_moments(y: Floats, bounds: Ints, segments: Ints, first: int, last: int, moments: Floats) -> None:
    """Fill the moments of some segments, which are zero, for the columns `first:last`."""
    for k in segments:
        start, stop, own = bounds[k], bounds[k + 1], moments[k]
        mean, origin = own[MEAN, first:last], y[start, first:last]
        squares, lagged, even = own[SQUARES, first:last], own[LAGGED, first:last], own[EVEN, first:last]
        ahead, both, behind = own[AHEAD, first:last], own[BOTH, first:last], own[BEHIND, first:last]
        for t in range(start, stop):
            now = y[t, first:last]
            for j in range(len(mean)):
                mean[j] += now[j] - origin[j]
        for j in range(first, last):
            own[MEAN, j] = centre = y[start, j] + own[MEAN, j] / (stop - start)
            own[FIRST, j], own[LAST, j] = y[start, j] - centre, y[stop - 1, j] - centre
            own[SQUARES, j] = own[FIRST, j] * own[FIRST, j]
        for t in range(start + 1, stop):
            now, before = y[t, first:last], y[t - 1, first:last]
            for j in range(len(mean)):
                e, d = now[j] - mean[j], before[j] - mean[j]
                squares[j] += e * e
                lagged[j] += e * d
                even[j] += (e * e * e * e + d * d * d * d) / 2
                ahead[j] += e * e * e * d
                both[j] += e * e * d * d
                behind[j] += e * d * d * d


@vector_kernel
def series_moments(series: Floats, bounds: Ints, segments: Ints, moments: Floats) -> None:
    """As `strip_moments` for columns that are the rows of `series`, so that their sums stay in registers."""
    for j in range(len(series)):
        for k in segments:
            now, before = series[j, bounds[k] + 1 : bounds[k + 1]], series[j, bounds[k] : bounds[k + 1]]
            total = lagged = even = ahead = both = behind = 0.0
            for t in range(len(now)):
                total += now[t] - before[0]
            mean = before[0] + total / len(before)
            first, out = before[0] - mean, moments[k, :, j]
            squares = first * first
            for t in range(len(now)):
                e, d = now[t] - mean, before[t] - mean
                squares += e * e
                lagged += e * d
                even += (e * e * e * e + d * d * d * d) / 2
                ahead += e * e * e * d
                both += e * e * d * d
                behind += e * d * d * d
            out[MEAN], out[SQUARES], out[LAGGED], out[FIRST] = mean, squares, lagged, first
            out[LAST], out[EVEN], out[AHEAD], out[BOTH], out[BEHIND] = (
                before[-1] - mean,
                even,
                ahead,
                both,
                behind,
            )


@kernel
def restricted_ar(moments: Floats, bounds: Ints, least: Floats, out: Floats) -> None:
    """Write each column's restricted maximum likelihood AR(1) coefficient, with a mean for each segment.

    It is NaN for a column whose residual sum of squares does not pass `least`.
    """
    n, count = bounds[-1], len(moments)
    for j in range(len(out)):
        phi = squares = lagged = inner = 0.0
        for k in range(count):
            first, last = moments[k, FIRST, j], moments[k, LAST, j]
            squares, lagged = squares + moments[k, SQUARES, j], lagged + moments[k, LAGGED, j]
            inner += moments[k, SQUARES, j] - first * first - last * last
        for _ in range(_MOST_STEPS if inner > 0 else 0):
            # The deviance is (n − count)·log Q + Σ log(weight / (1 + φ)). This solves its derivative for φ.
            explained = rise = information = 0.0
            for k in range(count):
                size, ends = bounds[k + 1] - bounds[k], moments[k, FIRST, j] + moments[k, LAST, j]
                inverse = 1 / ((1 - phi) * size + 2 * phi)
                share = (1 - phi) * phi * phi * inverse
                explained += ends * ends * share
                rise += ends * ends * inverse * (phi * (2 - 3 * phi) + share * (size - 2))
                information += (2 - size) * inverse
            rss = squares + phi * (phi * inner - 2 * lagged) - explained
            pull = rise - rss * (information - count / (1 + phi)) / (n - count)
            phi, before = min(max((lagged + pull / 2) / inner, -0.9), 1 - 1 / n), phi
            if abs(phi - before) < 1e-6:
                break
        out[j] = phi if squares > least[j] else math.nan


@kernel
def whitened_sums(
    moments: Floats, bounds: Ints, phi: Floats, floor: Floats, df: float, squares: Floats, out: Floats
) -> None:
    """Write each segment's whitened `squares`; in `out`, each column's kurtosis and restricted deviance."""
    for j in range(len(phi)):
        f, total, fourth, information = phi[j], 0.0, 0.0, 0.0
        for k in range(len(moments)):
            own, weight = moments[k, :, j], (1 - f) * (bounds[k + 1] - bounds[k]) + 2 * f
            inner = own[SQUARES] - own[FIRST] * own[FIRST] - own[LAST] * own[LAST]
            ends = f * (own[FIRST] + own[LAST])
            explained = (1 - f) * ends * ends / weight
            squares[k, j] = max(own[SQUARES] + f * (f * inner - 2 * own[LAGGED]) - explained, 0.0)
            total += squares[k, j]
            fourth += (1 + f * f * f * f) * own[EVEN]
            fourth -= f * (4 * own[AHEAD] - f * (6 * own[BOTH] - 4 * f * own[BEHIND]))
            information += math.log(weight / (1 + f))
        variance = max(total / df, floor[j])
        out[0, j], out[1, j] = (
            fourth / (df * variance * variance),
            df * (math.log(variance) + 1) + information,
        )


@kernel
def step_scores(y: Floats, prefix: Floats, windows: Ints, phi: Floats, error: Floats, out: Floats) -> None:
    """Write windows × columns of: a step's score, its information, its log's sampling variance, and δ."""
    for k in range(len(windows)):
        start, split, stop = windows[k, 0], windows[k, 1], windows[k, 2]
        for j in range(len(phi)):
            f, rest = phi[j], 1 - phi[j]
            left, right = rest * (split - start) + f, rest * (stop - split) + f
            before = rest * (prefix[split, j] - prefix[start, j]) + f * y[start, j]
            after = rest * (prefix[stop, j] - prefix[split, j]) + f * y[stop - 1, j]
            both = left + right
            information = f + rest * left * right / both
            moved = (split - start - 1) * right * right + (stop - split - 1) * left * left
            slope = (1 - left * right / both - rest * moved / (both * both)) / information
            out[0, k, j] = f * (y[split, j] - y[split - 1, j]) + rest * (left * after - right * before) / both
            out[1, k, j], out[2, k, j] = information, error[j] * slope * slope
            out[3, k, j] = min((1 + f * f) / (2 * information), 1.0)


@vector_kernel
def add_falls(
    y: Floats,
    prefix: Floats,
    columns: Ints,
    phi: Floats,
    weights: Floats,
    start: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Add each column's weight times score² / information, at splits `first:last` from `start`.

    The columns are the rows of `y` and `prefix`.
    """
    m = len(out) - 1
    # A few rows at a time, which stay in the cache from one column to the next.
    for top in range(first, last, 128):
        part = out[top : min(top + 128, last)]
        for j in columns:
            f, rest, origin, weight = phi[j], 1 - phi[j], y[j, start], weights[j]
            both, base = rest * m + 2 * f, prefix[j, start]
            whole = rest * (prefix[j, start + m] - base - m * origin) + f * (y[j, start + m - 1] - origin)
            mean, share = whole / both, rest / both
            sums, values = prefix[j, start + top :], y[j, start + top - 1 :]
            for i in range(len(part)):
                left = rest * (top + i) + f
                before = rest * (sums[i] - base - (top + i) * origin)
                score = f * (values[i + 1] - values[i]) + rest * (left * mean - before)
                part[i] += weight * score * score / (f + share * left * (both - left))
