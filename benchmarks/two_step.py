"""Reliever's baseline: the two-step method of Kaul et al. (2019), inside a greedy search.

It fits two models at each of a few guesses of the change, and moves the change to where they fit best.
"""

import itertools

import numpy as np


def two_step_split(cost, start, stop, min_size, guesses):
    """Return the gain and the place of the best split that any guess leads to."""
    unsplit = cost.losses(cost.fit(start, stop), start, stop).sum()
    places = start + np.arange(1, guesses + 1) * (stop - start) // (guesses + 1)
    results = []
    for guess in np.unique(np.clip(places, start + min_size, stop - min_size)).tolist():
        left = cost.losses(cost.fit(start, guess), start, stop)
        right = cost.losses(cost.fit(guess, stop), start, stop)
        totals = (right.sum() + np.cumsum(left - right))[min_size - 1 : stop - start - min_size]
        results.append((unsplit - totals.min(), start + min_size + int(totals.argmin())))
    return max(results)


def two_step(cost, intervals, n_changes, min_size, guesses=3):
    """Return the changes of a greedy search over `intervals` and the current segments."""
    splits, bounds = {}, [0, cost.n]
    for _ in range(n_changes):
        open_intervals = [
            (start, stop)
            for start, stop in [*map(tuple, intervals.tolist()), *itertools.pairwise(bounds)]
            if stop - start >= 2 * min_size and not any(start < bound < stop for bound in bounds)
        ]
        for interval in set(open_intervals).difference(splits):
            splits[interval] = two_step_split(cost, *interval, min_size, guesses)
        bounds = sorted([*bounds, max(splits[interval] for interval in open_intervals)[1]])
    return np.array(bounds[1:-1])
