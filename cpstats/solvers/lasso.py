"""The lasso on a run of overlapping intervals of rows, solved exactly by a warm-started active set.

Only the Gram columns of variables that enter are ever built, so thousands of columns stay cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from cpstats._compile import vector_kernel
from cpstats._typing import Floats, Ints
from cpstats.exceptions import ConvergenceWarning, warn
from cpstats.solvers.pseudo_rows import pseudo_rows

# Columns have mean square 1 overall. One whose variance in an interval is below this is constant there.
CONSTANT = 1e-11
# The least Cholesky pivot, as a share. A dependent column then gives a long step along the null
# direction, which ends where another coefficient reaches zero.
_PIVOT = 1e-12


class LassoFits(NamedTuple):
    """For each interval: the residual sum of squares, and the count of non-zero slopes.

    On request also the coefficients, intercept first, and the residual sum of squares of least squares
    on the chosen columns.
    """

    rss: Floats
    support: Ints
    coefficients: Floats
    refit_rss: Floats


def lasso(z: Floats, starts: Ints, stops: Ints, thresholds: Floats, *, details: bool = False) -> LassoFits:
    """Minimise ‖y − a·u − Xb‖² + 2·threshold·Σⱼ ‖xⱼ‖·|bⱼ| on each interval of the rows z = [u | X | y].

    u is the intercept's column, or zero. ‖xⱼ‖ is the column's norm in the interval after u is projected
    out, so a column enters when its z-score passes the threshold, whatever its units. `thresholds` has one
    value, or one for each interval.
    """
    count = len(starts)
    if 0 < count <= 32 and z.shape[1] <= 300:
        points = np.unique([starts, stops])
        if (stops - starts).sum() >= points[-1] - points[0] > 30 * z.shape[1]:
            # For a few long intervals, one product of matrices beats a pass for each column that enters.
            z, rows = pseudo_rows(z, points)
            starts, stops = rows[np.searchsorted(points, starts)], rows[np.searchsorted(points, stops)]
    kept = count if details else 0
    fits = LassoFits(
        np.empty(count), np.empty(count, np.int64), np.zeros((kept, z.shape[1] - 1)), np.empty(kept)
    )
    if _sweep(z, starts, stops, thresholds, *fits):
        warn(
            "The lasso stopped short of its optimum on nearly collinear columns. Raise l1.",
            ConvergenceWarning,
        )
    return fits


@vector_kernel
def _sweep(
    z: Floats,
    starts: Ints,
    stops: Ints,
    thresholds: Floats,
    rss: Floats,
    support: Ints,
    coefficients: Floats,
    refit_rss: Floats,
) -> int:
    """Return how many fits did not converge.

    `gram` holds centred cross-products with y in row 0 and with column `columns[s]` in each other row s.
    Rows 1 to `active` are the active set; the rest, up to `used`, left it lately and may come back.
    """
    width = z.shape[1]
    last = width - 1
    room = min(width, len(z) + 2)
    gram = np.empty((min(width, 2 * room), width))
    factor = np.empty((room, room))
    columns = np.empty(len(gram), np.int64)
    last_active = np.zeros(len(gram), np.int64)
    beta, signs, step = np.zeros(len(gram)), np.zeros(len(gram)), np.zeros(room)
    mean, squares, centred, gradient = np.zeros(width), np.zeros(width), np.zeros(width), np.zeros(width)
    columns[0] = last
    low = high = active = used = clock = failures = 0
    mass = peak = 0.0

    for i in range(len(starts)):
        start, stop = starts[i], stops[i]
        threshold = thresholds[min(i, len(thresholds) - 1)]
        restart = abs(start - low) + abs(stop - high) >= stop - start
        # Keeping an idle row up to date stops paying once rebuilding it would have been cheaper.
        for s in range(used, active, -1):
            if 4 * (clock - last_active[s]) > stop - start or used == len(gram) - 1:
                columns[s], last_active[s] = columns[used], last_active[used]
                for j in range(width):
                    gram[s, j] = gram[used, j]
                used -= 1
        while True:
            if restart:
                low = high = start
                active = used = 0
                mass = peak = 0.0
                for j in range(width):
                    mean[j] = squares[j] = gram[0, j] = 0.0
            while low != start or high != stop:
                sign = 1.0 if low > start or high < stop else -1.0
                if low > start:
                    low -= 1
                    row = low
                elif high < stop:
                    row = high
                    high += 1
                elif low < start:
                    row = low
                    low += 1
                else:
                    high -= 1
                    row = high
                unit = z[row, 0]
                weight, share = sign, 0.0
                if unit != 0:
                    grown = mass + sign * unit * unit
                    weight, share, mass = sign * mass / grown, sign * unit / grown, grown
                for j in range(width):
                    value = z[row, j] - unit * mean[j]
                    centred[j] = value
                    mean[j] += share * value
                    squares[j] += weight * value * value
                for s in range(used + 1):
                    lead = weight * centred[columns[s]]
                    for j in range(width):
                        gram[s, j] += lead * centred[j]
                peak = max(peak, squares[last])
                clock += 1
            # Removing rows that dwarf the rest leaves only rounding error: sum afresh.
            if restart or squares[last] >= 1e-3 * peak:
                break
            restart = True

        floor = CONSTANT * max(mass, stop - start)
        for s in range(1, active + 1):
            if squares[columns[s]] <= floor:
                active = 0
                break
        factored = 0
        failures += 1
        for _ in range(50 + 20 * room):
            for s in range(factored + 1, active + 1):
                for t in range(1, s + 1):
                    value = gram[s, columns[t]]
                    for k in range(1, t):
                        value -= factor[s, k] * factor[t, k]
                    if t < s:
                        factor[s, t] = value * factor[t, t]
                    else:
                        factor[s, s] = 1 / math.sqrt(max(value, _PIVOT * squares[columns[s]]))
            factored = active
            # The Newton step to the optimum with these signs.
            for s in range(1, active + 1):
                column = columns[s]
                value = gram[0, column] - threshold * signs[s] * math.sqrt(squares[column])
                for t in range(1, active + 1):
                    value -= beta[t] * gram[t, column]
                for t in range(1, s):
                    value -= factor[s, t] * step[t]
                step[s] = value * factor[s, s]
            length, leaving = 1.0, 0
            for s in range(active, 0, -1):
                value = step[s]
                for t in range(s + 1, active + 1):
                    value -= factor[t, s] * step[t]
                step[s] = value * factor[s, s]
                if (beta[s] + length * step[s]) * signs[s] < 0:
                    length, leaving = -beta[s] / step[s], s
            for s in range(1, active + 1):
                beta[s] += length * step[s]
                last_active[s] = clock

            if leaving:
                slot, target, sign = leaving, active, 0.0
                factored = leaving - 1
                active -= 1
            else:
                for j in range(width):
                    gradient[j] = gram[0, j]
                for s in range(1, active + 1):
                    lead = beta[s]
                    for j in range(width):
                        gradient[j] -= lead * gram[s, j]
                for s in range(1, active + 1):
                    gradient[columns[s]] = 0.0
                worst, entering = threshold * threshold * (1 + 1e-8) + 1e-24 * squares[last], 0
                for j in range(1, last):
                    if gradient[j] * gradient[j] > worst * squares[j] and squares[j] > floor:
                        worst, entering = gradient[j] * gradient[j] / squares[j], j
                if not entering:
                    failures -= 1
                    break
                if active == room - 1:
                    break
                slot = active + 1
                while slot <= used and columns[slot] != entering:
                    slot += 1
                if slot > used:
                    slot = used = min(slot, len(gram) - 1)
                    columns[slot] = entering
                    total = 0.0
                    for j in range(width):
                        gram[slot, j] = 0.0
                    for row in range(start, stop):
                        lead = z[row, entering] - z[row, 0] * mean[entering]
                        total += lead * z[row, 0]
                        for j in range(width):
                            gram[slot, j] += lead * z[row, j]
                    for j in range(width):
                        gram[slot, j] -= total * mean[j]
                active += 1
                target, sign = active, 1.0 if gradient[entering] > 0 else -1.0
            # Whether it enters or leaves, the variable moves to the edge of the active set, at zero.
            if slot != target:
                columns[slot], columns[target] = columns[target], columns[slot]
                beta[slot], signs[slot], last_active[slot] = beta[target], signs[target], last_active[target]
                for j in range(width):
                    gram[slot, j], gram[target, j] = gram[target, j], gram[slot, j]
            beta[target], signs[target], last_active[target] = 0.0, sign, clock

        residual = squares[last]
        for s in range(1, active + 1):
            value = 2 * gram[0, columns[s]]
            for t in range(1, active + 1):
                value -= beta[t] * gram[t, columns[s]]
            residual -= beta[s] * value
        rss[i], support[i] = max(residual, 0.0), active
        if len(refit_rss):
            coefficients[i, 0] = mean[last]
            for s in range(1, active + 1):
                coefficients[i, columns[s]] = beta[s]
                coefficients[i, 0] -= beta[s] * mean[columns[s]]
            residual = squares[last]
            for s in range(1, factored + 1):
                value = gram[0, columns[s]]
                for t in range(1, s):
                    value -= factor[s, t] * step[t]
                step[s] = value * factor[s, s]
                residual -= step[s] * step[s]
            refit_rss[i] = max(residual, 0.0)
    return failures
