"""The lasso on a run of overlapping intervals of rows, solved exactly by a warm-started active set.

Only the Gram columns of variables that enter are ever built, so thousands of columns stay cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from cpstats.core.compile import inline_kernel, vector_kernel
from cpstats.core.typing import Floats, Ints
from cpstats.exceptions import ConvergenceWarning, warn
from cpstats.solvers.pseudo_rows import pseudo_rows

# Columns have mean square 1 overall. One whose variance in an interval is below this is constant there.
CONSTANT = 1e-11
# The least Cholesky pivot, as a share. A dependent column then gives a long step along the null
# direction, which ends where another coefficient reaches zero.
_PIVOT = 1e-12
# Unsigned indices spare every access a test for negative ones, which is much of a short loop.
_ONE = np.uint64(1)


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
    if 0 < count <= 32 and z.shape[1] <= 300 and len(z) > 30 * z.shape[1]:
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
        used = _drop_idle(gram, columns, last_active, active, used, clock, stop - start)
        while True:
            if restart:
                low = high = start
                active = used = 0
                mass = peak = 0.0
                for j in range(width):
                    mean[j] = squares[j] = gram[0, j] = 0.0
            while low != start or high != stop:
                row, sign, low, high = _next_row(low, high, start, stop)
                mass = _move_row(z[row], sign, mass, mean, squares, centred, gram, columns, used)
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
        _fill_gradient(gram, beta, active, gradient)
        for _ in range(50 + 20 * room):
            _extend_factor(gram, columns, squares, factored, active, factor)
            factored = active
            leaving = _newton_step(gradient, columns, squares, factor, signs, threshold, active, step, beta)
            _fill_gradient(gram, beta, active, gradient)
            for s in range(1, active + 1):
                last_active[s] = clock

            if leaving:
                slot, target, sign = leaving, active, 0.0
                factored = leaving - 1
                active -= 1
            else:
                entering = _worst_violator(gradient, columns, squares, threshold, floor, active, centred)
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
                    _gram_row(z, start, stop, entering, mean, gram[slot])
                active += 1
                target, sign = active, 1.0 if gradient[entering] > 0 else -1.0
            # Whether it enters or leaves, the variable moves to the edge of the active set, at zero.
            if slot != target:
                columns[slot], columns[target] = columns[target], columns[slot]
                beta[slot], signs[slot], last_active[slot] = beta[target], signs[target], last_active[target]
                for j in range(width):
                    gram[slot, j], gram[target, j] = gram[target, j], gram[slot, j]
            beta[target], signs[target], last_active[target] = 0.0, sign, clock

        rss[i], support[i] = _residual_squares(gram, columns, beta, active, squares[last]), active
        if len(refit_rss):
            coefficients[i, 0] = mean[last]
            for s in range(1, active + 1):
                coefficients[i, columns[s]] = beta[s]
                coefficients[i, 0] -= beta[s] * mean[columns[s]]
            refit_rss[i] = _refit_squares(gram, columns, factor, factored, squares[last], step)
    return failures


@inline_kernel
def _drop_idle(
    gram: Floats, columns: Ints, last_active: Ints, active: int, used: int, clock: int, size: int
) -> int:
    """Forget the idle rows of `gram` that would be cheaper rebuilt than kept up. Return how many are left."""
    for s in range(used, active, -1):
        if 4 * (clock - last_active[s]) > size or used == len(gram) - 1:
            columns[s], last_active[s] = columns[used], last_active[used]
            for j in range(gram.shape[1]):
                gram[s, j] = gram[used, j]
            used -= 1
    return used


@inline_kernel
def _next_row(low: int, high: int, start: int, stop: int) -> tuple[int, float, int, int]:
    """Return a row to add (+1) or remove (−1) to go from `low:high` to `start:stop`, and the new ends."""
    if low > start:
        return low - 1, 1.0, low - 1, high
    if high < stop:
        return high, 1.0, low, high + 1
    if low < start:
        return low, -1.0, low + 1, high
    return high - 1, -1.0, low, high - 1


@inline_kernel
def _move_row(
    row: Floats,
    sign: float,
    mass: float,
    mean: Floats,
    squares: Floats,
    centred: Floats,
    gram: Floats,
    columns: Ints,
    used: int,
) -> float:
    """Add or remove a row by Welford's update, and return the intercept's new sum of squares."""
    unit = row[0]
    weight, share = sign, 0.0
    if unit != 0:
        grown = mass + sign * unit * unit
        weight, share, mass = sign * mass / grown, sign * unit / grown, grown
    for j in range(len(row)):
        value = row[j] - unit * mean[j]
        centred[j] = value
        mean[j] += share * value
        squares[j] += weight * value * value
    for s in range(used + 1):
        lead = weight * centred[columns[s]]
        for j in range(len(row)):
            gram[s, j] += lead * centred[j]
    return mass


@inline_kernel
def _extend_factor(
    gram: Floats, columns: Ints, squares: Floats, factored: int, active: int, factor: Floats
) -> None:
    """Carry the active set's Cholesky factor on from row `factored`. Its diagonal is kept inverted."""
    for s in range(_ONE + np.uint64(factored), _ONE + np.uint64(active)):
        for t in range(_ONE, s + _ONE):
            value = gram[s, np.uint64(columns[t])]
            for k in range(_ONE, t):
                value -= factor[s, k] * factor[t, k]
            if t < s:
                factor[s, t] = value * factor[t, t]
            else:
                factor[s, s] = 1 / math.sqrt(max(value, _PIVOT * squares[columns[s]]))


@inline_kernel
def _newton_step(
    gradient: Floats,
    columns: Ints,
    squares: Floats,
    factor: Floats,
    signs: Floats,
    threshold: float,
    active: int,
    step: Floats,
    beta: Floats,
) -> int:
    """Move `beta` towards the optimum with these signs. Return the slot that reached zero first, or 0."""
    for k in range(_ONE, _ONE + np.uint64(active)):
        column = np.uint64(columns[k])
        value = gradient[column] - threshold * signs[k] * math.sqrt(squares[column])
        for t in range(_ONE, k):
            value -= factor[k, t] * step[t]
        step[k] = value * factor[k, k]
    length, leaving = 1.0, 0
    for slot in range(active, 0, -1):
        s = np.uint64(slot)
        step[s] = value = step[s] * factor[s, s]
        for t in range(_ONE, s):
            step[t] -= factor[s, t] * value
        if (beta[s] + length * value) * signs[s] < 0:
            length, leaving = -beta[s] / value, slot
    for k in range(_ONE, _ONE + np.uint64(active)):
        beta[k] += length * step[k]
    return leaving


@inline_kernel
def _fill_gradient(gram: Floats, beta: Floats, active: int, gradient: Floats) -> None:
    """Write each column's product with the residual."""
    for j in range(len(gradient)):
        gradient[j] = gram[0, j]
    # Four rows at a time, since writing the sum costs as much as reading a row.
    for s in range(1, active - 2, 4):
        a, b, c, d = beta[s], beta[s + 1], beta[s + 2], beta[s + 3]
        for j in range(len(gradient)):
            gradient[j] -= a * gram[s, j] + b * gram[s + 1, j] + c * gram[s + 2, j] + d * gram[s + 3, j]
    for s in range(active - active % 4 + 1, active + 1):
        lead = beta[s]
        for j in range(len(gradient)):
            gradient[j] -= lead * gram[s, j]


@inline_kernel
def _worst_violator(
    gradient: Floats,
    columns: Ints,
    squares: Floats,
    threshold: float,
    floor: float,
    active: int,
    work: Floats,
) -> int:
    """Return the idle column whose z-score passes the threshold most, or 0."""
    last = len(gradient) - 1
    for j in range(last):
        work[j] = gradient[j] * gradient[j] if squares[j] > floor else 0.0
    for s in range(1, active + 1):
        work[columns[s]] = 0.0
    worst, entering = threshold * threshold * (1 + 1e-8) + 1e-24 * squares[last], 0
    for j in range(_ONE, np.uint64(last)):
        if work[j] > worst * squares[j] and work[j] > 0:
            worst, entering = work[j] / squares[j], int(np.int64(j))
    return entering


@inline_kernel
def _gram_row(z: Floats, start: int, stop: int, column: int, mean: Floats, out: Floats) -> None:
    """Write one column's centred cross-products with all the others."""
    total = 0.0
    for j in range(len(out)):
        out[j] = 0.0
    centre = mean[column]
    for row in range(start, stop - 3, 4):
        four = z[row : row + 4]
        a, b = four[0, column] - four[0, 0] * centre, four[1, column] - four[1, 0] * centre
        c, d = four[2, column] - four[2, 0] * centre, four[3, column] - four[3, 0] * centre
        total += a * four[0, 0] + b * four[1, 0] + c * four[2, 0] + d * four[3, 0]
        for j in range(len(out)):
            out[j] += a * four[0, j] + b * four[1, j] + c * four[2, j] + d * four[3, j]
    for row in range(stop - (stop - start) % 4, stop):
        lead = z[row, column] - z[row, 0] * centre
        total += lead * z[row, 0]
        for j in range(len(out)):
            out[j] += lead * z[row, j]
    for j in range(len(out)):
        out[j] -= total * mean[j]


@inline_kernel
def _residual_squares(gram: Floats, columns: Ints, beta: Floats, active: int, total: float) -> float:
    for s in range(1, active + 1):
        value = 2 * gram[0, columns[s]]
        for t in range(1, active + 1):
            value -= beta[t] * gram[t, columns[s]]
        total -= beta[s] * value
    return max(total, 0.0)


@inline_kernel
def _refit_squares(
    gram: Floats, columns: Ints, factor: Floats, factored: int, total: float, step: Floats
) -> float:
    """Return the residual sum of squares of least squares on the factored columns."""
    for s in range(1, factored + 1):
        value = gram[0, columns[s]]
        for t in range(1, s):
            value -= factor[s, t] * step[t]
        step[s] = value * factor[s, s]
        total -= step[s] * step[s]
    return max(total, 0.0)
