"""Least squares on a stepwise choice of columns, kept up to date as rows arrive."""

from typing import NamedTuple

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Bools, Floats, Ints

# A column that keeps less than this share of its sum of squares depends on those already chosen.
_DEPENDENT = 1e-9


class StepwiseFits(NamedTuple):
    """For each number of rows: RSS + price · used, the RSS, and the number of columns used."""

    costs: Floats
    rss: Floats
    used: Ints


def stepwise_fits(z: Floats, first: int, guess: Bools, price: float) -> StepwiseFits:
    """Lower RSS + price · (columns used) on the first m rows of z = [u | X | y], for each m from `first`.

    Columns enter and leave one at a time while that lowers the cost, starting from `guess`, which marks
    columns of [u | X]. The intercept u is free. A second pass starts from where the first ended, so that
    what the later rows reveal serves the earlier too.
    """
    chosen = guess.copy()
    chosen[0] = True
    gram = z[:first].T @ z[:first]
    costs = np.full(len(z) - first + 1, np.inf)
    used = np.zeros(len(costs), np.int64)
    for _ in range(2):
        _follow(z[first:], gram.copy(), chosen, price, costs, used)
    return StepwiseFits(costs, np.maximum(costs - price * used, 0), used)


@vector_kernel
def _follow(rows: Floats, swept: Floats, chosen: Bools, price: float, costs: Floats, counts: Ints) -> None:
    """Lower `costs` along `rows`. `swept` is the cross-product matrix under Goodnight's sweep operator."""
    width = len(swept)
    last = width - 1
    totals, vector = np.empty(width), np.empty(width)
    inside = np.zeros(width, np.bool_)
    for j in range(width):
        totals[j] = swept[j, j]
    waiting = used = 0
    for i in range(len(costs)):
        for _ in range(4 * width):
            while waiting < last and not (
                chosen[waiting] and swept[waiting, waiting] > _DEPENDENT * totals[waiting]
            ):
                waiting += 1
            move, saving = waiting, 1e-9 * price
            if waiting < last:
                waiting += 1
            else:
                for j in range(1, last):
                    if inside[j] or swept[j, j] > _DEPENDENT * totals[j]:
                        # A chosen column's diagonal is negative, as is the RSS that dropping it saves.
                        value = swept[j, last] ** 2 / swept[j, j] + (price if inside[j] else -price)
                        if value > saving:
                            move, saving = j, value
                if move == last:
                    break
            inverse = 1 / swept[move, move]
            for j in range(width):
                vector[j] = swept[move, j]
            for j in range(width):
                lead = vector[j] * inverse
                for k in range(width):
                    swept[j, k] -= lead * vector[k]
            sign = -1 if inside[move] else 1
            for j in range(width):
                swept[move, j] = swept[j, move] = sign * vector[j] * inverse
            swept[move, move] = -inverse
            inside[move] = not inside[move]
            used += sign * (move > 0)
        if swept[last, last] + price * used < costs[i]:
            costs[i], counts[i] = swept[last, last] + price * used, used
        if i == len(rows):
            break
        # A new row changes the swept matrix by one outer product.
        for k in range(width):
            vector[k] = 0.0 if inside[k] else rows[i, k]
            totals[k] += rows[i, k] ** 2
        for j in range(last):
            if inside[j]:
                for k in range(width):
                    vector[k] -= rows[i, j] * swept[j, k]
        leverage = 1.0
        for j in range(last):
            if inside[j]:
                leverage += rows[i, j] * vector[j]
        for j in range(width):
            lead = vector[j] / leverage
            for k in range(width):
                swept[j, k] += lead * vector[k]
    for j in range(1, last):
        chosen[j] = inside[j]
